//! Frame counts.

use std::collections::BTreeMap;

use motecache_common::NodeId;
use motecache_common::control::{Airing, Tally};
use motecache_common::frame::Kind;
use motecache_common::io::Loss;
use motecache_node::PROTOCOLS;
use motecache_report::summary::Frames;

use super::LinkLayer;
use crate::Experiment;

pub(super) struct Traffic {
    /// Indexed by kind.
    by_kind: Vec<(&'static str, u64)>,
    bytes: u64,
    pub(super) link_layer: [u64; LinkLayer::NAMES.len()],
    pub(super) dropped: BTreeMap<Loss, u64>,
    pub(super) airtime: Tally,
    pub(super) nodes: Vec<NodeTraffic>,
}

#[derive(Clone, Default)]
pub(super) struct NodeTraffic {
    pub(super) sent: u64,
    pub(super) received: u64,
    /// Unicast frames on the links to sensors with a higher id.
    pub(super) links: BTreeMap<NodeId, u64>,
}

/// Indexed by kind.
pub(super) fn kind_names(experiment: &Experiment) -> impl Iterator<Item = &'static str> {
    let protocol =
        PROTOCOLS.iter().filter(|protocol| protocol.name == experiment.setup.caching.name);
    Kind::SHARED.iter().chain(protocol.flat_map(|protocol| protocol.kinds)).copied()
}

impl Traffic {
    pub(super) fn new(experiment: &Experiment) -> Self {
        Self {
            by_kind: kind_names(experiment).map(|name| (name, 0)).collect(),
            bytes: 0,
            link_layer: Default::default(),
            dropped: BTreeMap::new(),
            airtime: Tally::default(),
            nodes: vec![NodeTraffic::default(); experiment.field.len()],
        }
    }

    pub(super) fn sent(&mut self, Airing { label, started, ended, .. }: &Airing) {
        let sender = label.id.sender;
        self.by_kind[usize::from(label.kind.0)].1 += 1;
        self.bytes += u64::from(label.bytes);
        self.airtime.add(*ended - *started);
        self.nodes[sender.index()].sent += 1;
        if let Some(to) = label.to {
            *self.nodes[sender.min(to).index()].links.entry(sender.max(to)).or_default() += 1;
        }
    }

    pub(super) fn frames(&self) -> Frames {
        fn named<'a>(counts: impl Iterator<Item = (&'a str, u64)>) -> BTreeMap<String, u64> {
            counts.map(|(name, count)| (name.into(), count)).collect()
        }
        let total: u64 = self.by_kind.iter().map(|(_, count)| count).sum();
        Frames {
            total,
            without_routing: total - self.by_kind[usize::from(Kind::ROUTING.0)].1,
            bytes: self.bytes,
            by_kind: named(self.by_kind.iter().copied()),
            link_layer: named(
                LinkLayer::NAMES.into_iter().zip(self.link_layer).filter(|&(_, count)| count > 0),
            ),
            dropped: named(self.dropped.iter().map(|(why, &count)| (why.name(), count))),
        }
    }
}
