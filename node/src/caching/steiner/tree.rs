//! The server's record of one item's caches. Their links never cost more than the budget.

use std::collections::{BTreeMap, BTreeSet};

use motecache_common::{Address, NodeId, Time};

use super::messages::{Estimate, Probe};

pub(super) struct Tree {
    root: NodeId,
    budget: u32,
    members: BTreeMap<NodeId, Member>,
    /// Sensors that have become or ceased to be members, or whose children have changed.
    changed: BTreeMap<NodeId, Address>,
}

struct Member {
    address: Address,
    parent: NodeId,
    hops: u32,
    benefit: f64,
    heard_at: Time,
}

impl Tree {
    pub(super) fn new(root: NodeId, budget: u32) -> Self {
        Self { root, budget, members: BTreeMap::new(), changed: BTreeMap::new() }
    }

    fn cost(&self) -> u64 {
        self.members.values().map(|member| u64::from(member.hops)).sum()
    }

    pub(super) fn remaining(&self) -> u32 {
        u64::from(self.budget).saturating_sub(self.cost()) as u32
    }

    pub(super) fn contains(&self, node: NodeId) -> bool {
        node == self.root || self.members.contains_key(&node)
    }

    pub(super) fn children(&self, parent: NodeId) -> Vec<Address> {
        let below = self.members.values().filter(|member| member.parent == parent);
        below.map(|member| member.address).collect()
    }

    /// The sensors that must be told of a change.
    pub(super) fn take_changed(&mut self) -> Vec<Address> {
        std::mem::take(&mut self.changed).into_values().collect()
    }

    fn mark(&mut self, node: NodeId) {
        self.changed.extend(self.members.get(&node).map(|member| (node, member.address)));
    }

    /// Takes a new cache if it fits the budget.
    pub(super) fn admit(
        &mut self,
        now: Time,
        address: Address,
        parent: NodeId,
        estimate: Estimate,
    ) -> bool {
        let hops = estimate.hops;
        let fits =
            !self.contains(address.node) && self.contains(parent) && hops <= self.remaining();
        if fits {
            let benefit = f64::from(estimate.requests) * f64::from(hops);
            self.members
                .insert(address.node, Member { address, parent, hops, benefit, heard_at: now });
            self.mark(parent);
        }
        fits
    }

    /// Returns whether the cache's link has changed.
    pub(super) fn on_probe(&mut self, now: Time, cache: Address, probe: &Probe) -> bool {
        let children = self.children(cache.node);
        let nearer = probe.nearer.filter(|link| self.may_adopt(link.to.node, cache.node));
        let Some(member) = self.members.get_mut(&cache.node) else {
            self.changed.insert(cache.node, cache);
            return false;
        };
        let before = (member.parent, member.hops);
        let moved = member.address != cache;
        (member.address, member.heard_at) = (cache, now);
        if probe.parent.to.node == member.parent {
            member.hops = probe.parent.hops;
        }
        if let Some(link) = nearer.filter(|link| link.hops < member.hops) {
            (member.parent, member.hops) = (link.to.node, link.hops);
        }
        let after = (member.parent, member.hops);
        if moved || after.0 != before.0 {
            self.mark(before.0);
            self.mark(after.0);
        }
        if !children.iter().map(|child| &child.node).eq(&probe.children) {
            self.mark(cache.node);
        }
        self.trim();
        after != before
    }

    /// Whether `parent` is in the tree, and not below `child`.
    fn may_adopt(&self, parent: NodeId, child: NodeId) -> bool {
        let above = |node: &NodeId| self.members.get(node).map(|member| member.parent);
        self.contains(parent)
            && !std::iter::successors(Some(parent), above).any(|node| node == child)
    }

    /// Removes the caches last heard of before `since`. Returns whether there were any.
    pub(super) fn drop_silent(&mut self, since: Time) -> bool {
        let silent = self.members.iter().filter(|(_, member)| member.heard_at < since);
        let silent: Vec<_> = silent.map(|(&node, _)| node).collect();
        silent.iter().for_each(|&node| self.remove(node));
        self.trim();
        !silent.is_empty()
    }

    /// Its children go to its parent, at the cost of both links until they report the real one.
    fn remove(&mut self, node: NodeId) {
        self.mark(node);
        let Some(gone) = self.members.remove(&node) else { return };
        for orphan in self.members.values_mut().filter(|member| member.parent == node) {
            (orphan.parent, orphan.hops) = (gone.parent, orphan.hops + gone.hops);
        }
        self.mark(gone.parent);
    }

    /// Discards the leaves that give least for their cost, until the rest fits.
    fn trim(&mut self) {
        while self.cost() > u64::from(self.budget) {
            let parents: BTreeSet<_> = self.members.values().map(|member| member.parent).collect();
            let worth = |member: &Member| member.benefit / f64::from(member.hops);
            let leaves = self.members.iter().filter(|(node, _)| !parents.contains(node));
            let Some((&worst, _)) = leaves.min_by(|a, b| worth(a.1).total_cmp(&worth(b.1))) else {
                return;
            };
            self.remove(worst);
        }
    }
}
