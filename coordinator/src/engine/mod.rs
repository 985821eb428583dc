//! The three ways to drive the sensors.

mod fleet;
mod hosts;
mod in_process;
mod processes;
mod real_clock;
mod stepped;
mod twin;
mod virtual_clock;

use anyhow::Result;

use crate::measure::Ending;
use crate::overseer::Overseer;
use crate::scenario::keys::{Clock, Engine};
use crate::world::World;
use in_process::InProcess;
pub(crate) use processes::Died;
use processes::Processes;
use stepped::Stepped;
use twin::Twin;

/// Runs until every query has ended. `ending` holds what was gathered, even after an error.
pub(crate) fn drive(
    world: &mut World,
    overseer: &mut Overseer,
    compare_engines: bool,
    ending: &mut Ending,
) -> Result<()> {
    let experiment = world.experiment;
    let mut processes =
        || Processes::new(experiment, overseer.take_cluster(), overseer.interrupted());
    match (experiment.keys().run.engine, experiment.keys().run.clock) {
        _ if compare_engines => {
            let twin = Twin::new(InProcess::new(&experiment.setup)?, Stepped::new(processes()?));
            virtual_clock::run(twin, world, overseer, ending)
        }
        (Engine::InProcess, _) => {
            virtual_clock::run(InProcess::new(&experiment.setup)?, world, overseer, ending)
        }
        (Engine::Processes, Clock::Virtual) => {
            virtual_clock::run(Stepped::new(processes()?), world, overseer, ending)
        }
        (Engine::Processes, Clock::Real) => real_clock::run(processes()?, world, overseer, ending),
    }
}
