//! The figures that a sweep takes from each run.

use anyhow::Result;
use motecache_common::{Graph, ItemId, NodeId};
use motecache_node::node_importance;
use motecache_report::Folder;
use motecache_report::rows::{CacheRow, Row};
use motecache_report::summary::{Summary, ratio};

use crate::{Experiment, unknown};

pub(crate) struct Metric {
    pub(crate) name: &'static str,
    /// With its unit.
    pub(super) title: &'static str,
    source: Origin,
}

enum Origin {
    Summary(fn(&Summary) -> Option<f64>),
    /// As cheap, but of use to few, so it gets a column only if the sweep names it.
    Optional(fn(&Summary) -> Option<f64>),
    /// Takes time of its own, so it is worked out only if the sweep names it.
    Extra(fn(&Experiment, &Folder) -> Result<Option<f64>>),
}

const fn summary(
    name: &'static str,
    title: &'static str,
    read: fn(&Summary) -> Option<f64>,
) -> Metric {
    Metric { name, title, source: Origin::Summary(read) }
}

fn share(count: u64, run: &Summary) -> Option<f64> {
    ratio(count as f64, run.queries.issued)
}

#[rustfmt::skip]
static METRICS: &[Metric] = &[
    summary("issued", "Queries issued", |run| Some(run.queries.issued as f64)),
    summary("success_ratio", "Answered (share of queries)", |run| run.success_ratio),
    summary("hit_ratio", "Cache hits (share of queries)", |run| run.hit_ratio),
    summary("local_ratio", "Local hits (share of queries)", |run| share(run.queries.local, run)),
    summary("remote_ratio", "Remote hits (share of queries)", |run| share(run.queries.proximity + run.queries.remote, run)),
    summary("origin_ratio", "Server answers (share of queries)", |run| share(run.queries.origin, run)),
    summary("stale_ratio", "Stale answers (share of queries)", |run| share(run.queries.stale, run)),
    summary("deadline_miss_ratio", "Missed deadlines (share of queries)", |run| share(run.deadline_misses?, run)),
    summary("mean_hops", "Mean distance to a copy (hops)", |run| run.mean_hops),
    summary("latency_ms", "Mean latency (ms)", |run| run.latency_ms.mean),
    summary("latency_p50_ms", "Median latency (ms)", |run| run.latency_ms.p50),
    summary("latency_p95_ms", "95th percentile of latency (ms)", |run| run.latency_ms.p95),
    summary("weighted_latency_ms", "Latency by importance (ms)", |run| run.latency_ms.weighted),
    summary("frames", "Messages (frames)", |run| Some(run.frames.total as f64)),
    summary("frames_without_routing", "Messages without routing (frames)", |run| Some(run.frames.without_routing as f64)),
    summary("bytes", "Sent (bytes)", |run| Some(run.frames.bytes as f64)),
    summary("energy_j", "Energy (J)", |run| Some(run.energy.total_j)),
    summary("first_death_s", "First empty battery (s)", |run| run.energy.first_death_s),
    Metric { name: "far_remote_ratio", title: "Remote hits without proximity hits (share of queries)", source: Origin::Optional(|run| share(run.queries.remote, run)) },
    Metric { name: "access_cost", title: "Access cost (hops per second)", source: Origin::Extra(access_cost) },
    Metric { name: "ranking_kept", title: "Ranking kept (share of pairs)", source: Origin::Extra(ranking_kept) },
];

impl Metric {
    pub(crate) fn named(name: &str) -> Result<&'static Self, String> {
        let found = METRICS.iter().find(|metric| metric.name == name);
        found.ok_or_else(|| unknown("metric", name, METRICS.iter().map(|metric| metric.name)))
    }

    pub(super) fn is_share(&self) -> bool {
        self.title.contains("(share of")
    }

    /// All that are free, and those of `named` that are not.
    pub(super) fn measured_with(named: &[&Self]) -> Vec<&'static Self> {
        let is_wanted = |metric: &&Self| {
            matches!(metric.source, Origin::Summary(_))
                || named.iter().any(|one| one.name == metric.name)
        };
        METRICS.iter().filter(is_wanted).collect()
    }

    /// From the summary of a part of a run. What that leaves out is `None` or zero, and gives `None`.
    pub(super) fn of_part(&self, part: &Summary) -> Option<f64> {
        match self.source {
            Origin::Summary(read) | Origin::Optional(read) => {
                read(part).filter(|&value| value > 0.0 || self.is_share())
            }
            Origin::Extra(_) => None,
        }
    }

    pub(super) fn measure(
        &self,
        experiment: &Experiment,
        folder: &Folder,
        summary: &Summary,
    ) -> Result<Option<f64>> {
        match self.source {
            Origin::Summary(read) | Origin::Optional(read) => Ok(read(summary)),
            Origin::Extra(work_out) => work_out(experiment, folder),
        }
    }
}

/// Of the copies held at the end.
fn access_cost(experiment: &Experiment, folder: &Folder) -> Result<Option<f64>> {
    let mut copies = Vec::new();
    for (row, line) in folder.rows::<CacheRow>()?.zip(2..) {
        let CacheRow { node, item } = row?;
        copies.push((experiment.field.find_in_file(&node.0, CacheRow::FILE, line)?, ItemId(item)));
    }
    let (positions, graph) = experiment.topology_at(experiment.keys().duration)?;
    Ok(Some(experiment.cost_of(&graph, &positions, copies)?.1.access_cost))
}

fn ranking_kept(experiment: &Experiment, _: &Folder) -> Result<Option<f64>> {
    Ok(share_of_pairs_kept(&experiment.field.graph))
}

/// Of the pairs of a sensor's neighbours that differ in importance over the whole field, the share
/// that its local view does not put the other way round.
fn share_of_pairs_kept(graph: &Graph) -> Option<f64> {
    let exceeds = |a: f64, b: f64| a - b > 1e-9 * a;
    let global = node_importance(graph, None);
    let (mut pairs, mut kept) = (0, 0u64);
    for viewer in NodeId::all(graph.node_count()) {
        let (local, neighbours) = (node_importance(graph, Some(viewer)), graph.neighbours(viewer));
        for a in neighbours.iter().map(|node| node.index()) {
            for b in neighbours
                .iter()
                .map(|node| node.index())
                .filter(|&b| exceeds(global[a], global[b]))
            {
                pairs += 1;
                kept += u64::from(!exceeds(local[b], local[a]));
            }
        }
    }
    ratio(kept as f64, pairs)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// ```text
    /// 0 - 1 - 2 - 3 - 4 - 5 - 6     5 also has the leaves 7 and 8
    /// ```
    /// Sensor 4 sees 5 as more important than 3, which is right: they lie on 18 and 15 paths. With
    /// four more sensors beyond 0 they lie on 30 and 35.
    #[test]
    fn a_local_hub_that_is_globally_minor_reverses_one_pair() {
        let graph = |extra: &[(u32, u32)]| {
            let links = (0..6)
                .map(|node| (node, node + 1))
                .chain([(5, 7), (5, 8)])
                .chain(extra.iter().copied());
            Graph::from_links(9 + extra.len(), links.map(|(a, b)| (NodeId(a), NodeId(b))))
        };
        assert_eq!(share_of_pairs_kept(&graph(&[])), Some(1.0));
        // Sensor 5 has three unequal pairs, and every other inner sensor but 2 has one.
        let longer = share_of_pairs_kept(&graph(&[(0, 9), (9, 10), (10, 11), (11, 12)]));
        assert_eq!(longer, Some(9.0 / 10.0));
    }
}
