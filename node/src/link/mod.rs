//! One hop: labelling frames, cutting large packets up, and pacing a radio.

mod outbox;
mod pacer;
mod reassembly;
#[cfg(test)]
mod tests;
mod transfer;

pub(crate) use outbox::Outbox;
pub use pacer::Pacer;
pub(crate) use reassembly::Reassembly;
pub(crate) use transfer::{Hop, Transfers};
