//! Turns what happens into numbers. Both clocks and both engines report here, and nowhere else.

mod capture;
mod digest;
mod energy;
mod finish;
mod host;
mod impact;
mod ledger;
mod timeline;
mod tracer;
mod traffic;

use anyhow::Result;
use motecache_common::control::Airing;
use motecache_common::frame::{Cause, Hit, Kind, Label};
use motecache_common::io::{Loss, Query, Record};
use motecache_common::{ItemId, NodeId, Time};
use motecache_report::live::Counts;
use motecache_report::rows::EventRow;
use motecache_report::trace::TraceFile;
use motecache_report::{Folder, Table};

pub(crate) use finish::Ending;
pub(crate) use host::HostLog;

use crate::Experiment;
use capture::Capture;
use energy::Meter;
use impact::FaultSpan;
use ledger::{Ended, Ledger};
use timeline::Timeline;
use tracer::{Event, RunId, Tracer};
use traffic::Traffic;

pub(crate) struct Recorder<'a> {
    experiment: &'a Experiment,
    folder: &'a Folder,
    ledger: Ledger<'a>,
    traffic: Traffic,
    timeline: Timeline,
    pub(crate) meter: Meter,
    events: Table<EventRow>,
    faults: Vec<FaultSpan>,
    /// Since the very start, warm-up included.
    answered_for_others: Vec<u64>,
    losses_count_until: Time,
    /// For the live page, which sets the time.
    pub(crate) so_far: Counts,
    capture: Option<Capture>,
}

impl<'a> Recorder<'a> {
    pub(crate) fn new(experiment: &'a Experiment, folder: &'a Folder) -> Result<Self> {
        Ok(Self {
            experiment,
            folder,
            ledger: Ledger::new(experiment, folder)?,
            traffic: Traffic::new(experiment),
            timeline: Timeline::new(experiment.keys()),
            meter: Meter::new(experiment),
            events: folder.table()?,
            faults: Vec::new(),
            answered_for_others: vec![0; experiment.field.len()],
            losses_count_until: Time::NEVER,
            so_far: Counts::default(),
            capture: None,
        })
    }

    /// No query is traced before this.
    pub(crate) fn trace_to(&mut self, file: TraceFile) {
        self.ledger.tracer = Some(Tracer::new(self.experiment, self.ledger.run, file));
    }

    /// Writes the traces that are left. Every query must have ended.
    pub(crate) fn finish_traces(&mut self) -> Option<TraceFile> {
        self.ledger.tracer.take().map(Tracer::finish)
    }

    pub(crate) fn run_id(&self) -> RunId {
        self.ledger.run
    }

    #[inline]
    fn trace(
        &mut self,
        at: Time,
        node: NodeId,
        cause: Option<Cause>,
        event: impl FnOnce() -> Event,
    ) {
        if let Some(cause) = cause.filter(|cause| cause.traced)
            && let Some(tracer) = &mut self.ledger.tracer
        {
            tracer.note(at, node, cause, event());
        }
    }

    pub(crate) fn start_capture(&mut self) -> Result<()> {
        self.capture = Some(Capture::new(self.experiment, self.folder)?);
        Ok(())
    }

    pub(crate) fn finish_capture(&mut self) -> Result<()> {
        self.capture.take().map_or(Ok(()), Capture::finish)
    }

    /// Whether something counts toward the results: it does if its query does, and without a query
    /// if it falls between the warm-up and the duration.
    fn counts(&self, at: Time, cause: Option<Cause>) -> bool {
        let keys = self.experiment.keys();
        cause.map_or_else(
            || (keys.warmup..keys.duration).contains(&at),
            |cause| self.ledger.is_measured(cause.query),
        )
    }

    pub(crate) fn issue(
        &mut self,
        at: Time,
        client: NodeId,
        item: ItemId,
        importance: u8,
    ) -> Query {
        self.ledger.issue(at, client, item, importance)
    }

    pub(crate) fn queries_issued(&self) -> u64 {
        self.ledger.issued()
    }

    pub(crate) fn all_queries_ended(&self) -> bool {
        self.ledger.oldest_open().is_none()
    }

    /// When the oldest query without an outcome was issued, and by whom.
    pub(crate) fn oldest_open_query(&self) -> Option<(Time, NodeId)> {
        self.ledger.oldest_open()
    }

    pub(crate) fn answered_for_others(&self, node: NodeId) -> u64 {
        self.answered_for_others[node.index()]
    }

    /// The unicast frames between two sensors that count so far. `low` has the lower id.
    pub(crate) fn link_frames(&self, low: NodeId, high: NodeId) -> u64 {
        self.traffic.nodes[low.index()].links.get(&high).copied().unwrap_or(0)
    }

    /// The time in seconds and the action of each.
    pub(crate) fn faults_so_far(&self) -> impl DoubleEndedIterator<Item = (f64, String)> {
        self.faults.iter().map(|fault| (fault.at.as_secs(), fault.action.clone()))
    }

    /// Returns whether it ended a query.
    pub(crate) fn record(&mut self, at: Time, node: NodeId, record: Record) -> bool {
        let (query, ended) = match record {
            Record::Answered(answer) => {
                self.answered_for_others[answer.served_by.index()] +=
                    u64::from(answer.served_by != node);
                (answer.query, Ended::Answered(answer))
            }
            Record::TimedOut(query) => (query, Ended::TimedOut),
            Record::Unsendable(query) => (query, Ended::Failed(Loss::NoRoute.name())),
            Record::Dropped { why, kind, cause } => {
                self.dropped(at, (node, None), why, kind, cause);
                return false;
            }
            Record::Asleep(asleep) => {
                self.meter.set_asleep(at, node, asleep);
                return false;
            }
            Record::Withdraw(_) => return false,
            Record::Step(cause, step) => {
                self.trace(at, node, Some(cause), || Event::Step(step));
                return false;
            }
        };
        let was_open = self.ledger.end(at, query, ended, &mut self.timeline);
        self.so_far.ended += u64::from(was_open);
        if let (true, Ended::Answered(answer)) = (was_open, ended) {
            self.so_far.answered += 1;
            self.so_far.hits += u64::from(answer.hit != Hit::Origin);
            self.so_far.latency_ms += answer.latency.as_millis();
        }
        was_open
    }

    /// Fails the open queries of the clients that `is_gone` picks, and returns the client of each.
    pub(crate) fn fail_queries(
        &mut self,
        at: Time,
        reason: &'static str,
        is_gone: impl Fn(NodeId) -> bool,
    ) -> Vec<NodeId> {
        let clients = self.ledger.fail_all(at, reason, is_gone, &mut self.timeline);
        self.so_far.ended += clients.len() as u64;
        clients
    }

    /// A frame was transmitted, however many attempts that took.
    pub(crate) fn sent(&mut self, airing: &Airing) {
        let Label { id, cause, .. } = airing.label;
        let counts = self.counts(airing.started, cause);
        if airing.label.kind == Kind::ARP {
            return self.traffic.link_layer[LinkLayer::Arp as usize] += u64::from(counts);
        }
        if counts {
            self.traffic.sent(airing);
            self.timeline.frame(airing.started, airing.label.kind);
        }
        self.so_far.frames += 1;
        self.trace(airing.ended, id.sender, cause, || Event::Sent(*airing));
        if let Some(capture) = &mut self.capture {
            capture.sent(airing, counts);
        }
    }

    /// A frame was transmitted on a channel that needs one attempt and no link-layer frames.
    pub(crate) fn aired(&mut self, airing: &Airing) {
        self.sent(airing);
        self.radiated(
            airing.started,
            airing.label.id.sender,
            airing.label.bytes,
            airing.label.cause,
            None,
        );
    }

    /// Charges a transmission. `link_layer` names it if it is a retry, a handshake or an ack.
    pub(crate) fn radiated(
        &mut self,
        at: Time,
        node: NodeId,
        bytes: u32,
        cause: Option<Cause>,
        link_layer: Option<LinkLayer>,
    ) {
        let counts = self.counts(at, cause);
        self.meter.charge_sending(at, node, bytes, counts);
        if let Some(kind) = link_layer.filter(|_| counts) {
            self.traffic.link_layer[kind as usize] += 1;
        }
        if let Some(LinkLayer::Retry) = link_layer {
            self.trace(at, node, cause, || Event::Resent);
        }
    }

    /// Charges the reception of a link-layer frame.
    pub(crate) fn listened(&mut self, at: Time, node: NodeId, bytes: u32, cause: Option<Cause>) {
        self.meter.charge_receiving(at, node, bytes, self.counts(at, cause));
    }

    pub(crate) fn received(&mut self, at: Time, node: NodeId, label: &Label) {
        let counts = self.counts(at, label.cause);
        self.meter.charge_receiving(at, node, label.bytes, counts);
        self.traffic.nodes[node.index()].received += u64::from(counts && label.kind != Kind::ARP);
        self.trace(at, node, label.cause, || Event::Received(*label));
    }

    pub(crate) fn lost(&mut self, at: Time, why: Loss, label: &Label) {
        self.dropped(at, (label.id.sender, label.to), why, label.kind, label.cause);
    }

    /// The end of the run cuts frames short, which is no loss of the network's.
    pub(crate) fn stop_counting_losses_at(&mut self, at: Time) {
        self.losses_count_until = at;
    }

    fn dropped(
        &mut self,
        at: Time,
        (node, to): (NodeId, Option<NodeId>),
        why: Loss,
        kind: Kind,
        cause: Option<Cause>,
    ) {
        if at < self.losses_count_until && kind != Kind::ARP && self.counts(at, cause) {
            *self.traffic.dropped.entry(why).or_default() += 1;
            self.trace(at, node, cause, || Event::Dropped { why, kind, to });
        }
        if let (Some(cause), Kind::REQUEST | Kind::RESPONSE) = (cause, kind) {
            self.ledger.note_loss(cause.query, why);
        }
    }

    pub(crate) fn set_running(&mut self, at: Time, node: NodeId, running: bool) {
        self.meter.set_running(at, node, running);
        self.timeline.set_running(at, running);
    }

    pub(crate) fn event(&mut self, at: Time, event: &str, node: Option<NodeId>, detail: &str) {
        let node = node.map_or("", |node| self.experiment.name(node));
        tracing::debug!(time_s = at.as_secs(), event, node, detail);
        self.events.push(&EventRow {
            time_s: at.as_secs(),
            event: event.into(),
            node: node.into(),
            detail: detail.into(),
        });
    }

    pub(crate) fn fault_begins(&mut self, at: Time, index: usize, action: &str, nodes: &[NodeId]) {
        let nodes = nodes.iter().map(|&node| self.experiment.name(node).into()).collect();
        self.faults.push(FaultSpan { index, action: action.into(), nodes, at, until: None });
    }

    pub(crate) fn fault_ends(&mut self, at: Time, index: usize) {
        if let Some(span) = self.faults.iter_mut().rev().find(|span| span.index == index) {
            span.until = Some(at);
        }
    }

    /// Puts the rows and the finished traces so far on disk.
    pub(crate) fn flush(&mut self, now: Time) -> Result<()> {
        self.ledger.tracer.iter_mut().for_each(|tracer| tracer.flush(now));
        self.ledger.flush().and(self.events.flush())
    }
}

#[derive(Clone, Copy)]
pub(crate) enum LinkLayer {
    Rts,
    Cts,
    Ack,
    Retry,
    Arp,
}

impl LinkLayer {
    const NAMES: [&str; 5] = ["rts", "cts", "ack", "retry", "arp"];
}
