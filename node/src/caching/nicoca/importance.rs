//! Node importance, and the choice of mediators by it.

use std::collections::{BTreeMap, BTreeSet};

use motecache_common::{Graph, NodeId};

/// NICoCa's importance of each node: its betweenness centrality, over ordered pairs of nodes.
///
/// With a `viewer` it is what that sensor works out from beacons, which show it the links of its
/// neighbours and no others. Nodes outside that view get zero.
pub fn node_importance(graph: &Graph, viewer: Option<NodeId>) -> Vec<f64> {
    let Some(viewer) = viewer else { return betweenness(graph) };
    let lists = graph.neighbours(viewer).iter().map(|&node| (node, graph.neighbours(node)));
    let local = local_importance(viewer, &lists.collect::<Vec<_>>());
    NodeId::all(graph.node_count()).map(|node| local.get(&node).copied().unwrap_or(0.0)).collect()
}

/// Brandes, "A Faster Algorithm for Betweenness Centrality".
fn betweenness(graph: &Graph) -> Vec<f64> {
    let nodes = graph.node_count();
    let (mut total, mut paths, mut dependency) =
        (vec![0.0; nodes], vec![0.0; nodes], vec![0.0; nodes]);
    let (mut depth, mut order, mut steps) = (vec![0; nodes], Vec::new(), Vec::new());
    for source in 0..nodes {
        depth.fill(usize::MAX);
        paths.fill(0.0);
        dependency.fill(0.0);
        (depth[source], paths[source]) = (0, 1.0);
        order.clear();
        order.push(source);
        for next in 0.. {
            // Once all are found, the farthest lead nowhere. In a dense view they are most of it.
            let leads_on =
                |&&node: &&usize| order.len() < nodes || depth[node] < depth[order[nodes - 1]];
            let Some(&parent) = order.get(next).filter(leads_on) else { break };
            let below = depth[parent] + 1;
            for node in graph.neighbours(NodeId(parent as u32)).iter().map(|node| node.index()) {
                if depth[node] == usize::MAX {
                    depth[node] = below;
                    order.push(node);
                }
                if depth[node] == below {
                    paths[node] += paths[parent];
                    steps.push((parent, node));
                }
            }
        }
        for (parent, node) in steps.drain(..).rev() {
            dependency[parent] += paths[parent] / paths[node] * (1.0 + dependency[node]);
        }
        order[1..].iter().for_each(|&node| total[node] += dependency[node]);
    }
    total
}

/// `lists` has each of `me`'s neighbours with its own neighbours.
fn local_importance(me: NodeId, lists: &[(NodeId, &[NodeId])]) -> BTreeMap<NodeId, f64> {
    let links = lists.iter().flat_map(|&(neighbour, list)| {
        list.iter().chain([&me]).map(move |&other| (neighbour, other))
    });
    let mut nodes = Vec::new();
    for node in
        lists.iter().map(|&(neighbour, _)| neighbour).chain(links.clone().map(|(_, other)| other))
    {
        if let Err(place) = nodes.binary_search(&node) {
            nodes.insert(place, node);
        }
    }
    let local = |node| NodeId(nodes.partition_point(|&other| other < node) as u32);
    let view = Graph::from_links(nodes.len(), links.map(|(a, b)| (local(a), local(b))));
    nodes.iter().copied().zip(betweenness(&view)).collect()
}

/// Takes neighbours by falling importance, and keeps each that covers a new 2-hop node.
pub(super) fn mediators(me: NodeId, mut lists: Vec<(NodeId, &[NodeId])>) -> Vec<NodeId> {
    let importance = local_importance(me, &lists);
    // Rounding keeps the order of summation from deciding between equals.
    lists.sort_by_key(|(node, _)| (-(importance[node] * 1e6).round() as i64, *node));
    let mut covered: BTreeSet<_> = lists.iter().map(|&(node, _)| node).chain([me]).collect();
    lists.retain(|(_, list)| {
        let before = covered.len();
        covered.extend(*list);
        covered.len() > before
    });
    lists.into_iter().map(|(node, _)| node).collect()
}
