//! The radio channel on the virtual clock. It settles when and whether each frame arrives, from
//! who sends how many bytes to whom.

mod csma;
mod paced;
#[cfg(test)]
mod tests;

use std::rc::Rc;

use motecache_common::frame::{Frame, Label};
use motecache_common::io::Input;
use motecache_common::random::{self, Purpose, Stream};
use motecache_common::{NodeId, Time};
use rand::Rng;

use crate::Experiment;
use crate::measure::Recorder;
use crate::scenario::keys;
use crate::world::Network;

/// Each channel's name, and a line about it.
pub static CHANNELS: &[(&str, &str)] = &[
    ("ideal", "No interference: a hop takes the delay plus bits over bandwidth"),
    ("csma", "802.11 contention, with collisions and retries; needs the virtual clock"),
    ("tdma", "Slots from a distance-2 colouring"),
];

/// A frame on its way. Its content is here only in the in-process engine.
#[derive(Debug)]
pub(crate) struct Parcel {
    pub(crate) label: Label,
    pub(crate) frame: Option<Frame>,
    /// Shared by the frames of one step, so the scheduler can tell when all of them are done with.
    pub(crate) _step: Rc<()>,
}

pub(crate) type Delivery = (Time, NodeId, Input<Rc<Parcel>>);

/// What a channel works in.
pub(crate) struct Air<'w, 'a> {
    pub(crate) network: &'w Network<'a>,
    pub(crate) recorder: &'w mut Recorder<'a>,
    pub(crate) deliveries: &'w mut Vec<Delivery>,
}

impl Air<'_, '_> {
    fn deliver(&mut self, at: Time, to: NodeId, parcel: &Rc<Parcel>) {
        self.recorder.received(at, to, &parcel.label);
        self.deliveries.push((at, to, Input::Heard(Rc::clone(parcel))));
    }

    fn report_link_failure(&mut self, at: Time, parcel: Rc<Parcel>) {
        self.deliveries.push((at, parcel.label.id.sender, Input::LinkFailed(parcel)));
    }

    /// Draws whether noise takes a frame on a working link.
    fn is_lost(&self, from: NodeId, to: NodeId, streams: &mut [Stream]) -> bool {
        let loss = self.network.loss(from, to);
        loss > 0.0 && streams[from.index()].random_bool(loss)
    }
}

pub(crate) trait Channel {
    /// A frame affects nobody sooner than this after it is submitted. Sensors whose work falls
    /// within such a stretch can run side by side.
    fn lookahead(&self) -> Time;

    fn submit(&mut self, air: &mut Air, at: Time, parcel: Rc<Parcel>);

    /// Drops the frames of `from` that wait to contend for `to`. Booked airtime is not given back,
    /// since on the real clock neither is it.
    fn withdraw(&mut self, _: &mut Air, _at: Time, _from: NodeId, _to: NodeId) {}

    fn next_event(&self) -> Time;

    /// Handles every event before `horizon`.
    fn advance(&mut self, air: &mut Air, horizon: Time);

    /// A radio goes off. None of its frames arrives after this.
    fn silence(&mut self, air: &mut Air, now: Time, node: NodeId);

    fn moved(&mut self, air: &mut Air, now: Time);
}

pub(crate) fn build(experiment: &Experiment, network: &Network) -> Box<dyn Channel> {
    match experiment.keys().radio.channel {
        keys::Channel::Ideal | keys::Channel::Tdma => {
            Box::new(paced::Paced::new(experiment, network))
        }
        keys::Channel::Csma => Box::new(csma::Csma::new(experiment)),
    }
}

fn streams(experiment: &Experiment, purpose: Purpose) -> Vec<Stream> {
    experiment
        .field
        .nodes()
        .map(|node| random::stream(experiment.setup.seed, purpose, node.0.into()))
        .collect()
}
