//! When faults fall due, and whom they are aimed at.

use std::collections::BTreeSet;

use motecache_common::random::{self, Purpose, Stream};
use motecache_common::{NodeId, Position, Time};

use super::Field;
use crate::Experiment;
use crate::scenario::fault::{Action, Fault};
use crate::scenario::{Problem, require};

/// A fault with its names resolved.
#[derive(Clone)]
pub(crate) struct PlannedFault {
    pub(crate) written: Fault,
    pub(crate) target: Target,
}

#[derive(Clone)]
pub(crate) enum Target {
    /// No target was given.
    Everyone,
    Nodes(Vec<NodeId>),
    /// Whoever is inside these corners when the fault comes.
    Region([[f64; 2]; 2]),
    /// The running caches that have answered most queries by then.
    Busiest(usize),
}

pub(super) fn is_inside([[x0, y0], [x1, y1]]: [[f64; 2]; 2], at: Position) -> bool {
    (x0.min(x1)..=x0.max(x1)).contains(&at.x) && (y0.min(y1)..=y0.max(y1)).contains(&at.y)
}

impl PlannedFault {
    /// `index` is its place in the scenario.
    pub(crate) fn new(
        fault: &Fault,
        index: usize,
        seed: u64,
        field: &Field,
        servers: &[NodeId],
    ) -> Result<Self, Problem> {
        let target = if let Some(names) = &fault.nodes {
            Target::Nodes(
                BTreeSet::from_iter(field.find_all("nodes", names)?).into_iter().collect(),
            )
        } else if let Some(share) = fault.share {
            let mut stream = random::stream(seed, Purpose::Faults, index as u64);
            Target::Nodes(random::choose(
                &mut stream,
                field.all_but(servers),
                share.of(field.len()),
            ))
        } else if let Some(place) = fault.server {
            let cause =
                format!("is a place in the list of servers, from 0 to {}", servers.len() - 1);
            Target::Nodes(vec![
                *servers.get(place as usize).ok_or_else(|| Problem::new("server", cause))?,
            ])
        } else if let Some(corners) = fault.region {
            require(field.range().is_some(), "region", "a field of kind `links` has no positions")?;
            match fault.action {
                // Who joins has to be known before the run, since they are absent until then.
                Action::Join => Target::Nodes(
                    field
                        .nodes()
                        .filter(|node| is_inside(corners, field.positions[node.index()]))
                        .collect(),
                ),
                _ => Target::Region(corners),
            }
        } else {
            fault.busiest.map_or(Target::Everyone, |count| Target::Busiest(count as usize))
        };
        Ok(Self { written: fault.clone(), target })
    }
}

/// At one instant they come in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Happening {
    Move,
    /// The end of a fault's duration.
    Undo(usize),
    Fault(usize),
    ChurnRepair(NodeId),
    ChurnFailure(NodeId),
}

pub(crate) struct Schedule {
    pub(crate) faults: Vec<PlannedFault>,
    due: BTreeSet<(Time, Happening)>,
    churn: Vec<Stream>,
}

impl Schedule {
    pub(crate) fn new(experiment: &Experiment) -> Self {
        let keys = experiment.keys();
        let mut schedule = Self { faults: Vec::new(), due: BTreeSet::new(), churn: Vec::new() };
        experiment.faults.iter().for_each(|fault| schedule.add(fault.clone()));
        if keys.churn.time_to_failure.is_some() {
            schedule.churn = experiment
                .field
                .nodes()
                .map(|node| random::stream(keys.seed, Purpose::Churn, node.0.into()))
                .collect();
            for node in
                experiment.field.all_but(if keys.churn.servers { &[] } else { &experiment.servers })
            {
                schedule.after_random_time(
                    Time::ZERO,
                    node,
                    keys.churn.time_to_failure,
                    Happening::ChurnFailure(node),
                );
            }
        }
        schedule
    }

    pub(crate) fn add(&mut self, fault: PlannedFault) {
        let index = self.faults.len();
        self.set(fault.written.at, Happening::Fault(index));
        if let Some(duration) = fault.written.duration {
            self.set(fault.written.at + duration, Happening::Undo(index));
        }
        self.faults.push(fault);
    }

    pub(crate) fn set(&mut self, at: Time, happening: Happening) {
        self.due.insert((at, happening));
    }

    /// Sets it after an exponential time from the sensor's own churn stream, if there is a mean.
    pub(crate) fn after_random_time(
        &mut self,
        now: Time,
        node: NodeId,
        mean: Option<Time>,
        happening: Happening,
    ) {
        if let Some(mean) = mean {
            let wait = random::exponential(&mut self.churn[node.index()], mean);
            self.set(now + wait, happening);
        }
    }

    pub(crate) fn next_time(&self) -> Time {
        self.due.first().map_or(Time::NEVER, |&(at, _)| at)
    }

    pub(crate) fn pop(&mut self) -> Option<(Time, Happening)> {
        self.due.pop_first()
    }

    /// The sensors whose first fault is a `join`.
    pub(crate) fn absent_at_start(&self) -> Vec<NodeId> {
        let (mut named, mut absent) = (BTreeSet::new(), Vec::new());
        for &(_, happening) in &self.due {
            if let Happening::Fault(index) = happening
                && let PlannedFault { written, target: Target::Nodes(nodes) } = &self.faults[index]
                && matches!(written.action, Action::Join | Action::Kill)
            {
                let first_named = nodes.iter().filter(|&&node| named.insert(node));
                absent.extend(first_named.filter(|_| written.action == Action::Join));
            }
        }
        absent
    }
}
