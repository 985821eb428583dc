//! Turns what happens into numbers. Both clocks and both engines report here, and nowhere else.

mod digest;
mod energy;
mod finish;
mod host;
mod impact;
mod ledger;
mod timeline;
mod traffic;

use anyhow::Result;
use motecache_common::control::Airing;
use motecache_common::frame::{Cause, Kind, Label};
use motecache_common::io::{Loss, Query, Record};
use motecache_common::{ItemId, NodeId, Time};
use motecache_report::rows::EventRow;
use motecache_report::{Folder, Table};

pub(crate) use finish::Ending;
pub(crate) use host::HostLog;

use crate::Experiment;
use energy::Meter;
use impact::FaultSpan;
use ledger::{Ended, Ledger};
use timeline::Timeline;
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
        })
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
                self.dropped(at, node, why, kind, cause);
                return false;
            }
            Record::Asleep(asleep) => {
                self.meter.set_asleep(at, node, asleep);
                return false;
            }
            Record::Step(..) => return false,
        };
        self.ledger.end(query, ended, &mut self.timeline)
    }

    /// Fails the open queries of the clients that `is_gone` picks, and returns the client of each.
    pub(crate) fn fail_queries(
        &mut self,
        _at: Time,
        reason: &'static str,
        is_gone: impl Fn(NodeId) -> bool,
    ) -> Vec<NodeId> {
        self.ledger.fail_all(reason, is_gone, &mut self.timeline)
    }

    /// A frame was transmitted, however many attempts that took.
    pub(crate) fn sent(&mut self, airing: &Airing) {
        if self.counts(airing.started, airing.label.cause) {
            self.traffic.sent(airing);
            self.timeline.frame(airing.started);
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
    }

    /// Charges the reception of a link-layer frame.
    pub(crate) fn listened(&mut self, at: Time, node: NodeId, bytes: u32, cause: Option<Cause>) {
        self.meter.charge_receiving(at, node, bytes, self.counts(at, cause));
    }

    pub(crate) fn received(&mut self, at: Time, node: NodeId, label: &Label) {
        let counts = self.counts(at, label.cause);
        self.meter.charge_receiving(at, node, label.bytes, counts);
        self.traffic.nodes[node.index()].received += u64::from(counts);
    }

    pub(crate) fn lost(&mut self, at: Time, why: Loss, label: &Label) {
        self.dropped(at, label.id.sender, why, label.kind, label.cause);
    }

    /// The end of the run cuts frames short, which is no loss of the network's.
    pub(crate) fn stop_counting_losses_at(&mut self, at: Time) {
        self.losses_count_until = at;
    }

    fn dropped(&mut self, at: Time, _node: NodeId, why: Loss, kind: Kind, cause: Option<Cause>) {
        if at < self.losses_count_until && self.counts(at, cause) {
            *self.traffic.dropped.entry(why).or_default() += 1;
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

    /// Puts the rows so far on disk.
    pub(crate) fn flush(&mut self) -> Result<()> {
        self.ledger.flush().and(self.events.flush())
    }
}

#[derive(Clone, Copy)]
pub(crate) enum LinkLayer {
    Rts,
    Cts,
    Ack,
    Retry,
}

impl LinkLayer {
    const NAMES: [&str; 4] = ["rts", "cts", "ack", "retry"];
}
