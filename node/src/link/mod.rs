//! One hop: labelling frames, resolving addresses, cutting large packets up, and pacing a radio.

mod arp;
mod outbox;
mod pacer;
mod reassembly;
#[cfg(test)]
mod tests;
mod transfer;

use motecache_common::Time;

pub(crate) use arp::Resolver;
pub(crate) use outbox::Outbox;
pub use pacer::Pacer;
pub(crate) use reassembly::Reassembly;
pub(crate) use transfer::{Hop, Transfers};

/// How long a packet waits for a route, or a frame for an address.
pub(crate) const LONGEST_HOLD: Time = Time::secs(30);
