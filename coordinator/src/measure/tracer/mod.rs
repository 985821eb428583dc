//! Gathers what happens on behalf of each sampled query, and writes it as a trace.
//!
//! A frame's label names its query and the frame that set it off, so the sensors need no tracing
//! code of their own. A trace is written once its query has ended and all is quiet around it, so
//! memory stays flat.

mod spans;

use std::collections::BTreeMap;
use std::time::SystemTime;

use motecache_common::control::Airing;
use motecache_common::frame::{Cause, Kind, Label};
use motecache_common::io::{Loss, Step};
use motecache_common::{NodeId, QueryId, Time};
use motecache_report::rows::QueryRow;
use motecache_report::trace::{Tag, TraceFile, TraceId};

use crate::Experiment;
use crate::scenario::keys::Clock;

/// Longer than a packet waits for a route, which is the longest silence within a trace.
const QUIET: Time = Time::secs(35);
/// On the real clock records come late, by up to this much wall time.
const RECORDS_LAG: Time = Time::secs(5);
/// A flood can reach the whole field. Beyond this, a trace takes only its request and response.
const MOST_EVENTS: usize = 10_000;

/// Makes one run's trace ids differ from every other run's.
#[derive(Clone, Copy)]
pub(crate) struct RunId(u64);

impl RunId {
    pub(super) fn random() -> Self {
        Self(rand::random::<u64>() | 1 << 63)
    }

    pub(super) fn trace_of(self, query: QueryId) -> TraceId {
        // Some stores key or sample traces by the low half alone, so that is scrambled too.
        let low = motecache_common::random::mix(self.0 ^ query.0);
        TraceId(u128::from(self.0) << 64 | u128::from(low))
    }

    pub(crate) fn own_trace(self) -> TraceId {
        self.trace_of(QueryId(u64::MAX))
    }

    pub(crate) fn tag(self) -> Tag {
        Tag::new("run", self.to_string())
    }
}

impl std::fmt::Display for RunId {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// Something that a sensor did or met.
#[derive(Clone, Copy)]
pub(super) enum Event {
    Sent(Airing),
    Received(Label),
    /// The link layer sent a frame again.
    Resent,
    Dropped {
        why: Loss,
        kind: Kind,
        to: Option<NodeId>,
    },
    Step(Step),
    Ended {
        timed_out: bool,
    },
}

struct Noted {
    at: Time,
    node: NodeId,
    cause: Cause,
    event: Event,
}

/// A query whose trace is not yet written.
struct Open {
    client: NodeId,
    issued: Time,
    issued_on_wall: SystemTime,
    events: Vec<Noted>,
    left_out: u32,
    last_heard: Time,
    row: Option<QueryRow>,
}

pub(super) struct Tracer<'a> {
    builder: spans::Builder<'a>,
    file: TraceFile,
    open: BTreeMap<QueryId, Open>,
    quiet: Time,
}

impl<'a> Tracer<'a> {
    pub(super) fn new(experiment: &'a Experiment, run: RunId, file: TraceFile) -> Self {
        let keys = &experiment.keys().run;
        let lag =
            if keys.clock == Clock::Real { RECORDS_LAG.scaled(keys.speed) } else { Time::ZERO };
        let builder = spans::Builder::new(experiment, run);
        Self { builder, file, open: BTreeMap::new(), quiet: QUIET + lag }
    }

    pub(super) fn begin(&mut self, at: Time, client: NodeId, query: QueryId) {
        self.write_quiet(at);
        let open = Open {
            client,
            issued: at,
            issued_on_wall: SystemTime::now(),
            events: Vec::new(),
            left_out: 0,
            last_heard: at,
            row: None,
        };
        self.open.insert(query, open);
    }

    pub(super) fn note(&mut self, at: Time, node: NodeId, cause: Cause, event: Event) {
        let Some(open) = self.open.get_mut(&cause.query) else { return };
        let is_aside = match event {
            Event::Sent(Airing { label: Label { kind, .. }, .. })
            | Event::Received(Label { kind, .. })
            | Event::Dropped { kind, .. } => !matches!(kind, Kind::REQUEST | Kind::RESPONSE),
            other => matches!(other, Event::Resent),
        };
        if is_aside && open.events.len() >= MOST_EVENTS {
            open.left_out = open.left_out.saturating_add(1);
        } else {
            open.last_heard = open.last_heard.max(at);
            open.events.push(Noted { at, node, cause, event });
        }
    }

    /// Notes how a query ended at its client, if it is traced.
    pub(super) fn note_end(&mut self, at: Time, query: QueryId, event: Event) {
        if let Some(open) = self.open.get(&query) {
            self.note(at, open.client, Cause { query, traced: true, parent: None }, event);
        }
    }

    pub(super) fn set_row(&mut self, query: QueryId, row: QueryRow) {
        self.open.entry(query).and_modify(|open| open.row = Some(row));
    }

    fn write_quiet(&mut self, now: Time) {
        while let Some(oldest) = self.open.first_entry()
            && oldest.get().last_heard + self.quiet <= now
            && let Some(row) = &oldest.get().row
        {
            self.file.push(self.builder.trace(*oldest.key(), oldest.get(), row));
            oldest.remove();
        }
    }

    pub(super) fn flush(&mut self, now: Time) {
        self.write_quiet(now);
        self.file.flush();
    }

    /// Every query must have ended.
    pub(super) fn finish(mut self) -> TraceFile {
        self.write_quiet(Time::NEVER);
        self.file
    }
}
