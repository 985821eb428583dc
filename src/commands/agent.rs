use std::net::IpAddr;
use std::time::Duration;

use anyhow::Result;
use motecache_coordinator::AgentOptions;

use crate::terminal;

/// Hosts sensors for a run whose coordinator is elsewhere
///
/// It keeps calling until the coordinator answers, gets all that it needs from there, and exits
/// when the run ends. Beyond loopback, both need the same secret in MOTECACHE_TOKEN.
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  motecache run demo --listen 0.0.0.0:7700 --agents 2     on the host `alpha`
  motecache agent --join alpha:7700                       on each of two hosts")]
pub(crate) struct Args {
    /// The coordinator
    #[arg(long, value_name = "HOST:PORT")]
    join: String,

    /// Which share of the field to host, counted from 0 [default: any that is free]
    #[arg(long, value_name = "N")]
    index: Option<usize>,

    /// The address that the sensors bind [default: the one that reaches the coordinator, or with
    /// --advertise, all]
    #[arg(long, value_name = "IP")]
    bind: Option<IpAddr>,

    /// The address at which other hosts reach the sensors [default: the one that they bind]
    #[arg(long, value_name = "IP", value_parser = reachable_address)]
    advertise: Option<IpAddr>,

    /// The UDP ports to keep to; each sensor needs one [default: any]
    #[arg(long, value_name = "FIRST-LAST", value_parser = port_range)]
    ports: Option<(u16, u16)>,

    /// How long to keep calling
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = humantime::parse_duration)]
    join_timeout: Duration,
}

pub(crate) fn execute(args: Args) -> Result<()> {
    let Args { join, index, bind, advertise, ports, join_timeout } = args;
    motecache_coordinator::join(&AgentOptions {
        coordinator: join,
        index,
        bind,
        advertise,
        ports,
        join_timeout,
        interrupted: terminal::interrupt_flag()?,
        note: terminal::note,
    })
}

fn reachable_address(text: &str) -> Result<IpAddr, &'static str> {
    let ip = text.parse().ok().filter(|ip: &IpAddr| !ip.is_unspecified() && !ip.is_multicast());
    ip.ok_or("expected the IP address of one host")
}

fn port_range(text: &str) -> Result<(u16, u16), &'static str> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.parse(), last.parse()) {
        (Ok(first), Ok(last)) if 0 < first && first <= last => Ok((first, last)),
        _ => Err("expected a rising range within 1-65535, such as 40000-40999"),
    }
}
