//! What a sensor has learnt from beacons and index packets.

use std::collections::BTreeMap;

use motecache_common::{Address, ItemId, NodeId, Time};

use super::importance;
use super::messages::{Candidate, Signal, Status};
use crate::caching::recent::Recent;

/// The items remembered for each neighbour.
const TABLE_SIZE: usize = 4_096;

#[derive(Default)]
pub(super) struct Neighbourhood {
    neighbours: BTreeMap<NodeId, Neighbour>,
    /// `None` when the view has changed since they were chosen.
    mediators: Option<Vec<NodeId>>,
}

struct Neighbour {
    address: Address,
    lost_at: Time,
    status: Status,
    neighbours: Vec<NodeId>,
    chose_me: bool,
    /// Its part of the proximity cache table: what it caches, and until when.
    items: Recent<ItemId, Time>,
}

/// The candidate with the most residual energy; of equals, the one with the lowest id.
pub(super) fn strongest(candidates: impl IntoIterator<Item = Candidate>) -> Option<Candidate> {
    candidates.into_iter().max_by(|a, b| a.1.total_cmp(&b.1).then(b.0.node.cmp(&a.0.node)))
}

impl Neighbourhood {
    pub(super) fn on_beacon(
        &mut self,
        address: Address,
        lost_at: Time,
        status: Status,
        neighbours: Vec<NodeId>,
        chose_me: bool,
    ) {
        let before = self.neighbours.remove(&address.node);
        if before.as_ref().is_none_or(|before| before.neighbours != neighbours) {
            self.mediators = None;
        }
        let items = before.map_or_else(|| Recent::new(TABLE_SIZE), |before| before.items);
        let neighbour = Neighbour { address, lost_at, status, neighbours, chose_me, items };
        self.neighbours.insert(address.node, neighbour);
    }

    /// Forgets the neighbours that have fallen silent, and describes the rest.
    pub(super) fn beacon(&mut self, me: NodeId, now: Time, status: Status) -> Signal {
        if self.neighbours.extract_if(.., |_, neighbour| neighbour.lost_at <= now).count() > 0 {
            self.mediators = None;
        }
        let lists = self.neighbours.iter().map(|(&node, known)| (node, &known.neighbours[..]));
        let mediators =
            self.mediators.get_or_insert_with(|| importance::mediators(me, lists.collect()));
        let neighbours = self.neighbours.keys().copied().collect();
        Signal::Beacon { status, neighbours, mediators: mediators.clone() }
    }

    /// Whether there is a 2-hop neighbour, and so a mediator to ask.
    pub(super) fn has_mediators(&self, me: NodeId) -> bool {
        let beyond = |node: &NodeId| *node != me && !self.neighbours.contains_key(node);
        self.neighbours.values().any(|neighbour| neighbour.neighbours.iter().any(beyond))
    }

    pub(super) fn mediates_for(&self, node: NodeId) -> bool {
        self.neighbours.get(&node).is_some_and(|neighbour| neighbour.chose_me)
    }

    fn is_mediator(&self) -> bool {
        self.neighbours.values().any(|neighbour| neighbour.chose_me)
    }

    pub(super) fn on_index(
        &mut self,
        from: NodeId,
        status: Status,
        cached: Option<(ItemId, Time)>,
    ) {
        let is_mediator = self.is_mediator();
        let Some(neighbour) = self.neighbours.get_mut(&from) else { return };
        neighbour.status = status;
        if let Some((item, expires)) = cached.filter(|_| is_mediator) {
            neighbour.items.insert(item, expires);
        }
    }

    pub(super) fn on_dropped(&mut self, from: NodeId, item: ItemId) {
        if let Some(neighbour) = self.neighbours.get_mut(&from) {
            neighbour.items.remove(item);
        }
    }

    /// For a mediator: the strongest neighbour that caches `item`.
    pub(super) fn holder(&self, item: ItemId, now: Time, except: &[NodeId]) -> Option<Candidate> {
        let holds = |known: &Neighbour| known.items.get(item).is_some_and(|&expires| now < expires);
        self.strongest_that(holds, except)
    }

    /// For a mediator: the strongest neighbour with `room`.
    pub(super) fn host(&self, room: u64, except: &[NodeId]) -> Option<Candidate> {
        self.strongest_that(|known| known.status.room >= room, except)
    }

    fn strongest_that(
        &self,
        suits: impl Fn(&Neighbour) -> bool,
        except: &[NodeId],
    ) -> Option<Candidate> {
        let allowed =
            self.neighbours.values().filter(|known| !except.contains(&known.address.node));
        let suited = allowed.filter(|known| suits(known));
        strongest(suited.map(|known| (known.address, known.status.energy)))
            .filter(|_| self.is_mediator())
    }

    #[cfg(test)]
    pub(super) fn mediators(&self) -> Vec<u32> {
        self.mediators.as_ref().expect("the view has settled").iter().map(|node| node.0).collect()
    }
}
