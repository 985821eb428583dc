//! The centralized greedy as printed, and distances by Floyd and Warshall. They share no code
//! with the crate. The benchmark uses them too.

use motecache_placement::{Link, Problem};

pub(crate) fn distances(problem: &Problem) -> Vec<Vec<f64>> {
    let nodes = problem.nodes;
    let mut distance = vec![vec![f64::INFINITY; nodes]; nodes];
    (0..nodes).for_each(|node| distance[node][node] = 0.0);
    for &Link { a, b, weight } in &problem.links {
        distance[a][b] = distance[a][b].min(weight);
        distance[b][a] = distance[a][b];
    }
    for via in 0..nodes {
        let onward = distance[via].clone();
        for row in &mut distance {
            let to_via = row[via];
            row.iter_mut().zip(&onward).for_each(|(known, rest)| *known = known.min(to_via + rest));
        }
    }
    distance
}

/// Works out the benefit of every item at every node with space, at every step. Returns the copies
/// that fit, and those that overflowed their node.
pub(crate) fn plain_cga(problem: &Problem, sizes: &[u64], room: &[u64]) -> [Vec<Vec<usize>>; 2] {
    let distance = distances(problem);
    // For each item its clients, as (node, rate, distance to the nearest copy).
    let mut clients = vec![Vec::new(); sizes.len()];
    for demand in &problem.demand {
        let to_server = distance[demand.node][problem.items[demand.item].server];
        clients[demand.item].push((demand.node, demand.rate, to_server));
    }
    let mut used = vec![0; problem.nodes];
    let mut answers = [vec![Vec::new(); sizes.len()], vec![Vec::new(); sizes.len()]];
    loop {
        let mut best = (0.0, None);
        for (item, &size) in sizes.iter().enumerate() {
            for node in (0..problem.nodes).filter(|&at| used[at] < room[at] && size <= room[at]) {
                let mut benefit = -problem.setup_costs.get(node).unwrap_or(&0.0);
                for &(client, rate, nearest) in &clients[item] {
                    benefit += rate * f64::max(nearest - distance[node][client], 0.0);
                }
                if benefit / size as f64 > best.0 {
                    best = (benefit / size as f64, Some((item, node)));
                }
            }
        }
        let Some((item, node)) = best.1 else { break };
        used[node] += sizes[item];
        answers[usize::from(used[node] > room[node])][item].push(node);
        for (client, _, nearest) in &mut clients[item] {
            *nearest = nearest.min(distance[node][*client]);
        }
    }
    answers.iter_mut().flatten().for_each(|caches| caches.sort_unstable());
    answers
}
