//! The world around the sensors. It is the same on both clocks.

mod faults;
mod field;
mod geometry;
mod happenings;
mod movement;
mod network;
mod popularity;
mod slots;
#[cfg(test)]
pub(crate) mod tests;
mod workload;

use anyhow::Result;
use motecache_common::io::{Query, Record};
use motecache_common::{NodeId, Time};
use motecache_report::Folder;

pub(crate) use faults::PlannedFault;
pub(crate) use field::Field;
pub(crate) use geometry::Cells;
pub(crate) use happenings::{Crew, Stop};
pub(crate) use movement::Movement;
pub(crate) use network::{Network, State, Told};
pub(crate) use workload::{Replayed, Workload};

use crate::Experiment;
use crate::measure::Recorder;
use crate::scenario::fault::{Action, Fault};
use crate::scenario::{Problem, Scenario, require};
use faults::{Happening, Schedule};

pub(crate) struct World<'a> {
    pub(crate) experiment: &'a Experiment,
    pub(crate) network: Network<'a>,
    pub(crate) recorder: Recorder<'a>,
    workload: Workload<'a>,
    schedule: Schedule,
    movement: Option<Movement>,
    /// Why each sensor that is not running was stopped. Only that cause's own end restarts it.
    stopped_by: Vec<Option<Happening>>,
    /// The scenario with the live faults added.
    as_run: Scenario,
    folder: &'a Folder,
}

impl<'a> World<'a> {
    pub(crate) fn new(experiment: &'a Experiment, folder: &'a Folder) -> Result<Self> {
        let mut world = Self {
            experiment,
            network: Network::new(experiment),
            recorder: Recorder::new(experiment, folder)?,
            workload: Workload::new(experiment),
            schedule: Schedule::new(experiment),
            movement: Movement::new(experiment.keys(), &experiment.field),
            stopped_by: vec![None; experiment.field.len()],
            as_run: experiment.scenario().clone(),
            folder,
        };
        if world.movement.is_some() {
            world.schedule.set(experiment.keys().mobility.step, Happening::Move);
        }
        world.save_scenario()?;
        Ok(world)
    }

    fn save_scenario(&self) -> Result<()> {
        self.as_run.bundle().iter().try_for_each(|(name, bytes)| self.folder.write(name, bytes))
    }

    /// Sets running all who are there from the start, and returns them.
    pub(crate) fn populate(&mut self) -> Vec<NodeId> {
        let present = self.experiment.field.all_but(&self.schedule.absent_at_start());
        present.iter().for_each(|&node| self.set_state(Time::ZERO, node, State::Running));
        present
    }

    fn set_state(&mut self, now: Time, node: NodeId, state: State) {
        let was_running = self.network.is_running(node);
        self.network.set_state(node, state);
        if was_running != (state == State::Running) {
            self.recorder.set_running(now, node, !was_running);
        }
    }

    pub(crate) fn next_query(&self) -> Time {
        self.workload.next_time()
    }

    /// Takes the next query. `None` when its client is not running, and so does not ask.
    pub(crate) fn issue(&mut self) -> Option<(Time, NodeId, Query)> {
        let ask = self.workload.pop(&self.network.positions)?;
        if !self.network.is_running(ask.client) {
            self.workload.query_ended(ask.client, ask.at);
            return None;
        }
        let query = self.recorder.issue(ask.at, ask.client, ask.item, ask.importance);
        Some((ask.at, ask.client, Query { period: ask.period, ..query }))
    }

    pub(crate) fn record(&mut self, at: Time, node: NodeId, record: Record) {
        if self.recorder.record(at, node, record) {
            self.workload.query_ended(node, at);
        }
    }

    /// Whether the run is over, if nothing is left to happen before `now`.
    pub(crate) fn is_over(&self, now: Time) -> bool {
        now >= self.experiment.keys().duration
            && self.next_query() == Time::NEVER
            && self.recorder.all_queries_ended()
    }

    /// Schedules a fault from outside for `at`, and adds it to the folder's scenario.
    pub(crate) fn add_live_fault(&mut self, at: Time, fault: Fault) -> Result<Result<(), Problem>> {
        let (experiment, keys) = (self.experiment, self.experiment.keys());
        let fault = Fault { at, ..fault };
        let planned = require(at < keys.duration, "at", "the run has issued its last query")
            .and_then(|()| fault.check())
            .and_then(|()| {
                PlannedFault::new(
                    &fault,
                    self.schedule.faults.len(),
                    keys.seed,
                    &experiment.field,
                    &experiment.servers,
                )
            });
        let planned = match planned {
            Ok(planned) => planned,
            Err(problem) => return Ok(Err(problem)),
        };
        // A repeat must not take those who were here from the start for absent until now.
        if let faults::Target::Nodes(nodes) = &planned.target
            && planned.written.action == Action::Join
            && nodes.iter().any(|&node| self.network.has_lived(node))
        {
            return Ok(Err(Problem::new(
                "action",
                "only a sensor that has not yet run can join; use `restart`",
            )));
        }
        self.as_run.keys.fault.push(planned.written.clone());
        self.schedule.add(planned);
        self.save_scenario().map(Ok)
    }
}
