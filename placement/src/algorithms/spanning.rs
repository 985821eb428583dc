//! The minimum spanning tree of the distance graph over a server and its caches: the length that
//! `greedy-steiner` charges for an update.

use std::borrow::Cow;

use rayon::prelude::*;

use crate::cover::highest;
use crate::graph::{Sets, total};
use crate::instance::Instance;

/// Members joined by links of the lightest weight. No new member can shorten such a link, so they
/// count as one, which leaves few groups when weights are hops.
struct Group<'a> {
    members: Vec<usize>,
    /// From the nearest member to every node.
    distance: Cow<'a, [f64]>,
}

pub(super) struct Spanning<'a> {
    instance: &'a Instance<'a>,
    groups: Vec<Group<'a>>,
    /// The tree over the groups as (child, parent, length), children before their parents.
    edges: Vec<(usize, usize, f64)>,
    /// The distance between each group and every earlier one.
    gaps: Vec<Vec<f64>>,
}

impl<'a> Spanning<'a> {
    /// The members must be distinct and in reach of each other.
    pub(super) fn new(instance: &'a Instance, members: impl Iterator<Item = usize>) -> Self {
        let graph = &instance.graph;
        let mut is_member = vec![false; graph.nodes()];
        members.for_each(|node| is_member[node] = true);
        let members = || (0..graph.nodes()).filter(|&node| is_member[node]);
        let mut sets = Sets::new(graph.nodes());
        for node in members() {
            for &(next, weight) in graph.neighbours(node) {
                if is_member[next] && weight == graph.lightest {
                    sets.join(node, next);
                }
            }
        }
        let mut lists = vec![Vec::new(); graph.nodes()];
        members().for_each(|node| lists[sets.find(node)].push(node));
        lists.retain(|list| !list.is_empty());
        let groups: Vec<Group> =
            lists.into_par_iter().map(|list| Group::new(instance, list)).collect();
        let mut spanning =
            Self { instance, groups: Vec::new(), edges: Vec::new(), gaps: Vec::new() };
        groups.into_iter().for_each(|group| spanning.push(group));
        spanning.connect();
        spanning
    }

    pub(super) fn length(&self) -> f64 {
        let inner_links: usize = self.groups.iter().map(|group| group.members.len() - 1).sum();
        let inner =
            if inner_links == 0 { 0.0 } else { inner_links as f64 * self.instance.graph.lightest };
        inner + total(self.edges.iter().map(|edge| edge.2))
    }

    pub(super) fn add(&mut self, node: usize) {
        let mut joined = Group::new(self.instance, vec![node]);
        for index in (0..self.groups.len()).rev() {
            if self.groups[index].distance[node] <= self.instance.graph.lightest {
                let group = self.groups.remove(index);
                self.gaps.remove(index);
                self.gaps[index..].iter_mut().for_each(|gaps| _ = gaps.remove(index));
                joined.members.extend(group.members);
                let pairs = joined.distance.to_mut().iter_mut().zip(group.distance.iter());
                pairs.for_each(|(distance, other)| *distance = distance.min(*other));
            }
        }
        self.push(joined);
        self.connect();
    }

    fn push(&mut self, group: Group<'a>) {
        let gap = |other: &Group| {
            other.members.iter().map(|&node| group.distance[node]).fold(f64::INFINITY, f64::min)
        };
        self.gaps.push(self.groups.iter().map(gap).collect());
        self.groups.push(group);
    }

    /// Prim's algorithm, from group 0.
    fn connect(&mut self) {
        let mut waiting: Vec<_> =
            (1..self.groups.len()).map(|group| (group, 0, self.gaps[group][0])).collect();
        self.edges.clear();
        while let Some((index, _)) = highest(waiting.iter().map(|edge| -edge.2).enumerate()) {
            let edge = waiting.swap_remove(index);
            for (group, parent, length) in &mut waiting {
                let gap = self.gaps[edge.0.max(*group)][edge.0.min(*group)];
                if gap < *length {
                    (*parent, *length) = (edge.0, gap);
                }
            }
            self.edges.push(edge);
        }
        self.edges.reverse();
    }

    /// How much longer the tree would be with each of `nodes` as a member. It may be shorter.
    pub(super) fn added_lengths(&self, nodes: &[usize]) -> Vec<f64> {
        nodes.par_chunks(128).flat_map_iter(|nodes| self.added_lengths_of_few(nodes)).collect()
    }

    /// Links the new node to every group. Each tree edge then closes one cycle, whose longest
    /// edge goes. `longest` is the longest edge on the way from a group to the new node.
    fn added_lengths_of_few(&self, nodes: &[usize]) -> Vec<f64> {
        let count = nodes.len();
        let mut longest = Vec::with_capacity(self.groups.len() * count);
        for group in &self.groups {
            longest.extend(nodes.iter().map(|&node| group.distance[node]));
        }
        let mut added = vec![0.0; count];
        for &(child, parent, length) in &self.edges {
            for (index, added) in added.iter_mut().enumerate() {
                let (below, above) = (longest[child * count + index], parent * count + index);
                *added += below.min(length) - length;
                longest[above] = longest[above].min(below.max(length));
            }
        }
        added.iter().zip(&longest).map(|(added, at_root)| added + at_root).collect()
    }
}

impl<'a> Group<'a> {
    fn new(instance: &'a Instance, members: Vec<usize>) -> Self {
        let distance = match members[..] {
            [node] => Cow::from(&instance.view(node).distance),
            _ => instance.graph.paths(members.iter().copied()).distance.into(),
        };
        Self { members, distance }
    }
}
