//! Caching protocols. Each is one file or folder, and one line in [`PROTOCOLS`].

mod context;
mod dga;
mod erased;
#[cfg(test)]
mod example;
mod lru;
mod nicoca;
mod none;
mod planned;
#[cfg(test)]
mod properties;
mod recent;
mod simple;
mod steiner;
mod swarm;
#[cfg(test)]
mod tests;
mod updates;
mod yin_cao;

use motecache_common::frame::{Data, Request, Response};
use motecache_common::setup::{Boot, Setup};
use motecache_common::{Address, ItemId, NodeId, Time};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(crate) use context::{Action, Context, Knowledge};
pub(crate) use erased::{AnyCaching, Builder};
pub use nicoca::node_importance;

use crate::plugin::{Plugin, Settings};
use erased::list;

pub static PROTOCOLS: &[Plugin<Builder>] = &[
    list::<none::NoCache>("none", "Caches nothing: every query goes to the server"),
    list::<simple::Simple>("simple", "Only the requester caches, for its own use"),
    list::<lru::Lru>("lru", "Caches whatever passes and evicts the least recently used"),
    list::<yin_cao::CacheData>("cache-data", "Relays cache what several neighbours ask for"),
    list::<yin_cao::CachePath>("cache-path", "Relays remember which requester has a copy"),
    list::<yin_cao::Hybrid>("hybrid", "Relays cache small items, and the way to large ones"),
    list::<dga::Dga>("dga", "Caches what saves the most hops, and tracks the nearest copies"),
    list::<nicoca::Nicoca>("nicoca", "Central neighbours mediate between nearby caches"),
    list::<steiner::Steiner>("steiner", "Grows a tree of caches within a budget for updates"),
    list::<swarm::OnPath<false>>("on-path", "Every relay with free space caches the response"),
    list::<swarm::OnPath<true>>("on-path-replace", "As on-path, displacing less important items"),
    list::<swarm::Rollback<false>>("rollback", "The free cache nearest the client gets a copy"),
    list::<swarm::Rollback<true>>("rollback-replace", "As rollback, displacing by importance"),
    list::<swarm::MainCopy>("main-copy", "Locked copies move to where reads and updates balance"),
    list::<planned::Static>("static", "Installs a central placement and asks the nearest copy"),
    #[cfg(test)]
    list::<example::Gossip>("gossip", "Clients tell their neighbours what they have"),
];

/// What an id, a count, a time or a measured value takes on air.
const FIELD_BYTES: u32 = 4;

/// One sensor's part in a caching protocol.
///
/// The sensor around it carries requests and responses, keeps to the capacity, times queries out,
/// and sends a request on to the server when the cache that it was heading for fails it.
pub(crate) trait Caching: Sized + 'static {
    type Settings: Settings;
    type Message: Message;

    fn new(settings: &Self::Settings, setup: &Setup, boot: &Boot) -> Self;

    fn start(&mut self, _cx: &mut Context) {}

    /// A request is at this sensor: its client (`from` is `None`), a relay, a cache or the server.
    fn on_request(
        &mut self,
        cx: &mut Context,
        request: &mut Request,
        _from: Option<NodeId>,
    ) -> Decision {
        if cx.holds(request.item) { Decision::Answer } else { Decision::Forward }
    }

    /// This sensor is about to answer, and may add a note to the response.
    fn on_answer(&mut self, _cx: &mut Context, _request: &Request, _response: &mut Response) {}

    /// A response has come from a neighbour, to a relay or to its client.
    fn on_response(&mut self, _cx: &mut Context, _response: &mut Response) {}

    /// `cache` lacked the item or was out of reach, so a pointer to it should go. Every sensor hears
    /// this that the request or its response passes afterwards, before it sees that packet.
    fn on_missed(&mut self, _cx: &mut Context, _item: ItemId, _cache: NodeId) {}

    /// A routed message is passing this relay. `true` makes it end here, in [`Self::on_message`].
    fn intercepts(&mut self, _cx: &mut Context, _heard: Heard, _message: &Self::Message) -> bool {
        false
    }

    /// A message has reached this sensor, its target.
    fn on_message(&mut self, _cx: &mut Context, _heard: Heard, _message: Self::Message) {}

    fn next_timer(&self) -> Time {
        Time::NEVER
    }

    /// Must leave [`Self::next_timer`] later than now.
    fn on_timer(&mut self, _cx: &mut Context) {}
}

/// What becomes of a request at one sensor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Decision {
    /// Answer from the local copy. Without a valid one it is the same as `Forward`.
    Answer,
    /// Keep going. The server answers instead.
    Forward,
    /// Head for this cache from here on.
    Redirect(Address),
    /// The same, for a cache that the client found by asking its neighbours: a proximity hit.
    Nearby(Address),
    /// The protocol keeps the request, and hands it to [`Context::release`] later.
    Hold,
}

/// A protocol's own messages, as one enum.
pub(crate) trait Message: Serialize + DeserializeOwned {
    /// The names that its frames are counted under.
    const KINDS: &'static [&'static str];

    /// One of [`Self::KINDS`].
    fn kind(&self) -> &'static str;

    /// Its size on air, without any data that goes with it. As in a response, the header has room
    /// for what describes that data.
    fn bytes(&self, address_bytes: u32) -> u32;
}

#[derive(Serialize, Deserialize)]
pub(crate) enum NoMessage {}

impl Message for NoMessage {
    const KINDS: &'static [&'static str] = &[];

    fn kind(&self) -> &'static str {
        match *self {}
    }

    fn bytes(&self, _: u32) -> u32 {
        match *self {}
    }
}

/// How a message came.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Heard {
    pub(crate) source: Address,
    pub(crate) hops: u32,
    pub(crate) data: Option<Data>,
}
