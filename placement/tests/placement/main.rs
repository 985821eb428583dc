//! The solvers against hand-worked cases, brute force and the plain greedy loop.

mod bad_input;
mod brute;
mod by_hand;
mod plain;
mod properties;
mod random;

use motecache_placement::*;

/// One item of one byte, served by node 0, on links of one hop.
fn network(nodes: usize, links: &[(usize, usize)], rates: &[(usize, f64)]) -> Problem {
    Problem {
        nodes,
        links: links.iter().map(|&(a, b)| Link::hop(a, b)).collect(),
        items: vec![Item { server: 0, size: 1, update_rate: 0.0 }],
        demand: rates.iter().map(|&(node, rate)| Demand { node, item: 0, rate }).collect(),
        ..Problem::default()
    }
}

/// Node i lies at (i, 0).
fn line(nodes: usize, rates: &[(usize, f64)]) -> Problem {
    let links: Vec<_> = (1..nodes).map(|node| (node - 1, node)).collect();
    let positions = Some((0..nodes).map(|node| [node as f64, 0.0]).collect());
    Problem { positions, ..network(nodes, &links, rates) }
}

fn with_hops(problem: &Problem, hops: f64) -> Problem {
    Problem { budget: Some(Budget::Hops(hops)), ..problem.clone() }
}

fn place(problem: &Problem, algorithm: Algorithm) -> Placement {
    solve(problem, algorithm, &Options::default()).unwrap()
}
