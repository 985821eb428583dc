//! Gives every query exactly one outcome, and writes the rows in order of issue.
//!
//! A row waits only for the older ones, which end within the time-out, so memory stays flat.

use std::collections::{BTreeMap, VecDeque};

use anyhow::Result;
use hdrhistogram::Histogram;
use motecache_common::frame::Hit;
use motecache_common::io::{Answer, Loss, Query};
use motecache_common::random::{self, Purpose};
use motecache_common::{ItemId, NodeId, QueryId, Time};
use motecache_report::rows::{Outcome, QueryRow};
use motecache_report::summary::{Latency, Queries, ratio};
use motecache_report::{Folder, Table};

use super::digest::Digest;
use super::timeline::Timeline;
use super::tracer::{Event, RunId, Tracer};
use crate::Experiment;

pub(super) struct Ledger<'a> {
    experiment: &'a Experiment,
    /// From the oldest query without an outcome.
    waiting: VecDeque<Entry>,
    first_waiting: u64,
    first_measured: Option<QueryId>,
    table: Table<QueryRow>,
    pub(super) run: RunId,
    /// `None` when nothing is traced.
    pub(super) tracer: Option<Tracer<'a>>,
    pub(super) totals: Totals,
    pub(super) digest: Digest,
}

struct Entry {
    at: Time,
    client: NodeId,
    query: Query,
    last_loss: Option<Loss>,
    ended: Option<Ended>,
}

#[derive(Clone, Copy)]
pub(super) enum Ended {
    Answered(Answer),
    /// The reason is then the last loss that the query met, if any.
    TimedOut,
    Failed(&'static str),
}

pub(super) struct Totals {
    pub(super) queries: Queries,
    pub(super) failures: BTreeMap<String, u64>,
    pub(super) hops: u64,
    pub(super) late: u64,
    pub(super) served: Vec<u64>,
    latencies: Histogram<u64>,
    latency_ns: u128,
    weighted_latency_ns: u128,
    importance: u64,
}

impl Totals {
    /// Percentiles are within 0.01% of the value at that rank.
    pub(super) fn latency(&self) -> Latency {
        let quantile = |quantile| {
            let bucket =
                (!self.latencies.is_empty()).then(|| self.latencies.value_at_quantile(quantile))?;
            Some(Time(self.latencies.median_equivalent(bucket)).as_millis())
        };
        Latency {
            mean: ratio(self.latency_ns as f64 / 1e6, self.queries.answered),
            p50: quantile(0.5),
            p95: quantile(0.95),
            p99: quantile(0.99),
            weighted: ratio(self.weighted_latency_ns as f64 / 1e6, self.importance),
        }
    }
}

impl<'a> Ledger<'a> {
    pub(super) fn new(experiment: &'a Experiment, folder: &Folder) -> Result<Self> {
        let totals = Totals {
            queries: Queries::default(),
            failures: BTreeMap::new(),
            hops: 0,
            late: 0,
            served: vec![0; experiment.field.len()],
            latencies: Histogram::new(4)?,
            latency_ns: 0,
            weighted_latency_ns: 0,
            importance: 0,
        };
        Ok(Self {
            experiment,
            waiting: VecDeque::new(),
            first_waiting: 0,
            first_measured: None,
            table: folder.table()?,
            run: RunId::random(),
            tracer: None,
            totals,
            digest: Digest::default(),
        })
    }

    pub(super) fn issued(&self) -> u64 {
        self.first_waiting + self.waiting.len() as u64
    }

    pub(super) fn issue(
        &mut self,
        at: Time,
        client: NodeId,
        item: ItemId,
        importance: u8,
    ) -> Query {
        let (keys, id) = (self.experiment.keys(), QueryId(self.issued()));
        if at >= keys.warmup {
            self.first_measured.get_or_insert(id);
        }
        let lot =
            (random::hashed(keys.seed, Purpose::Sampling, id.0) >> 11) as f64 / (1u64 << 53) as f64;
        let query = Query {
            id,
            item,
            importance,
            period: None,
            traced: self.is_measured(id) && lot < keys.tracing.sample && self.tracer.is_some(),
        };
        if let Some(tracer) = self.tracer.as_mut().filter(|_| query.traced) {
            tracer.begin(at, client, id);
        }
        self.waiting.push_back(Entry { at, client, query, last_loss: None, ended: None });
        query
    }

    pub(super) fn is_measured(&self, query: QueryId) -> bool {
        self.first_measured.is_some_and(|first| query >= first)
    }

    pub(super) fn oldest_open(&self) -> Option<(Time, NodeId)> {
        self.waiting.front().map(|entry| (entry.at, entry.client))
    }

    fn open(&mut self, query: QueryId) -> Option<&mut Entry> {
        self.waiting
            .get_mut(query.0.checked_sub(self.first_waiting)? as usize)
            .filter(|entry| entry.ended.is_none())
    }

    pub(super) fn note_loss(&mut self, query: QueryId, why: Loss) {
        if let Some(entry) = self.open(query) {
            entry.last_loss = Some(why);
        }
    }

    /// Returns whether the query was still open.
    pub(super) fn end(
        &mut self,
        at: Time,
        query: QueryId,
        ended: Ended,
        timeline: &mut Timeline,
    ) -> bool {
        let Some(entry) = self.open(query) else { return false };
        entry.ended = Some(ended);
        if let (true, Some(tracer)) = (entry.query.traced, &mut self.tracer) {
            tracer.note_end(
                at,
                query,
                Event::Ended { timed_out: matches!(ended, Ended::TimedOut) },
            );
        }
        self.write_ended(timeline);
        true
    }

    pub(super) fn fail_all(
        &mut self,
        at: Time,
        reason: &'static str,
        is_gone: impl Fn(NodeId) -> bool,
        timeline: &mut Timeline,
    ) -> Vec<NodeId> {
        let mut clients = Vec::new();
        for entry in
            self.waiting.iter_mut().filter(|entry| entry.ended.is_none() && is_gone(entry.client))
        {
            entry.ended = Some(Ended::Failed(reason));
            clients.push(entry.client);
            if let Some(tracer) = &mut self.tracer {
                tracer.note_end(at, entry.query.id, Event::Ended { timed_out: false });
            }
        }
        self.write_ended(timeline);
        clients
    }

    fn write_ended(&mut self, timeline: &mut Timeline) {
        while let Some(entry) = self.waiting.pop_front_if(|entry| entry.ended.is_some()) {
            self.first_waiting += 1;
            if self.is_measured(entry.query.id) {
                let row = self.row(&entry);
                self.count(&entry, &row);
                timeline.query(entry.at, &row);
                self.table.push(&row);
                if let Some(tracer) = self.tracer.as_mut().filter(|_| entry.query.traced) {
                    tracer.set_row(entry.query.id, row);
                }
            }
        }
    }

    /// On the real clock an answer can beat a late time-out timer, but not the time-out.
    fn answer(&self, entry: &Entry) -> Option<Answer> {
        let Some(Ended::Answered(answer)) = entry.ended else { return None };
        (answer.latency <= self.experiment.setup.timeout).then_some(answer)
    }

    fn row(&self, entry: &Entry) -> QueryRow {
        let (answer, Query { id, item, importance, traced, .. }) =
            (self.answer(entry), entry.query);
        let reason = match entry.ended {
            _ if answer.is_some() => "",
            Some(Ended::Failed(reason)) => reason,
            _ => entry.last_loss.map_or("timeout", Loss::name),
        };
        QueryRow {
            time_s: entry.at.as_secs(),
            node: self.experiment.name(entry.client).into(),
            item: item.0,
            outcome: answer.map_or(Outcome::Failed, |answer| match answer.hit {
                Hit::Local => Outcome::Local,
                Hit::Proximity => Outcome::Proximity,
                Hit::Remote => Outcome::Remote,
                Hit::Origin => Outcome::Origin,
            }),
            served_by: answer.map(|answer| self.experiment.name(answer.served_by).into()),
            hops: answer.map(|answer| answer.hops),
            latency_ms: answer.map(|answer| answer.latency.as_millis()),
            // A change while the query was under way does not count against its answer.
            stale: answer.is_some_and(|answer| {
                answer.version < self.experiment.setup.catalog.version(item, entry.at)
            }),
            reason: reason.into(),
            trace_id: if traced { self.run.trace_of(id).to_string() } else { String::new() },
            importance,
        }
    }

    fn count(&mut self, entry: &Entry, row: &QueryRow) {
        let answer = self.answer(entry);
        let totals = &mut self.totals;
        totals.queries.count(row.outcome, row.stale);
        let mut fields = vec![
            entry.at.0,
            entry.client.0.into(),
            row.item.into(),
            row.outcome as u64,
            row.stale.into(),
        ];
        if let Some(Answer { served_by, hops, latency, .. }) = answer {
            totals.hops += u64::from(hops);
            totals.served[served_by.index()] += 1;
            totals.latencies += latency.0;
            totals.latency_ns += u128::from(latency.0);
            totals.weighted_latency_ns += u128::from(latency.0) * u128::from(row.importance);
            totals.importance += u64::from(row.importance);
            totals.late += u64::from(
                self.experiment.keys().workload.deadline.is_some_and(|deadline| latency > deadline),
            );
            fields.extend([served_by.0.into(), hops.into(), latency.0]);
        } else {
            *totals.failures.entry(row.reason.clone()).or_default() += 1;
        }
        fields.push(row.importance.into());
        self.digest.add(&row.reason, &fields);
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        self.table.flush()
    }
}
