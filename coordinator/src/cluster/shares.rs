//! Which agent hosts which sensors: equal shares, with few links between them.

use std::collections::{BTreeSet, VecDeque};

use motecache_common::{Graph, NodeId, Position};

/// Halves the field again and again. Each time it tries a few orders of the sensors, by place and
/// by links, and takes the one whose halves have the fewest links between them.
pub(super) fn divide(graph: &Graph, positions: &[Position], agents: usize) -> Vec<Vec<NodeId>> {
    let mut shares = Vec::new();
    let mut left = vec![(NodeId::all(positions.len()).collect::<Vec<_>>(), agents)];
    while let Some((nodes, agents)) = left.pop() {
        if agents == 1 {
            shares.push(nodes);
            continue;
        }
        let along = |axis: fn(&Position) -> f64| {
            let mut order = nodes.clone();
            let place = |node: &NodeId| axis(&positions[node.index()]);
            order.sort_by(|a, b| place(a).total_cmp(&place(b)));
            order
        };
        let rim = *walk(graph, &nodes, nodes[0], VecDeque::pop_front).last().expect("not empty");
        let orders = [
            along(|at| at.x),
            along(|at| at.y),
            walk(graph, &nodes, rim, VecDeque::pop_front),
            walk(graph, &nodes, rim, VecDeque::pop_back),
        ];
        let middle = nodes.len() * (agents / 2) / agents;
        let cut = |order: &Vec<NodeId>| {
            let far: BTreeSet<_> = order[middle..].iter().collect();
            let reached = order[..middle].iter().flat_map(|&node| graph.neighbours(node));
            reached.filter(|other| far.contains(other)).count()
        };
        let mut near = orders.into_iter().min_by_key(cut).expect("there are orders");
        left.extend([(near.split_off(middle), agents - agents / 2), (near, agents / 2)]);
    }
    shares.iter_mut().for_each(|share| share.sort_unstable());
    shares
}

/// All of `nodes`, breadth first or depth first as `next` has it.
fn walk(
    graph: &Graph,
    nodes: &[NodeId],
    first: NodeId,
    next: fn(&mut VecDeque<NodeId>) -> Option<NodeId>,
) -> Vec<NodeId> {
    let mut unseen: BTreeSet<_> = nodes.iter().copied().filter(|&node| node != first).collect();
    let (mut order, mut frontier) = (Vec::new(), VecDeque::from([first]));
    while let Some(node) = next(&mut frontier).or_else(|| unseen.pop_first()) {
        order.push(node);
        frontier.extend(graph.neighbours(node).iter().filter(|other| unseen.remove(other)));
    }
    order
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The links between shares, which must be even and hold every sensor once.
    fn cut(links: &[(u32, u32)], positions: &[Position], agents: usize) -> usize {
        let nodes = positions.len();
        let graph = Graph::from_links(nodes, links.iter().map(|&(a, b)| (NodeId(a), NodeId(b))));
        let shares = divide(&graph, positions, agents);
        let mut all = shares.concat();
        all.sort_unstable();
        assert!(shares.len() == agents && all.into_iter().eq(NodeId::all(nodes)));
        let even = nodes / agents..=nodes.div_ceil(agents);
        assert!(shares.iter().all(|share| even.contains(&share.len())), "{shares:?}");
        let owner = |node| shares.iter().position(|share| share.contains(&node));
        graph.links().filter(|&(a, b)| owner(a) != owner(b)).count()
    }

    #[test]
    fn a_grid_is_cut_across_its_short_side() {
        let positions: Vec<_> =
            (0..48).map(|node| Position::new(f64::from(node % 12), f64::from(node / 12))).collect();
        let across = (0..48).filter(|node| node % 12 < 11).map(|node| (node, node + 1));
        let links: Vec<_> = across.chain((0..36).map(|node| (node, node + 12))).collect();
        assert_eq!([1, 2, 3, 48].map(|agents| cut(&links, &positions, agents)), [0, 4, 8, 80]);
        (1..=48).for_each(|agents| _ = cut(&links, &positions, agents));
    }

    #[test]
    fn without_positions_the_links_decide() {
        let nowhere = [Position::new(0.0, 0.0); 30];
        let scrambled_line: Vec<_> = (0..29).map(|i| (i * 7 % 30, (i + 1) * 7 % 30)).collect();
        assert_eq!(cut(&scrambled_line, &nowhere, 5), 4);
        let two_islands: Vec<_> = (0..28).map(|node| (node, node + 2)).collect();
        assert_eq!(cut(&two_islands, &nowhere, 2), 0);
    }
}
