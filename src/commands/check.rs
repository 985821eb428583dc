use anyhow::Result;

use crate::scenario_args::ScenarioArgs;
use crate::terminal;

/// Validates a scenario and its files, and prints it with every default filled in
#[derive(clap::Args)]
#[command(after_help = "Example:\n  motecache check demo --set routing.protocol=aodv > my.toml")]
pub(crate) struct Args {
    #[command(flatten)]
    scenario: ScenarioArgs,
}

pub(crate) fn execute(args: &Args) -> Result<()> {
    let experiment = args.scenario.prepare()?;
    experiment.check_runnable()?;
    terminal::print(&experiment.scenario().to_toml())
}
