use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use motecache_coordinator::{BadInput, Cluster, RunOptions};
use motecache_report::live::LivePage;

use crate::endpoint_args::EndpointArgs;
use crate::scenario_args::ScenarioArgs;
use crate::terminal::{self, Progress};

/// Runs a scenario, prints its summary and writes a result folder
///
/// Ctrl-C ends the run early and keeps what was measured, marked as incomplete.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  motecache run demo
  motecache run demo --ui --otlp http://localhost:4318            watch it live, and in Jaeger
  motecache run demo --set run.transport=quic
  motecache run demo --set run.clock=virtual --set duration=1h    as fast as it goes, and repeatable
  motecache run my.toml --set run.engine=in-process --seed 7      the same result without processes")]
pub(crate) struct Args {
    #[command(flatten)]
    scenario: ScenarioArgs,

    /// The result folder [default: results/SCENARIO-TIME]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Replaces the results in a folder that is not empty
    #[arg(long)]
    force: bool,

    /// Serves a live page on loopback, and prints its link
    #[arg(long)]
    ui: bool,

    /// The port of the live page [default: any free one]
    #[arg(long, value_name = "PORT", requires = "ui")]
    ui_port: Option<u16>,

    /// Writes the frames to frames.pcapng, for Wireshark
    #[arg(long)]
    pcap: bool,

    #[command(flatten)]
    endpoint: EndpointArgs,

    /// Runs the processes and the in-process engine in lockstep on the virtual clock, and reports
    /// the first record at which they differ
    #[arg(long)]
    compare_engines: bool,

    /// Scores the caches held at the end: their access cost, the uncached cost, CGA's cost and the
    /// lower bound
    #[arg(long)]
    score: bool,

    /// Runs the sensors on agents, which join at this address; beyond loopback it needs a secret in
    /// MOTECACHE_TOKEN
    #[arg(long, value_name = "HOST:PORT", requires = "agents")]
    listen: Option<String>,

    /// How many agents to wait for
    #[arg(long, value_name = "N", requires = "listen")]
    agents: Option<usize>,

    /// How long to wait for them
    #[arg(long, value_name = "TIME", requires = "listen", default_value = "5m", value_parser = humantime::parse_duration)]
    join_timeout: Duration,
}

pub(crate) fn execute(mut args: Args) -> Result<()> {
    if args.compare_engines {
        args.scenario.set.extend(["run.engine=processes".into(), "run.clock=virtual".into()]);
    }
    let experiment = args.scenario.prepare()?;
    let endpoint = experiment.endpoint(args.endpoint.url().as_deref())?;
    experiment.check_runnable()?;
    let live_page = args.ui.then(|| serve(args.ui_port.unwrap_or(0))).transpose()?;
    let listen = |(address, agents): (String, _)| {
        Cluster::listen(&experiment, &address, agents, args.join_timeout, terminal::note)
    };
    let cluster = args.listen.zip(args.agents).map(listen).transpose()?;
    let out = args.out.unwrap_or_else(|| fresh_folder(&args.scenario.scenario));
    let mut options = RunOptions::new(out.clone());
    options.force = args.force;
    options.compare_engines = args.compare_engines;
    options.cluster = cluster;
    options.score = args.score;
    options.remote_control = true;
    (options.endpoint, options.live_page, options.pcap) = (endpoint, live_page, args.pcap);
    options.interrupted = terminal::interrupt_flag()?;
    let mut bar = Progress::new();
    options.progress = Box::new(move |progress| {
        let (now, duration) = (progress.now.as_secs(), progress.duration.as_secs());
        bar.show(now / duration, format!("{now:.0} of {duration} s, {} queries", progress.queries));
    });
    let outcome = motecache_coordinator::run(&experiment, options)?;
    let agreement = if args.compare_engines && outcome.error.is_none() {
        "engines    agree on every record\n"
    } else {
        ""
    };
    terminal::print(&format!(
        "{}{agreement}results    {}\n",
        motecache_report::describe(&outcome.summary),
        out.display()
    ))?;
    let delivery = outcome.summary.host.traces.and_then(|traces| traces.delivery);
    if let Some(delivery) = delivery.filter(|delivery| delivery.undelivered > 0) {
        terminal::note(&format!(
            "warning: {delivery}\nThey are in traces.json, and `motecache trace DIR --otlp URL` sends them."
        ));
    }
    outcome.error.map_or(Ok(()), Err)
}

fn serve(port: u16) -> Result<LivePage, BadInput> {
    let page = LivePage::listen(port).map_err(|error| {
        BadInput(format!("the live page cannot listen on port {port}: {error}"))
    })?;
    terminal::note(&format!("live page: {}", page.link()));
    Ok(page)
}

fn fresh_folder(scenario: &str) -> PathBuf {
    let name = Path::new(scenario).file_stem().unwrap_or_default().to_string_lossy();
    let time =
        humantime::format_rfc3339_seconds(SystemTime::now()).to_string().replace(['-', ':'], "");
    let candidate = |attempt: u32| match attempt {
        1 => PathBuf::from(format!("results/{name}-{time}")),
        _ => PathBuf::from(format!("results/{name}-{time}-{attempt}")),
    };
    // Creating it claims it, so two runs that start in the same second get a folder each.
    _ = std::fs::create_dir("results");
    let is_taken = |path: &PathBuf| {
        std::fs::create_dir(path)
            .is_err_and(|error| error.kind() == std::io::ErrorKind::AlreadyExists)
    };
    (1..).map(candidate).find(|path| !is_taken(path)).expect("some name is free")
}
