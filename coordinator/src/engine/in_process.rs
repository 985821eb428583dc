//! Sensors that are called directly.

use std::hint::black_box;
use std::mem::discriminant;

use anyhow::{Error, Result};
use motecache_common::io::Outputs;
use motecache_common::setup::Setup;
use motecache_common::{ItemId, NodeId, Time};
use motecache_node::{Firmware, Sensor};

use super::fleet::{Fleet, Replies, Step};
use crate::measure::Ending;
use crate::world::{Crew, Stop, World};

pub(super) struct InProcess {
    firmware: Firmware,
    sensors: Vec<Option<Box<Sensor>>>,
    outputs: Outputs,
}

impl InProcess {
    pub(super) fn new(setup: &Setup) -> Result<Self> {
        Ok(Self {
            firmware: Firmware::new(setup)?,
            sensors: Vec::new(),
            outputs: Outputs::default(),
        })
    }
}

impl Crew for InProcess {
    fn stop(&mut self, _: &mut World, _: Time, nodes: &[NodeId], how: Stop) -> Result<()> {
        if how == Stop::Kill {
            nodes.iter().for_each(|node| self.sensors[node.index()] = None);
        }
        Ok(())
    }

    fn start(&mut self, world: &mut World, now: Time, nodes: &[NodeId]) -> Result<()> {
        self.sensors.resize_with(world.experiment.field.len(), || None);
        for &node in nodes {
            self.sensors[node.index()] =
                Some(Box::new(Sensor::new(&self.firmware, &world.network.boot(node), now)));
        }
        Ok(())
    }

    fn cached(&mut self, _: &mut World, now: Time, node: NodeId) -> Result<Option<Vec<ItemId>>> {
        Ok(self.sensors[node.index()].as_ref().map(|sensor| sensor.cached(now)))
    }

    fn resume(&mut self, _: &mut World, _: Time, _: &[NodeId]) -> Result<()> {
        Ok(())
    }
}

impl Fleet for InProcess {
    fn step(&mut self, _: &mut World, step: &Step, replies: &mut Replies) -> Result<()> {
        for &node in step.nodes {
            let sensor =
                self.sensors[node.index()].as_mut().expect("only running sensors get a turn");
            let inputs = step.inboxes[node.index()].iter();
            // In a large field they are out of the CPU's cache. Touched in one go, they load together.
            for parcel in inputs.clone().filter_map(|(_, input)| input.frame()) {
                black_box(
                    parcel
                        .frame
                        .as_ref()
                        .map(|frame| (frame.label.id, discriminant(&frame.content))),
                );
            }
            let inputs = inputs.map(|(at, input)| {
                (*at, input.map(|parcel| parcel.frame.as_ref().expect("sent in process")))
            });
            sensor.take_turn(inputs, step.until, &mut self.outputs);
            replies.frames.extend(
                self.outputs.frames.drain(..).map(|(at, frame)| (at, frame.label, Some(frame))),
            );
            replies
                .records
                .extend(self.outputs.records.drain(..).map(|(at, record)| (at, node, record)));
            replies.agendas.push((node, sensor.agenda()));
        }
        Ok(())
    }

    fn finish(&mut self, world: &mut World, ending: &mut Ending, _: Option<&Error>) -> Result<()> {
        let alive = world
            .network
            .nodes()
            .zip(&self.sensors)
            .filter_map(|(node, sensor)| Some((node, sensor.as_ref()?)));
        ending.caches = alive.map(|(node, sensor)| (node, sensor.cached(ending.at))).collect();
        Ok(())
    }
}
