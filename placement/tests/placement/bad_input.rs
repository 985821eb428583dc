//! Each refusal names its cause.

use motecache_placement::*;

use crate::{line, network, with_hops};

/// The message, for a caller who numbers nodes from 100.
fn refusal(problem: &Problem, algorithm: Algorithm) -> String {
    solve(problem, algorithm, &Options::default()).unwrap_err().describe(|node| node + 100)
}

fn refusal_after(change: impl FnOnce(&mut Problem)) -> String {
    let mut problem = line(3, &[(2, 1.0)]);
    change(&mut problem);
    refusal(&problem, Algorithm::Weber)
}

#[test]
fn a_client_cannot_reach_its_server() {
    let problem = network(3, &[(0, 1)], &[(2, 1.0)]);
    assert_eq!(
        refusal(&problem, Algorithm::Cga),
        "node 102 asks for item 0 but cannot reach its server, node 100"
    );
    assert_eq!(
        lower_bound(&problem, UpdateModel::Unicast, &Options::default()),
        Err(Error::Unreachable { client: 2, item: 0, server: 0 })
    );
}

#[test]
fn an_item_is_larger_than_every_cache() {
    let mut problem =
        Problem { capacity: Capacity::Bytes(vec![10, 30, 20]), ..line(3, &[(2, 1.0)]) };
    problem.items[0].size = 30;
    assert_eq!(crate::place(&problem, Algorithm::Cga).caches, [[1]]);
    problem.items[0].size = 31;
    assert_eq!(
        refusal(&problem, Algorithm::Cga),
        "item 0 (31 bytes) is larger than every cache (the largest holds 30 bytes)"
    );
    assert_eq!(lower_bound(&problem, UpdateModel::Unicast, &Options::default()), Ok(2.0));
    problem.items[0].size = 0;
    assert_eq!(refusal(&problem, Algorithm::Cga), "item 0 has a size of 0 bytes");
}

#[test]
fn a_number_is_out_of_range() {
    assert_eq!(
        refusal_after(|problem| problem.demand[0].rate = -1.5),
        "the rate of node 102 for item 0 is -1.5, but must not be negative"
    );
    assert_eq!(
        refusal_after(|problem| problem.items[0].update_rate = f64::NAN),
        "the update rate of item 0 is NaN, but must be a finite number"
    );
    assert_eq!(
        refusal_after(|problem| problem.links[1].weight = 0.0),
        "the weight of the link between nodes 101 and 102 is 0, but must be above zero"
    );
    assert_eq!(
        refusal_after(|problem| problem.setup_costs = vec![0.0, -2.0, 0.0]),
        "the set-up cost of node 101 is -2, but must not be negative"
    );
    assert_eq!(
        refusal_after(|problem| problem.budget = Some(Budget::Hops(-1.0))),
        "the update budget is -1, but must not be negative"
    );
    assert_eq!(
        refusal_after(|problem| problem.positions = Some(vec![[0.0, f64::INFINITY]; 3])),
        "a coordinate of node 100 is inf, but must be a finite number"
    );
    assert_eq!(
        refusal_after(|problem| problem.demand[0].rate = f64::MAX),
        "the rates and link weights are too large to add up"
    );
}

#[test]
fn an_index_or_a_length_is_wrong() {
    let no_node = "there is no node with index 3: the network has 3 nodes";
    assert_eq!(refusal_after(|problem| problem.links[0].a = 3), no_node);
    assert_eq!(refusal_after(|problem| problem.items[0].server = 3), no_node);
    assert_eq!(refusal_after(|problem| problem.demand[0].node = 3), no_node);
    assert_eq!(
        score(&line(3, &[]), &[vec![3]], UpdateModel::Unicast).unwrap_err().to_string(),
        no_node
    );
    assert_eq!(
        refusal_after(|problem| problem.demand[0].item = 1),
        "there is no item 1: the problem has 1 items"
    );
    assert_eq!(
        refusal_after(|problem| problem.capacity = Capacity::Items(vec![1])),
        "expected 3 capacities, found 1"
    );
    assert_eq!(
        nearest_copies(&line(3, &[]), &[]),
        Err(Error::WrongLength { list: "cache lists", found: 0, expected: 1 })
    );
}

#[test]
fn tree_dp_is_given_no_tree() {
    let ring = with_hops(&network(3, &[(0, 1), (1, 2), (2, 0)], &[]), 1.0);
    assert_eq!(
        refusal(&ring, Algorithm::TreeDp),
        "the network is not a tree, which tree-dp needs: the link between nodes 101 and 102 \
         closes a cycle; try dp-spt or dp-steiner"
    );
    let split = with_hops(&network(3, &[(0, 1)], &[]), 1.0);
    assert!(refusal(&split, Algorithm::TreeDp).contains("no path joins nodes 100 and 102"));
    let listed_twice = with_hops(&network(2, &[(0, 1), (1, 0)], &[(1, 1.0)]), 1.0);
    assert_eq!(crate::place(&listed_twice, Algorithm::TreeDp).caches, [[1]]);
}

#[test]
fn an_algorithm_lacks_what_it_needs() {
    assert!(refusal(&line(2, &[]), Algorithm::Greedy).starts_with("greedy needs an update budget"));
    assert_eq!(
        refusal_after(|problem| problem.positions = None),
        "weber needs the position of every node"
    );
}

#[test]
fn names_parse_and_an_unknown_one_lists_them() {
    for algorithm in Algorithm::ALL {
        assert_eq!(algorithm.to_string().parse(), Ok(algorithm));
    }
    assert_eq!(
        "gca".parse::<Algorithm>().unwrap_err().to_string(),
        "unknown placement algorithm \"gca\"; choose from cga, tree-dp, dp-spt, dp-steiner, \
         greedy, greedy-improved, greedy-steiner, weber, best"
    );
}
