//! Speed, memory and certified gaps at the papers' sizes: `cargo bench -p motecache-placement`.
//! Arguments choose sections: `lazy`, `memory`, `budget`, `weighted`.
//! A missed target fails the run.

#[path = "../tests/placement/plain.rs"]
mod plain;

use std::process::ExitCode;
use std::time::Instant;

use motecache_placement::*;
use rand::seq::index::sample;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

#[derive(Clone, Copy, Debug)]
enum Rates {
    Equal,
    /// Item j is asked for in proportion to 1 / (j + 1)^0.8.
    Zipf,
    /// Uniform between 0 and 1.
    Random,
}

/// A connected random field of 30 by 30. Each item has a random server and half the nodes as clients.
fn field(nodes: usize, range: f64, items: usize, rates: Rates) -> Problem {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut problem = Problem { nodes, copies: 10, ..Problem::default() };
    for item in 0..items {
        problem.items.push(Item {
            server: random.random_range(0..nodes),
            size: 1,
            update_rate: 1.0,
        });
        let mut clients = sample(&mut random, nodes, nodes / 2).into_vec();
        clients.sort_unstable();
        for node in clients {
            let rate = match rates {
                Rates::Equal => 1.0,
                Rates::Zipf => (item as f64 + 1.0).powf(-0.8),
                Rates::Random => random.random(),
            };
            problem.demand.push(Demand { node, item, rate });
        }
    }
    loop {
        let at: Vec<[f64; 2]> =
            (0..nodes).map(|_| [(); 2].map(|()| random.random_range(0.0..30.0))).collect();
        problem.links = (0..nodes)
            .flat_map(|a| (0..a).map(move |b| Link::hop(a, b)))
            .filter(|&Link { a, b, .. }| (at[a][0] - at[b][0]).hypot(at[a][1] - at[b][1]) <= range)
            .collect();
        problem.positions = Some(at);
        let reach = nearest_copies(&problem, &vec![Vec::new(); items]).unwrap();
        if reach[0].iter().all(Option::is_some) {
            return problem;
        }
    }
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

/// The process's peak resident memory so far, where Linux tells it.
fn peak_mib() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? / 1024)
}

fn target(name: &str, met: bool) -> bool {
    println!("  target: {name}: {}", if met { "met" } else { "MISSED" });
    met
}

fn lazy_against_plain(slots: u64) -> f64 {
    let room = vec![slots; 100];
    let problem =
        Problem { capacity: Capacity::Items(room.clone()), ..field(100, 5.0, 200, Rates::Equal) };
    let (mut lazy, mut plain) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..5 {
        let ([expected, _], seconds) = timed(|| plain::plain_cga(&problem, &[1; 200], &room));
        plain = plain.min(seconds);
        for _ in 0..5 {
            let (found, seconds) = timed(|| solve(&problem, Algorithm::Cga, &Options::default()));
            assert_eq!(found.unwrap().caches, expected);
            lazy = lazy.min(seconds);
        }
    }
    println!(
        "100 nodes, 200 items, {slots} slots: cga {:.1} ms, plain loop {:.0} ms, ratio {:.0}",
        lazy * 1e3,
        plain * 1e3,
        plain / lazy
    );
    plain / lazy
}

/// Prints a line for each algorithm, and returns the certified share of the last.
fn compare(problem: &Problem, algorithms: &[Algorithm]) -> f64 {
    let options = Options::default();
    let mut bounds: Vec<(UpdateModel, f64)> = Vec::new();
    let mut share = 0.0;
    for &algorithm in algorithms {
        let (placement, seconds) = timed(|| solve(problem, algorithm, &options).unwrap());
        let model = placement.update_model;
        let known = bounds.iter().find(|bound| bound.0 == model).map(|bound| bound.1);
        let bound = known.unwrap_or_else(|| {
            let (bound, seconds) = timed(|| lower_bound(problem, model, &options).unwrap());
            let (name, uncached) = (format!("bound, {model:?}"), placement.uncached_cost);
            println!("  {name:<16}{seconds:>6.2} s  cost {bound:>10.1}  uncached {uncached:.1}");
            bounds.push((model, bound));
            bound
        });
        share = placement.certified_share(bound);
        println!(
            "  {algorithm:<16}{seconds:>6.2} s  cost {:>10.1}  certified {:.2}%",
            placement.cost(),
            share * 100.0
        );
    }
    share
}

fn memory_limited(rates: Rates) -> bool {
    println!("500 nodes, range 5, 1,000 items, 20 slots, {rates:?} rates");
    let capacity = Capacity::Items(vec![20; 500]);
    let problem = Problem { capacity, ..field(500, 5.0, 1000, rates) };
    let share = compare(&problem, &[Algorithm::Weber, Algorithm::Cga, Algorithm::Best]);
    target("best has 95% of the benefit that the bound allows", share >= 0.95)
}

fn weighted_by_length(mut problem: Problem) -> Problem {
    let at = problem.positions.as_ref().unwrap();
    for Link { a, b, weight } in &mut problem.links {
        *weight = (at[*a][0] - at[*b][0]).hypot(at[*a][1] - at[*b][1]);
    }
    problem
}

fn budget_limited(name: &str, field: Problem, share: f64) {
    use Algorithm::*;
    let mut problem = Problem { budget: Some(Budget::Share(share)), ..field };
    let hops = item_budgets(&problem).unwrap().unwrap()[0];
    println!("5,000 nodes, range 2, {name}, budget {}% = {hops:.0}", share * 100.0);
    compare(&problem, &[Weber, Greedy, GreedyImproved, DpSpt, DpSteiner, GreedySteiner, Best]);
    println!(" on the field's Steiner tree alone");
    let everywhere = score(&problem, &[(0..5000).collect()], UpdateModel::Steiner).unwrap();
    problem.links =
        everywhere.update_trees[0].iter().map(|link| Link::hop(link.node, link.parent)).collect();
    compare(&problem, &[TreeDp]);
}

fn main() -> ExitCode {
    let sections: Vec<String> =
        std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    let wanted = |name: &str| sections.is_empty() || sections.iter().any(|section| section == name);
    let mut met = true;
    if wanted("lazy") {
        // The plain loop has one thread, so cga gets no more.
        let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        let [_, ratio] = one_thread.install(|| [4, 20].map(lazy_against_plain));
        met &= target("100 times faster with 20 slots", ratio >= 100.0);
    }
    if wanted("memory") {
        met &= memory_limited(Rates::Equal) & memory_limited(Rates::Zipf);
    }
    if wanted("budget") {
        let field = |rates| field(5000, 2.0, 1, rates);
        budget_limited("equal rates", field(Rates::Equal), 0.25);
        budget_limited("equal rates", field(Rates::Equal), 0.75);
        budget_limited("equal rates", field(Rates::Equal), 0.02);
        budget_limited("random rates", field(Rates::Random), 0.25);
    }
    if wanted("weighted") {
        let field = weighted_by_length(field(5000, 2.0, 1, Rates::Random));
        budget_limited("random rates, links weighted by length", field, 0.25);
    }
    match peak_mib() {
        Some(peak) => {
            met &= target(&format!("peak memory of {peak} MiB is under 1 GiB"), peak < 1024)
        }
        None => println!("peak memory is not measured on this system"),
    }
    if met { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
