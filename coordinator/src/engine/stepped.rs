//! Sensor processes on the virtual clock.

use anyhow::{Error, Result};
use motecache_common::control::{Clock, Command, Grant, Report};
use motecache_common::{ItemId, NodeId, Time};

use super::fleet::{Fleet, Replies, Step};
use super::processes::Processes;
use crate::agent::{News, Signal};
use crate::measure::Ending;
use crate::world::{Crew, Stop, World};

pub(super) struct Stepped<'a>(Processes<'a>);

impl<'a> Stepped<'a> {
    pub(super) fn new(processes: Processes<'a>) -> Self {
        Self(processes)
    }
}

impl Crew for Stepped<'_> {
    fn stop(&mut self, world: &mut World, _: Time, nodes: &[NodeId], how: Stop) -> Result<()> {
        self.0.stop(world, nodes, how)
    }

    fn start(&mut self, world: &mut World, now: Time, nodes: &[NodeId]) -> Result<()> {
        let is_first = self.0.log.processes == 0;
        self.0.launch(world, nodes)?;
        // Routing will use every link, and now the handshakes can run side by side. Later the
        // neighbours doze, and would not answer.
        if is_first && world.experiment.keys().routing.protocol != "oracle" {
            self.0.connect(world, nodes)?;
        }
        nodes
            .iter()
            .try_for_each(|&node| self.0.tell(node, Command::Go(Clock::Virtual(now), Vec::new())))
    }

    fn cached(
        &mut self,
        world: &mut World,
        now: Time,
        node: NodeId,
    ) -> Result<Option<Vec<ItemId>>> {
        self.0.cached(world, now, node)
    }

    fn resume(&mut self, _: &mut World, _: Time, nodes: &[NodeId]) -> Result<()> {
        self.0.signal(nodes, Signal::Continue)
    }
}

impl Fleet for Stepped<'_> {
    fn step(&mut self, world: &mut World, step: &Step, replies: &mut Replies) -> Result<()> {
        for &node in step.nodes {
            self.0.relink(world, node)?;
            let inputs = step.inboxes[node.index()]
                .iter()
                .map(|(at, input)| (*at, input.map(|parcel| parcel.label.id)))
                .collect();
            self.0.tell(
                node,
                Command::Grant(Grant {
                    step: step.number,
                    settled: step.settled,
                    inputs,
                    until: step.until,
                }),
            )?;
        }
        let turns = self.0.gather(world, step.nodes, |news| {
            if let News::Report(Report::Turn(turn)) = news { Some(turn) } else { None }
        })?;
        for (node, turn) in turns {
            replies.frames.extend(turn.frames.into_iter().map(|(at, label)| (at, label, None)));
            replies.records.extend(turn.records.into_iter().map(|(at, record)| (at, node, record)));
            replies.agendas.push((node, turn.agenda));
        }
        Ok(())
    }

    fn finish(
        &mut self,
        world: &mut World,
        ending: &mut Ending,
        failure: Option<&Error>,
    ) -> Result<()> {
        self.0.finish(world, ending, failure)
    }
}
