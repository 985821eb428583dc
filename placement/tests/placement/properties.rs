//! What must hold for every problem, tried on seeded ones.

use std::f64::consts::E;

use motecache_placement::UpdateModel::{Steiner, Unicast};
use motecache_placement::*;

use crate::brute::{budgets, item_cost, optimum, space, spanning_length};
use crate::place;
use crate::plain::{distances, plain_cga};
use crate::random::Maker;

const SLACK: f64 = 1e-9;

fn bound(problem: &Problem, model: UpdateModel, effort: u32) -> f64 {
    lower_bound(problem, model, &Options { effort, ..Options::default() }).unwrap()
}

fn cost(problem: &Problem, caches: &[Vec<usize>]) -> f64 {
    let distance = distances(problem);
    caches
        .iter()
        .enumerate()
        .map(|(item, caches)| item_cost(problem, &distance, item, caches))
        .sum()
}

/// The answers of all algorithms that apply.
fn answers(problem: &Problem) -> Vec<(Algorithm, Placement)> {
    let solved = Algorithm::ALL.into_iter().filter_map(|algorithm| {
        match solve(problem, algorithm, &Options::default()) {
            Err(Error::NeedsBudget { .. } | Error::TreeHasCycle { .. }) => None,
            result => Some((algorithm, result.unwrap())),
        }
    });
    solved.collect()
}

fn assert_share_of_optimum(problem: &Problem, algorithm: Algorithm, share: f64) {
    let found = place(problem, algorithm);
    let most = found.uncached_cost - optimum(problem, Unicast);
    assert!(found.uncached_cost - found.cost() >= share * most - SLACK, "{algorithm}: {problem:?}");
}

#[test]
fn tree_dp_is_optimal_and_the_bound_proves_it() {
    for seed in 0..150 {
        let problem = Maker::tree(seed, 9, 1 + seed as usize % 5 / 4).budget().build();
        let best = optimum(&problem, Steiner);
        for algorithm in [Algorithm::TreeDp, Algorithm::DpSpt, Algorithm::DpSteiner] {
            assert!((place(&problem, algorithm).cost() - best).abs() < SLACK, "seed {seed}");
        }
        assert!((bound(&problem, Steiner, 0) - best).abs() < SLACK, "seed {seed}");
    }
}

#[test]
fn cga_has_half_the_optimal_benefit_or_a_quarter_with_unequal_sizes() {
    for seed in 0..100 {
        assert_share_of_optimum(&Maker::graph(seed, 5, 3).slots().build(), Algorithm::Cga, 0.5);
        assert_share_of_optimum(&Maker::graph(seed, 5, 3).bytes().build(), Algorithm::Cga, 0.25);
    }
}

#[test]
fn the_unicast_greedies_keep_their_guarantees() {
    for seed in 0..100 {
        let problem = Maker::graph(seed, 8, 1).budget().build();
        assert_share_of_optimum(&problem, Algorithm::GreedyImproved, (1.0 - 1.0 / E) / 2.0);
        // Theorem 1 is about a budget that the greedy's picks use up with none passed over.
        let picks = plain_greedy(&crate::with_hops(&problem, 1e9), Unicast);
        let from_server = &distances(&problem)[problem.items[0].server];
        let spent = picks.iter().take(1 + seed as usize % 4).map(|&node| from_server[node]).sum();
        assert_share_of_optimum(
            &crate::with_hops(&problem, spent),
            Algorithm::Greedy,
            1.0 - 1.0 / E,
        );
    }
}

#[test]
fn lazy_cga_equals_the_plain_loop() {
    for seed in 0..120 {
        let maker = Maker::graph(seed, 14, 6);
        let maker = if seed % 5 < 2 { maker.slots() } else { maker.bytes() };
        let problem = if seed % 7 < 3 { maker.setup_costs() } else { maker }.build();
        let (sizes, room) = space(&problem);
        let [fitting, last] = plain_cga(&problem, &sizes, &room);
        let expected =
            if cost(&problem, &last) < cost(&problem, &fitting) { last } else { fitting };
        assert_eq!(place(&problem, Algorithm::Cga).caches, expected, "seed {seed}");
    }
}

/// Algorithms 1 and 3 with every cost worked out afresh. Returns the picks in order.
fn plain_greedy(problem: &Problem, model: UpdateModel) -> Vec<usize> {
    let (distance, server) = (distances(problem), problem.items[0].server);
    let update_cost = |caches: &[usize]| match model {
        Unicast => caches.iter().map(|&node| distance[server][node]).sum(),
        Steiner => spanning_length(&distance, &[&[server], caches].concat()),
    };
    let (budget, mut caches) = (budgets(problem)[0], Vec::new());
    loop {
        let mut best = ((false, 0.0), None);
        for node in 0..problem.nodes {
            let more = [&caches[..], &[node]].concat();
            let gain =
                item_cost(problem, &distance, 0, &caches) - item_cost(problem, &distance, 0, &more);
            let added = update_cost(&more) - update_cost(&caches);
            let rank = if added <= 0.0 { (true, gain) } else { (false, gain / added) };
            if gain > 0.0 && update_cost(&more) <= budget && rank > best.0 {
                best = (rank, Some(node));
            }
        }
        let Some(node) = best.1 else { return caches };
        caches.push(node);
    }
}

#[test]
fn the_budget_greedies_equal_their_plain_loops() {
    // Even seeds have whole rates, which keeps ties exact.
    for seed in (0..120).step_by(2) {
        let problem = Maker::graph(seed, 16, 1).budget().build();
        for (algorithm, model) in
            [(Algorithm::Greedy, Unicast), (Algorithm::GreedySteiner, Steiner)]
        {
            let mut expected = plain_greedy(&problem, model);
            expected.sort_unstable();
            assert_eq!(place(&problem, algorithm).caches[0], expected, "{algorithm}, seed {seed}");
        }
    }
}

/// Walks an item's update tree, checks that it reaches every cache, and counts the hops.
fn hops_per_update(problem: &Problem, placement: &Placement, item: usize) -> f64 {
    let mut depth = vec![None; problem.nodes];
    depth[problem.items[item].server] = Some(0.0);
    let mut length = 0.0;
    for &TreeLink { node, parent } in &placement.update_trees[item] {
        let links = problem
            .links
            .iter()
            .filter(|link| [(node, parent), (parent, node)].contains(&(link.a, link.b)));
        let weight = links.map(|link| link.weight).reduce(f64::min).expect("a link of the network");
        assert_eq!(depth[node], None);
        depth[node] = Some(depth[parent].expect("parents come first") + weight);
        length += weight;
    }
    let unicast =
        placement.caches[item].iter().map(|&node| depth[node].expect("in the tree")).sum();
    if placement.update_model == Unicast { unicast } else { length }
}

fn assert_feasible(problem: &Problem, placement: &Placement, case: &str) {
    let (sizes, mut free) = space(problem);
    let mut update_cost = 0.0;
    for (item, budget) in budgets(problem).into_iter().enumerate() {
        let caches = &placement.caches[item];
        assert!(caches.is_sorted_by(|a, b| a < b), "{case}");
        assert!(!caches.contains(&problem.items[item].server), "{case}");
        caches
            .iter()
            .for_each(|&node| free[node] = free[node].checked_sub(sizes[item]).expect(case));
        let hops = hops_per_update(problem, placement, item);
        assert!(hops <= budget + SLACK, "{case}");
        update_cost += hops;
    }
    assert!((placement.update_cost - update_cost).abs() < SLACK, "{case}");
    assert!((placement.cost() - cost(problem, &placement.caches)).abs() < SLACK, "{case}");
    assert!(placement.cost() <= placement.uncached_cost + SLACK, "{case}");
}

#[test]
fn every_answer_is_feasible_costs_what_it_says_and_does_not_beat_best() {
    for seed in 0..120 {
        let shape = if seed % 5 == 0 { Maker::tree } else { Maker::graph };
        let problem = shape(seed, 12, 1 + seed as usize % 4).anything().build();
        let answers = answers(&problem);
        let (_, best) = answers.last().unwrap();
        for (algorithm, placement) in &answers {
            let case = format!("{algorithm}, seed {seed}");
            assert_feasible(&problem, placement, &case);
            assert!(
                *algorithm == Algorithm::Weber || best.cost() <= placement.cost() + SLACK,
                "{case}"
            );
        }
    }
}

#[test]
fn the_bound_never_exceeds_the_optimum_wherever_it_stops() {
    let (mut possible, mut allowed) = (0.0, 0.0);
    for seed in 0..150 {
        let (nodes, items) = [(8, 1), (6, 2), (5, 3), (7, 1), (4, 4)][seed as usize % 5];
        let problem = Maker::graph(seed, nodes, items).anything().build();
        let uncached = cost(&problem, &vec![Vec::new(); items]);
        for model in [Unicast, Steiner] {
            let best = optimum(&problem, model);
            let bounds = [0, 3, 60].map(|effort| bound(&problem, model, effort));
            assert!(
                bounds.is_sorted() && bounds[2] <= best * (1.0 + 1e-15),
                "seed {seed}: {bounds:?} {best}"
            );
            possible += uncached - best;
            allowed += uncached - bounds[2];
        }
    }
    // A bound of zero would be valid too.
    assert!(possible > 0.85 * allowed, "{possible} of {allowed}");
}

#[test]
fn local_search_closes_half_the_gap_that_the_greedies_leave() {
    for limit in [Maker::slots, Maker::bytes, Maker::budget] {
        let (mut greedy_gap, mut best_gap) = (0.0, 0.0);
        for seed in 0..60 {
            let problem = limit(Maker::graph(seed, 5, 3)).build();
            let problem = match problem.budget {
                Some(_) => Maker::graph(seed, 9, 1).setup_costs().budget().build(),
                None => problem,
            };
            let mut costs: Vec<f64> =
                answers(&problem).iter().map(|answer| answer.1.cost()).collect();
            let optimum = optimum(&problem, Steiner);
            best_gap += costs.pop().unwrap() - optimum;
            greedy_gap += costs.into_iter().fold(f64::INFINITY, f64::min) - optimum;
        }
        assert!(best_gap < greedy_gap / 2.0, "{best_gap} of {greedy_gap}");
    }
}

#[test]
fn nearest_copies_match_all_pairs_distances() {
    for seed in 0..30 {
        let problem = Maker::graph(seed, 15, 1).build();
        let distance = distances(&problem);
        let caches = vec![11, 3, 7];
        let table = nearest_copies(&problem, std::slice::from_ref(&caches)).unwrap();
        for (from, found) in distance.iter().zip(&table[0]) {
            let copies = caches.iter().copied().chain([problem.items[0].server]);
            let node = copies.min_by(|&a, &b| from[a].total_cmp(&from[b]).then(a.cmp(&b))).unwrap();
            assert_eq!(*found, Some(NearestCopy { node, distance: from[node] }));
        }
    }
}

#[test]
fn results_do_not_depend_on_the_thread_count() {
    let problems = [
        Maker::graph(5, 30, 12).bytes().setup_costs().build(),
        crate::with_hops(&Maker::graph(3, 150, 2).build(), 8.0),
    ];
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| {
            problems.each_ref().map(|problem| (answers(problem), bound(problem, Steiner, 20)))
        })
    };
    assert_eq!(on(1), on(5));
}
