//! Carries out faults, churn, movement and empty batteries.

use anyhow::Result;
use motecache_common::{ItemId, NodeId, Time};

use super::faults::{Happening, Target, is_inside};
use super::network::{Effect, Obstacle};
use super::{State, World};
use crate::scenario::fault::Action;

/// What an engine does to its sensors when the world says so.
pub(crate) trait Crew {
    /// Called while the world still has them running. All that they did must be on record after it.
    fn stop(&mut self, world: &mut World, now: Time, nodes: &[NodeId], how: Stop) -> Result<()>;

    /// Called once the world has them running.
    fn start(&mut self, world: &mut World, now: Time, nodes: &[NodeId]) -> Result<()>;

    fn resume(&mut self, world: &mut World, now: Time, nodes: &[NodeId]) -> Result<()>;

    /// What a running sensor caches, if it can be asked. Asking changes nothing.
    fn cached(&mut self, world: &mut World, now: Time, node: NodeId)
    -> Result<Option<Vec<ItemId>>>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stop {
    Kill,
    Pause,
}

impl World<'_> {
    pub(crate) fn next_happening(&self) -> Time {
        self.schedule.next_time().min(self.recorder.meter.next_death().0)
    }

    /// Carries out what is due at [`Self::next_happening`], as of `now`.
    pub(crate) fn happen(&mut self, now: Time, crew: &mut impl Crew) -> Result<()> {
        let (empties_at, node) = self.recorder.meter.next_death();
        if empties_at < self.schedule.next_time() {
            self.recorder.meter.count_death(now);
            crew.stop(self, now, &[node], Stop::Kill)?;
            self.lose(now, &[node], "death", "empty battery");
            return Ok(());
        }
        let Some((due, happening)) = self.schedule.pop() else { return Ok(()) };
        let keys = self.experiment.keys();
        match happening {
            Happening::Move => {
                self.schedule.set(due + keys.mobility.step, happening);
                self.step_movement(due)
            }
            Happening::Fault(index) => self.inflict(now, index, crew),
            Happening::Undo(index) => self.undo(now, index, crew),
            Happening::ChurnFailure(node) => {
                self.schedule.after_random_time(
                    due,
                    node,
                    keys.churn.time_to_repair,
                    Happening::ChurnRepair(node),
                );
                let running = self.those(&[node], |state| state == State::Running);
                self.stop(now, &running, Stop::Kill, happening, crew)
            }
            Happening::ChurnRepair(node) => {
                self.schedule.after_random_time(
                    due,
                    node,
                    keys.churn.time_to_failure,
                    Happening::ChurnFailure(node),
                );
                let churned = self.stopped_by[node.index()] == Some(Happening::ChurnFailure(node));
                self.revive(now, churned.then_some(node).as_slice(), "restart", "churn", crew)
            }
        }
    }

    fn step_movement(&mut self, now: Time) -> Result<()> {
        let Some(movement) = &mut self.movement else { return Ok(()) };
        movement.advance(now, &mut self.network.positions);
        let in_range = self.experiment.field.connect(&self.network.positions);
        self.network.moved(
            in_range.map_err(|problem| {
                anyhow::anyhow!("at {now}, {} {}", problem.key, problem.cause)
            })?,
        );
        Ok(())
    }

    fn those(&self, nodes: &[NodeId], wanted: impl Fn(State) -> bool) -> Vec<NodeId> {
        nodes.iter().copied().filter(|&node| wanted(self.network.state(node))).collect()
    }

    fn resolve(&self, target: &Target) -> Vec<NodeId> {
        let network = &self.network;
        match *target {
            Target::Everyone => network.nodes().collect(),
            Target::Nodes(ref nodes) => nodes.clone(),
            Target::Region(corners) => network
                .nodes()
                .filter(|node| is_inside(corners, network.positions[node.index()]))
                .collect(),
            Target::Busiest(count) => {
                let mut caches = self
                    .those(&self.experiment.field.all_but(&self.experiment.servers), |state| {
                        state == State::Running
                    });
                caches.sort_by_key(|&node| {
                    std::cmp::Reverse(self.recorder.answered_for_others(node))
                });
                caches.truncate(count);
                caches
            }
        }
    }

    fn inflict(&mut self, now: Time, index: usize, crew: &mut impl Crew) -> Result<()> {
        let fault = self.schedule.faults[index].clone();
        let (action, everyone) = (fault.written.action, matches!(fault.target, Target::Everyone));
        let aimed_at = self.resolve(&fault.target);
        let has_process = |state| matches!(state, State::Running | State::Paused);
        let nodes = match action {
            Action::Kill => self.those(&aimed_at, has_process),
            Action::Pause => self.those(&aimed_at, |state| state == State::Running),
            Action::Resume => self.those(&aimed_at, |state| state == State::Paused),
            Action::Restart if !everyone => self.those(&aimed_at, |state| state != State::Spent),
            Action::Restart | Action::Join => {
                let mut down = self.those(&aimed_at, |state| state == State::Down);
                down.retain(|&node| action == Action::Join || self.network.has_lived(node));
                down
            }
            Action::Cut | Action::Partition | Action::Loss | Action::Heal => aimed_at,
        };
        let name = String::from(action);
        let (time_s, sensors) = (now.as_secs(), nodes.len() as i64);
        let _span = tracing::info_span!("fault", action = name, time_s, sensors).entered();
        if nodes.is_empty() {
            self.recorder.event(now, &name, None, "no sensor was in a state for it");
            return Ok(());
        }
        if !matches!(action, Action::Restart | Action::Resume | Action::Heal) {
            self.recorder.fault_begins(now, index, &name, if everyone { &[] } else { &nodes });
        }
        let effect = match action {
            Action::Kill => {
                return self.stop(now, &nodes, Stop::Kill, Happening::Fault(index), crew);
            }
            Action::Pause => {
                return self.stop(now, &nodes, Stop::Pause, Happening::Fault(index), crew);
            }
            Action::Restart => {
                self.stop(
                    now,
                    &self.those(&nodes, has_process),
                    Stop::Kill,
                    Happening::Fault(index),
                    crew,
                )?;
                return self.revive(now, &nodes, &name, "", crew);
            }
            Action::Resume | Action::Join => return self.revive(now, &nodes, &name, "", crew),
            Action::Heal => {
                self.heal(now, |obstacle| nodes.iter().any(|node| obstacle.nodes.contains(node)));
                return Ok(());
            }
            Action::Cut => Effect::Cut,
            Action::Partition => Effect::Partition,
            Action::Loss => Effect::Loss(fault.written.loss.unwrap_or_default()),
        };
        let obstacle = Obstacle { fault: index, effect, nodes: nodes.into_iter().collect() };
        self.log_obstacle(now, &name, &obstacle);
        self.network.obstacles.push(obstacle);
        Ok(())
    }

    fn undo(&mut self, now: Time, index: usize, crew: &mut impl Crew) -> Result<()> {
        let _span = tracing::info_span!("repair", time_s = now.as_secs()).entered();
        self.heal(now, |obstacle| obstacle.fault == index);
        let stopped =
            |node: &NodeId| self.stopped_by[node.index()] == Some(Happening::Fault(index));
        let nodes: Vec<_> = self.network.nodes().filter(stopped).collect();
        let event = if self.schedule.faults[index].written.action == Action::Pause {
            "resume"
        } else {
            "restart"
        };
        self.revive(now, &nodes, event, "", crew)
    }

    fn heal(&mut self, now: Time, healed: impl Fn(&Obstacle) -> bool) {
        for obstacle in
            self.network.obstacles.extract_if(.., |obstacle| healed(obstacle)).collect::<Vec<_>>()
        {
            self.log_obstacle(now, "heal", &obstacle);
            self.recorder.fault_ends(now, obstacle.fault);
        }
    }

    /// Records that an obstacle comes or goes, and that every link may have changed.
    fn log_obstacle(&mut self, now: Time, event: &str, obstacle: &Obstacle) {
        self.network.touch(self.network.nodes());
        let mut nodes = obstacle.nodes.iter().copied();
        let detail = match obstacle.effect {
            Effect::Cut => nodes
                .next_back()
                .map(|other| format!("link to {}", self.experiment.name(other)))
                .unwrap_or_default(),
            Effect::Partition => format!("a side of {}", nodes.len()),
            Effect::Loss(loss) => format!("loss {loss}"),
        };
        if nodes.len() == self.experiment.field.len() {
            self.recorder.event(now, event, None, &detail);
        } else {
            nodes.for_each(|node| self.recorder.event(now, event, Some(node), &detail));
        }
    }

    fn stop(
        &mut self,
        now: Time,
        nodes: &[NodeId],
        how: Stop,
        cause: Happening,
        crew: &mut impl Crew,
    ) -> Result<()> {
        if nodes.is_empty() {
            return Ok(());
        }
        crew.stop(self, now, nodes, how)?;
        let (state, event, reason) = match how {
            Stop::Kill => (State::Down, "kill", "client-died"),
            Stop::Pause => (State::Paused, "pause", "client-paused"),
        };
        let detail = if matches!(cause, Happening::ChurnFailure(_)) { "churn" } else { "" };
        for &node in nodes {
            self.set_state(now, node, state);
            self.stopped_by[node.index()] = Some(cause);
            self.recorder.event(now, event, Some(node), detail);
        }
        self.fail_queries_of_the_stopped(now, reason);
        Ok(())
    }

    /// Takes sensors out for good. Their processes are gone already.
    pub(crate) fn lose(&mut self, now: Time, nodes: &[NodeId], event: &str, detail: &str) {
        for &node in nodes {
            self.set_state(now, node, State::Spent);
            self.stopped_by[node.index()] = None;
            self.recorder.event(now, event, Some(node), detail);
        }
        self.fail_queries_of_the_stopped(now, "client-died");
    }

    fn fail_queries_of_the_stopped(&mut self, now: Time, reason: &'static str) {
        for client in
            self.recorder.fail_queries(now, reason, |client| !self.network.is_running(client))
        {
            self.workload.query_ended(client, now);
        }
    }

    /// Resumes those of `nodes` that are paused, and starts those that are down.
    fn revive(
        &mut self,
        now: Time,
        nodes: &[NodeId],
        event: &str,
        detail: &str,
        crew: &mut impl Crew,
    ) -> Result<()> {
        let paused = self.those(nodes, |state| state == State::Paused);
        let down = self.those(nodes, |state| state == State::Down);
        let mut causes = std::collections::BTreeSet::new();
        for &node in paused.iter().chain(&down) {
            self.set_state(now, node, State::Running);
            self.recorder.event(now, event, Some(node), detail);
            causes.extend(self.stopped_by[node.index()].take());
        }
        for cause in causes {
            if let Happening::Fault(index) = cause
                && !self.stopped_by.contains(&Some(cause))
            {
                self.recorder.fault_ends(now, index);
            }
        }
        if !paused.is_empty() {
            crew.resume(self, now, &paused)?;
        }
        if down.is_empty() { Ok(()) } else { crew.start(self, now, &down) }
    }
}
