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
    let mut total = vec![0.0; nodes];
    for source in NodeId::all(nodes) {
        let (mut depth, mut order) = (vec![0_u32; nodes], Vec::new());
        graph.breadth_first(source, |node, parent| {
            depth[node.index()] = depth[parent.index()] + 1;
            order.push(node.index());
        });
        let parents = |node: usize| {
            let (depth, neighbours) = (&depth, graph.neighbours(NodeId(node as u32)).iter());
            neighbours
                .map(|other| other.index())
                .filter(move |&other| depth[other] + 1 == depth[node])
        };
        let (mut paths, mut dependency) = (vec![0.0; nodes], vec![0.0; nodes]);
        paths[source.index()] = 1.0;
        for &node in &order {
            paths[node] = parents(node).map(|parent| paths[parent]).sum();
        }
        for &node in order.iter().rev() {
            let per_path = (1.0 + dependency[node]) / paths[node];
            parents(node).for_each(|parent| dependency[parent] += paths[parent] * per_path);
            total[node] += dependency[node];
        }
    }
    total
}

/// `lists` has each of `me`'s neighbours with its own neighbours.
fn local_importance(me: NodeId, lists: &[(NodeId, &[NodeId])]) -> BTreeMap<NodeId, f64> {
    let links = lists.iter().flat_map(|&(neighbour, list)| {
        list.iter().chain([&me]).map(move |&other| (neighbour, other))
    });
    let nodes = Vec::from_iter(links.clone().flat_map(|(a, b)| [a, b]).collect::<BTreeSet<_>>());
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
