//! The server's record of one item's caches. Their links never cost more than the budget.

use std::cmp::Reverse;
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

    pub(super) fn longest_link(&self) -> u32 {
        self.members.values().map(|member| member.hops).max().unwrap_or(0)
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

    /// Returns whether a link has changed.
    pub(super) fn on_probe(&mut self, now: Time, cache: Address, probe: &Probe) -> bool {
        let children = self.children(cache.node);
        let Some(member) = self.members.get_mut(&cache.node) else {
            self.changed.insert(cache.node, cache);
            return false;
        };
        let (parent, hops, moved) = (member.parent, member.hops, member.address != cache);
        (member.address, member.heard_at) = (cache, now);
        if probe.parent.to.node == parent {
            member.hops = probe.parent.hops;
        }
        let mut has_changed = member.hops != hops;
        if moved {
            self.mark(parent);
        }
        if !children.iter().map(|child| &child.node).eq(&probe.children) {
            self.mark(cache.node);
        }
        for link in &probe.shortcuts {
            has_changed |= self.take_shortcut(cache.node, link.to.node, link.hops);
        }
        self.trim();
        has_changed
    }

    /// The members from `node` up to the root.
    fn path_up(&self, node: NodeId) -> Vec<NodeId> {
        let above = |node: &NodeId| self.members.get(node).map(|member| member.parent);
        std::iter::successors(Some(node), above).take_while(|&node| node != self.root).collect()
    }

    /// Puts a link in place of the longest one on the circle that it closes, if that is longer. The
    /// paper's cost is that of the minimum spanning tree, which this leads to. Returns whether it did.
    fn take_shortcut(&mut self, a: NodeId, b: NodeId, hops: u32) -> bool {
        if !self.contains(a) || !self.contains(b) {
            return false;
        }
        let (mut from_a, mut from_b) = (self.path_up(a), self.path_up(b));
        while from_a.pop_if(|top| Some(&*top) == from_b.last()).is_some() {
            from_b.pop();
        }
        // What lies below the longest link is turned round, and hung from the shortcut's other end.
        let sides = [(&from_a, b), (&from_b, a)].into_iter();
        let cuts = sides.flat_map(|(path, end)| (1..=path.len()).map(move |up| (&path[..up], end)));
        let cost = |below: &[NodeId]| self.members[&below[below.len() - 1]].hops;
        let longest = cuts.min_by_key(|(below, _)| (Reverse(cost(below)), below.len()));
        let Some((below, other_end)) = longest.filter(|(below, _)| cost(below) > hops) else {
            return false;
        };
        let mut link = (other_end, hops);
        self.mark(other_end);
        for node in below {
            let member = self.members.get_mut(node).expect("it is on a path of the tree");
            let (old_parent, old_hops) = (member.parent, member.hops);
            ((member.parent, member.hops), link) = (link, (*node, old_hops));
            self.mark(old_parent);
        }
        if below.len() > 1 {
            self.mark(below[0]);
        }
        true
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
