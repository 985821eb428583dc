//! The coordinator of motecache: it reads a scenario, owns the emulated world, drives the sensors
//! and measures what they do.

// Its items are public only to the other crates of motecache, which pin its exact version.
#![doc(hidden)]

mod agent;
mod channel;
mod cluster;
pub mod deploy;
mod engine;
mod experiment;
mod live;
mod measure;
mod overseer;
mod planning;
mod remote_control;
mod reproduce;
mod run;
mod run_options;
mod scenario;
mod sweep;
mod traces;
mod world;

/// The version, and a hash of the sources. Builds that differ in it may differ in their results.
const BUILD: &str = concat!(env!("CARGO_PKG_VERSION"), "+", env!("MOTECACHE_SOURCES"));

pub use channel::CHANNELS;
pub use cluster::{AgentOptions, Cluster, join};
pub use experiment::Experiment;
pub use planning::Certified;
pub use remote_control::inject_fault;
pub use reproduce::{PAPERS, Paper, reproduce};
pub use run::{Outcome, run};
pub use run_options::{Interrupted, Progress, RunOptions};
pub use scenario::{BadInput, PRESETS, Preset, Scenario, unknown};
pub use sweep::{Adjustments, Shard, Sweep, SweepOptions, SweepOutcome, SweepProgress, sweep};
