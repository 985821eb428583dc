//! Two engines in lockstep. The first thing that a sensor does differently in them ends the run.

use anyhow::{Error, Result, bail};
use motecache_common::{ItemId, NodeId, Time};

use super::fleet::{Fleet, Replies, Step};
use crate::measure::Ending;
use crate::world::{Crew, Stop, World};

pub(super) struct Twin<A, B> {
    in_process: A,
    processes: B,
}

impl<A, B> Twin<A, B> {
    pub(super) fn new(in_process: A, processes: B) -> Self {
        Self { in_process, processes }
    }
}

impl<A: Fleet, B: Fleet> Crew for Twin<A, B> {
    fn stop(&mut self, world: &mut World, now: Time, nodes: &[NodeId], how: Stop) -> Result<()> {
        self.in_process.stop(world, now, nodes, how)?;
        self.processes.stop(world, now, nodes, how)
    }

    fn start(&mut self, world: &mut World, now: Time, nodes: &[NodeId]) -> Result<()> {
        self.in_process.start(world, now, nodes)?;
        self.processes.start(world, now, nodes)
    }

    fn cached(
        &mut self,
        world: &mut World,
        now: Time,
        node: NodeId,
    ) -> Result<Option<Vec<ItemId>>> {
        self.in_process.cached(world, now, node)
    }

    fn resume(&mut self, world: &mut World, now: Time, nodes: &[NodeId]) -> Result<()> {
        self.in_process.resume(world, now, nodes)?;
        self.processes.resume(world, now, nodes)
    }
}

/// All that `node` did in a step, a line for each thing.
fn deeds(replies: &Replies, node: NodeId) -> impl Iterator<Item = String> {
    let frames = replies.frames.iter().filter(move |(_, label, _)| label.id.sender == node);
    let records = replies.records.iter().filter(move |(_, by, _)| *by == node);
    let agendas = replies.agendas.iter().filter(move |(by, _)| *by == node);
    (frames.map(|(at, label, _)| format!("at {at} sends {label:?}")))
        .chain(records.map(|(at, _, record)| format!("at {at} records {record:?}")))
        .chain(agendas.map(|(_, agenda)| format!("plans {agenda:?}")))
}

impl<A: Fleet, B: Fleet> Fleet for Twin<A, B> {
    fn step(&mut self, world: &mut World, step: &Step, replies: &mut Replies) -> Result<()> {
        let mut others = Replies::default();
        self.in_process.step(world, step, replies)?;
        self.processes.step(world, step, &mut others)?;
        for &node in step.nodes {
            // Each list ends with the agenda, so lists of unequal length differ in a line too.
            if let Some((one, other)) =
                deeds(replies, node).zip(deeds(&others, node)).find(|(one, other)| one != other)
            {
                let (name, inputs) = (world.experiment.name(node), &step.inboxes[node.index()]);
                let last_input = inputs.last().map(|(_, input)| input.map(|parcel| parcel.label));
                let trigger = last_input.map_or("a timer".into(), |input| {
                    format!("{input:.0?}").chars().take(300).collect::<String>()
                });
                bail!(
                    "the engines differ first at sensor {name}, by {:.6} s, after {trigger}\n  in process: {one}\n  processes:  {other}",
                    step.until.as_secs()
                );
            }
        }
        Ok(())
    }

    fn finish(
        &mut self,
        world: &mut World,
        ending: &mut Ending,
        failure: Option<&Error>,
    ) -> Result<()> {
        self.in_process.finish(world, ending, failure)?;
        let caches = std::mem::take(&mut ending.caches);
        self.processes.finish(world, ending, failure)?;
        match caches.iter().find(|(node, items)| ending.caches.get(node) != Some(items)) {
            Some((&node, _)) if failure.is_none() => bail!(
                "the engines differ in what sensor {} caches at the end",
                world.experiment.name(node)
            ),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use motecache_common::setup::Setup;
    use motecache_report::Folder;

    use super::super::{InProcess, virtual_clock};
    use super::*;
    use crate::RunOptions;
    use crate::overseer::Overseer;
    use crate::world::tests::experiment;

    #[test]
    fn a_stray_source_of_randomness_is_found_at_its_first_effect() {
        let experiment =
            experiment("run.engine = 'in-process'\ntopology.nodes = 5\nrouting.protocol = 'gpsr'");
        let compare_with_seed = |seed| {
            let dir = tempfile::tempdir().unwrap();
            let (folder, mut options) =
                (Folder::create(dir.path(), false).unwrap(), RunOptions::new(dir.path().into()));
            let other = Setup { seed, ..Setup::clone(&experiment.setup) };
            let twin = Twin::new(
                InProcess::new(&experiment.setup).unwrap(),
                InProcess::new(&other).unwrap(),
            );
            let (mut world, mut overseer) =
                (World::new(&experiment, &folder).unwrap(), Overseer::new(&mut options, None));
            virtual_clock::run(twin, &mut world, &mut overseer, &mut Ending::default())
        };
        assert!(compare_with_seed(1).is_ok());
        let message = compare_with_seed(2).unwrap_err().to_string();
        assert!(
            message.starts_with("the engines differ first at sensor 0, by 0.0000"),
            "{message}"
        );
        assert!(message.contains("in process: plans Agenda"), "{message}");
    }
}
