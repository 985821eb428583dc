//! Writes the rest of the result folder when a run ends, whole or not.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use motecache_common::{ItemId, NodeId, Time};
use motecache_report::rows::{CacheRow, LinkRow, NodeRow};
use motecache_report::summary::{Setting, Summary, VERSION, ratio};

use super::{HostLog, Recorder, impact};
use crate::world::Network;

/// What an engine leaves behind.
#[derive(Default)]
pub(crate) struct Ending {
    pub(crate) at: Time,
    pub(crate) caches: BTreeMap<NodeId, Vec<ItemId>>,
    pub(crate) host: HostLog,
}

impl Recorder<'_> {
    /// `stopped` says why the run is not complete. The caller writes the summary.
    pub(crate) fn finish(
        &mut self,
        network: &Network,
        ending: &Ending,
        wall: Duration,
        stopped: Option<String>,
    ) -> Result<Summary> {
        let (experiment, keys) = (self.experiment, self.experiment.keys());
        self.fail_queries(ending.at, "interrupted", |_| true);
        self.flush(ending.at)?;
        let (energy, energy_by_node) = self.meter.read(ending.at);
        self.write_field(network, ending, &energy_by_node)?;
        self.folder.write_rows(self.timeline.rows(ending.at))?;
        let faults = match keys.results.fault_window {
            Some(window) if !self.faults.is_empty() => {
                impact::assess(&self.faults, window, self.folder.rows()?)?
            }
            _ => Vec::new(),
        };
        let frames = self.traffic.frames();
        let digest = self.ledger.digest.finish(&frames);
        let (totals, airtime) = (&self.ledger.totals, self.traffic.airtime);
        let queries = totals.queries;
        Ok(Summary {
            version: VERSION,
            build: crate::BUILD.into(),
            complete: stopped.is_none(),
            stopped,
            setting: Setting {
                seed: keys.seed,
                nodes: experiment.field.len() as u64,
                mean_degree: experiment.field.mean_degree(),
                duration_s: keys.duration.as_secs(),
                warmup_s: keys.warmup.as_secs(),
                protocol: keys.cache.protocol.clone(),
                routing: keys.routing.protocol.clone(),
                channel: keys.radio.channel.into(),
            },
            queries,
            success_ratio: queries.success_ratio(),
            hit_ratio: queries.hit_ratio(),
            latency_ms: totals.latency(),
            mean_hops: ratio(totals.hops as f64, queries.answered),
            deadline_misses: keys.workload.deadline.map(|_| totals.late + queries.failed),
            failures: totals.failures.clone(),
            frames,
            energy,
            faults,
            placement: None,
            digest,
            host: ending.host.summarize(
                keys,
                wall,
                (airtime.count > 0).then(|| airtime.mean() + keys.radio.delay),
            ),
        })
    }

    fn write_field(&self, network: &Network, ending: &Ending, energy: &[f64]) -> Result<()> {
        let name = |node| self.experiment.name(node).into();
        let mut is_server = vec![false; energy.len()];
        self.experiment.servers.iter().for_each(|server| is_server[server.index()] = true);
        self.folder.write_rows(network.nodes().map(|node| {
            let (at, traffic) =
                (network.positions[node.index()], &self.traffic.nodes[node.index()]);
            NodeRow {
                node: name(node),
                x: at.x,
                y: at.y,
                frames_sent: traffic.sent,
                frames_received: traffic.received,
                energy_j: energy[node.index()],
                alive: network.has_process(node),
                z: at.z,
                server: is_server[node.index()],
                copies: ending.caches.get(&node).map_or(0, Vec::len) as u64,
                served: self.ledger.totals.served[node.index()],
            }
        }))?;
        self.folder.write_rows(network.nodes().flat_map(|a| {
            let idle = network.in_range.neighbours(a).iter().filter(|&&b| a < b).map(|&b| (b, 0));
            let mut links: BTreeMap<_, _> = idle.collect();
            links.extend(&self.traffic.nodes[a.index()].links);
            links.into_iter().map(move |(b, frames)| LinkRow { a: name(a), b: name(b), frames })
        }))?;
        let copies = ending
            .caches
            .iter()
            .flat_map(|(&node, items)| items.iter().map(move |item| (node, item.0)));
        self.folder.write_rows(copies.map(|(node, item)| CacheRow { node: name(node), item }))
    }
}
