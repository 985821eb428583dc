//! Cases small enough to work out on paper.

use std::sync::Mutex;

use motecache_placement::Algorithm::*;
use motecache_placement::*;

use crate::{line, network, place, with_hops};

/// ```text
///           3
///          /
/// 0 - 1 - 2
///          \
///           4
/// ```
fn fork() -> Problem {
    network(5, &[(0, 1), (1, 2), (2, 3), (2, 4)], &[(3, 2.0), (4, 1.0)])
}

/// Items of the given sizes at node 0, which node 1 asks for at the given rates.
fn pair(items: &[(u64, f64)], capacity: Capacity) -> Problem {
    Problem {
        items: items.iter().map(|&(size, _)| Item { server: 0, size, update_rate: 0.0 }).collect(),
        demand: (items.iter().enumerate())
            .map(|(item, &(_, rate))| Demand { node: 1, item, rate })
            .collect(),
        capacity,
        ..line(2, &[])
    }
}

#[test]
fn score_counts_a_shared_link_once_only_under_steiner_updates() {
    let caches = [vec![4, 0, 3, 3]];
    let unicast = score(&fork(), &caches, UpdateModel::Unicast).unwrap();
    assert_eq!(unicast.caches, [[3, 4]]);
    assert_eq!((unicast.access_cost, unicast.uncached_cost, unicast.update_cost), (0.0, 9.0, 6.0));
    let steiner = score(&fork(), &caches, UpdateModel::Steiner).unwrap();
    assert_eq!(steiner.update_cost, 4.0);
    let tree = [(1, 0), (2, 1), (3, 2), (4, 2)].map(|(node, parent)| TreeLink { node, parent });
    assert_eq!(steiner.update_trees, [tree]);
}

#[test]
fn the_budget_is_inclusive() {
    for (hops, cost) in [(1.0, 6.0), (2.0, 3.0), (2.9, 3.0), (3.0, 1.0), (4.0, 0.0)] {
        assert_eq!(place(&with_hops(&fork(), hops), TreeDp).access_cost, cost);
    }
    let mut problem = with_hops(&line(3, &[(2, 1.0)]), 0.3);
    (problem.links[0].weight, problem.links[1].weight) = (0.1, 0.2);
    problem.capacity = Capacity::Items(vec![0, 0, 1]);
    for algorithm in Algorithm::ALL {
        assert_eq!(place(&problem, algorithm).access_cost, 0.0, "{algorithm}");
    }
}

#[test]
fn a_budget_of_zero_places_nothing() {
    for budget in [Budget::Hops(0.0), Budget::Share(0.0)] {
        let problem = Problem { budget: Some(budget), ..line(4, &[(3, 0.5)]) };
        for algorithm in Algorithm::ALL {
            let placement = place(&problem, algorithm);
            assert_eq!(placement.caches, [[]]);
            assert_eq!(format!("{} {}", placement.access_cost, placement.update_cost), "1.5 0");
            let bound = lower_bound(&problem, placement.update_model, &Options::default()).unwrap();
            assert_eq!((bound, placement.certified_share(bound)), (1.5, 1.0));
        }
    }
}

#[test]
fn problems_with_nothing_to_do_cost_nothing() {
    let empty = Problem { positions: Some(Vec::new()), ..Problem::default() };
    for problem in [empty, line(1, &[(0, 1.0)]), line(3, &[])] {
        let problem = with_hops(&problem, 2.0);
        for algorithm in Algorithm::ALL {
            assert_eq!(place(&problem, algorithm).cost(), 0.0);
        }
        assert_eq!(lower_bound(&problem, UpdateModel::Steiner, &Options::default()), Ok(0.0));
    }
}

#[test]
fn each_server_splits_its_budget_by_demand() {
    let mut problem = line(9, &[(8, 5.0)]);
    problem.items.extend([0, 0, 8].map(|server| Item { server, size: 1, update_rate: 0.0 }));
    problem.demand.push(Demand { node: 2, item: 1, rate: 3.0 });
    problem.demand.push(Demand { node: 4, item: 3, rate: 1.0 });
    assert_eq!(item_budgets(&problem), Ok(None));
    // 6.25 and 3.75, and nobody asks for item 2.
    assert_eq!(item_budgets(&with_hops(&problem, 10.0)), Ok(Some(vec![6.0, 4.0, 0.0, 10.0])));
    // The trees have 8 and 4 links.
    problem.budget = Some(Budget::Share(0.5));
    assert_eq!(item_budgets(&problem), Ok(Some(vec![3.0, 1.0, 0.0, 2.0])));
    problem.links.iter_mut().for_each(|link| link.weight = 0.5);
    assert_eq!(item_budgets(&problem), Ok(Some(vec![1.25, 0.75, 0.0, 1.0])));
}

#[test]
fn cga_takes_the_overflowing_item_when_it_is_worth_more() {
    let problem = pair(&[(1, 2.0), (10, 10.0)], Capacity::Bytes(vec![0, 10]));
    assert_eq!(place(&problem, Cga).caches, [vec![], vec![1]]);
}

#[test]
fn best_fills_the_space_that_cga_leaves() {
    let problem = pair(&[(6, 12.0), (6, 9.0), (4, 4.0)], Capacity::Bytes(vec![0, 10]));
    assert_eq!(place(&problem, Cga).access_cost, 13.0);
    assert_eq!(place(&problem, Best).access_cost, 9.0);
}

#[test]
fn a_copy_must_pay_for_its_set_up() {
    // A copy saves 1, 2 or 3 at nodes 1, 2 or 3.
    let problem = Problem { setup_costs: vec![0.0, 5.0, 0.5, 4.0], ..line(4, &[(3, 1.0)]) };
    let placement = place(&problem, Cga);
    assert_eq!(placement.caches, [[2]]);
    assert_eq!((placement.access_cost, placement.setup_cost), (1.0, 0.5));
}

#[test]
fn greedy_improved_sees_the_one_far_cache() {
    // 1 - 0 - 2 - 3 - 4: node 1 saves more per hop, and then node 4 no longer fits.
    let links = [(0, 1), (0, 2), (2, 3), (3, 4)];
    let problem = with_hops(&network(5, &links, &[(1, 3.0), (4, 2.0)]), 3.0);
    let problem = Problem { capacity: Capacity::Items(vec![0, 1, 0, 0, 1]), ..problem };
    assert_eq!(place(&problem, Greedy).caches, [[1]]);
    assert_eq!(place(&problem, GreedyImproved).caches, [[4]]);
}

#[test]
fn the_two_trees_differ_and_both_are_measured_on_the_network() {
    // Shortest paths go straight to 1 and 2. The Steiner tree reaches 2 through 1.
    let mut problem = network(3, &[], &[(1, 1.0), (2, 1.0)]);
    problem.links =
        [(0, 1, 3.0), (0, 2, 3.5), (1, 2, 1.0)].map(|(a, b, weight)| Link { a, b, weight }).into();
    let problem = with_hops(&problem, 4.0);
    let (spt, steiner) = (place(&problem, DpSpt), place(&problem, DpSteiner));
    assert_eq!((spt.caches, spt.access_cost), (vec![vec![2]], 1.0));
    assert_eq!((steiner.caches, steiner.access_cost), (vec![vec![1, 2]], 0.0));
}

#[test]
fn weber_on_a_line_is_the_weighted_median() {
    let mut problem = line(11, &[(4, 1.0), (6, 1.0), (10, 1.0)]);
    for (update_rate, caches) in [(0.0, vec![6]), (2.0, vec![4]), (4.0, vec![])] {
        problem.items[0].update_rate = update_rate;
        assert_eq!(place(&problem, Weber).caches, [caches]);
    }
}

#[test]
fn weber_finds_the_fermat_point_and_not_the_centroid() {
    // The base subtends 120 degrees at a height of 1 / sqrt(3) = 0.577. The centroid is at 3.
    let star: Vec<_> = (1..7).map(|node| (0, node)).collect();
    let mut problem = network(7, &star, &[(1, 1.0), (2, 1.0)]);
    problem.items[0].update_rate = 1.0;
    let axis = [3.0, 0.57, 0.577, 0.585].map(|height| [0.0, height]);
    problem.positions = Some([&[[0.0, 9.0], [-1.0, 0.0], [1.0, 0.0]][..], &axis].concat());
    assert_eq!(place(&problem, Weber).caches, [[5]]);
}

#[test]
fn weber_gives_each_cluster_a_copy_at_a_node_with_space() {
    let rates = [3, 4, 5, 17, 18, 19].map(|node| (node, 1.0));
    let mut problem = Problem { copies: 2, ..line(20, &rates) };
    assert_eq!(place(&problem, Weber).caches, [[4, 18]]);
    problem.capacity = Capacity::Items((0..20).map(|node| u64::from(node < 17)).collect());
    assert_eq!(place(&problem, Weber).caches, [[4, 16]]);
}

#[test]
fn nodes_out_of_reach_matter_only_as_clients() {
    let problem = with_hops(&network(4, &[(0, 1), (2, 3)], &[(1, 1.0), (2, 0.0)]), 5.0);
    assert_eq!(place(&problem, Best).caches, [[1]]);
    assert_eq!(nearest_copies(&problem, &[vec![]]).unwrap()[0][2], None);
    for model in [UpdateModel::Unicast, UpdateModel::Steiner] {
        assert_eq!(score(&problem, &[vec![1, 2, 3]], model).unwrap().update_cost, 1.0);
    }
}

#[test]
fn progress_runs_from_zero_to_the_total_in_every_stage() {
    let reports = Mutex::new(Vec::new());
    let listener = |progress| reports.lock().unwrap().push(progress);
    let options = Options { progress: Some(&listener), ..Options::default() };
    solve(&fork(), Best, &options).unwrap();
    lower_bound(&fork(), UpdateModel::Unicast, &options).unwrap();
    let reports = reports.into_inner().unwrap();
    let mut names = Vec::new();
    for stage in reports.chunk_by(|a, b| a.stage == b.stage) {
        assert!(stage.is_sorted_by_key(|report| report.done));
        assert_eq!((stage[0].done, stage[stage.len() - 1].done), (0, stage[0].total));
        names.push(stage[0].stage);
    }
    assert_eq!(names, ["distances", "cga", "local search", "distances", "cga", "memory bound"]);
}
