//! The optimum, by trying every placement. Sets of nodes are bit masks.

use motecache_placement::*;

use crate::plain::distances;

/// Each item's size and each node's space, in one unit.
pub(crate) fn space(problem: &Problem) -> (Vec<u64>, Vec<u64>) {
    let ones = vec![1; problem.items.len()];
    match &problem.capacity {
        Capacity::Unlimited => (ones, vec![u64::MAX; problem.nodes]),
        Capacity::Items(slots) => (ones, slots.clone()),
        Capacity::Bytes(bytes) => {
            (problem.items.iter().map(|item| item.size).collect(), bytes.clone())
        }
    }
}

pub(crate) fn budgets(problem: &Problem) -> Vec<f64> {
    item_budgets(problem).unwrap().unwrap_or(vec![f64::INFINITY; problem.items.len()])
}

/// Access cost plus set-up cost.
pub(crate) fn item_cost(
    problem: &Problem,
    distance: &[Vec<f64>],
    item: usize,
    caches: &[usize],
) -> f64 {
    let server = problem.items[item].server;
    let access = problem.demand.iter().filter(|demand| demand.item == item).map(|demand| {
        let from = &distance[demand.node];
        demand.rate * caches.iter().map(|&cache| from[cache]).fold(from[server], f64::min)
    });
    access.chain(caches.iter().filter_map(|&cache| problem.setup_costs.get(cache).copied())).sum()
}

/// The minimum spanning tree of the distance graph.
pub(crate) fn spanning_length(distance: &[Vec<f64>], nodes: &[usize]) -> f64 {
    let mut waiting: Vec<(f64, usize)> =
        nodes.iter().map(|&node| (distance[nodes[0]][node], node)).collect();
    let mut length = 0.0;
    while !waiting.is_empty() {
        waiting.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (gap, joined) = waiting.pop().unwrap();
        length += gap;
        waiting.iter_mut().for_each(|(gap, node)| *gap = gap.min(distance[joined][*node]));
    }
    length
}

fn members(set: usize) -> Vec<usize> {
    (0..16).filter(|node| set >> node & 1 == 1).collect()
}

/// The shortest tree over each set: the least spanning tree of any set that contains it.
fn steiner_lengths(distance: &[Vec<f64>]) -> Vec<f64> {
    let mut lengths: Vec<f64> =
        (0..1 << distance.len()).map(|set| spanning_length(distance, &members(set))).collect();
    for set in (0..lengths.len()).rev() {
        for node in 0..distance.len() {
            lengths[set] = lengths[set].min(lengths[set | 1 << node]);
        }
    }
    lengths
}

pub(crate) fn optimum(problem: &Problem, model: UpdateModel) -> f64 {
    let distance = distances(problem);
    let steiner = steiner_lengths(&distance);
    let budgets = budgets(problem);
    let (sizes, mut free) = space(problem);
    let choices_for = |item: usize| {
        let server = problem.items[item].server;
        let update_cost = |set: usize| match model {
            UpdateModel::Unicast => members(set).iter().map(|&node| distance[server][node]).sum(),
            UpdateModel::Steiner => steiner[set | 1 << server],
        };
        let caches = (0..steiner.len())
            .filter(|&set| set >> server & 1 == 0 && update_cost(set) <= budgets[item])
            .map(members);
        caches
            .map(|caches| (item_cost(problem, &distance, item, &caches), sizes[item], caches))
            .collect()
    };
    cheapest(&(0..sizes.len()).map(choices_for).collect::<Vec<_>>(), &mut free)
}

/// Cost, size and caches.
type Choice = (f64, u64, Vec<usize>);

fn cheapest(items: &[Vec<Choice>], free: &mut [u64]) -> f64 {
    let Some((choices, rest)) = items.split_first() else { return 0.0 };
    let mut best = f64::INFINITY;
    for (cost, size, caches) in choices {
        if *cost < best && caches.iter().all(|&node| free[node] >= *size) {
            caches.iter().for_each(|&node| free[node] -= size);
            best = best.min(cost + cheapest(rest, free));
            caches.iter().for_each(|&node| free[node] += size);
        }
    }
    best
}
