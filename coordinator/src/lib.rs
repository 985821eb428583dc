//! The coordinator of motecache: it reads a scenario, owns the emulated world, drives the sensors
//! and measures what they do.

mod agent;
mod channel;
mod cluster;
pub mod deploy;
mod engine;
mod experiment;
mod live;
mod measure;
mod planning;
mod remote_control;
mod reproduce;
mod run;
mod scenario;
mod sweep;
mod traces;
mod world;

pub use channel::CHANNELS;
pub use cluster::{AgentOptions, Cluster, join};
pub use experiment::Experiment;
pub use planning::Certified;
pub use remote_control::inject_fault;
pub use reproduce::{PAPERS, Paper, reproduce};
pub use run::{Interrupted, Outcome, Progress, RunOptions, run};
pub use scenario::{BadInput, PRESETS, Preset, Scenario, unknown};
pub use sweep::{Adjustments, Shard, Sweep, SweepOptions, SweepOutcome, SweepProgress, sweep};
