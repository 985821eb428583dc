//! The placement algorithms. Each keeps to every limit that the problem sets.

mod best;
pub(crate) mod cga;
mod exchange;
pub(crate) mod greedy;
pub(crate) mod greedy_steiner;
mod spanning;
pub(crate) mod tree_dp;
mod weber;

use std::fmt;
use std::str::FromStr;

use rayon::prelude::*;

use crate::instance::Instance;
use crate::placement::{Plan, evaluate};
use crate::{Error, Options, Placement, Problem, UpdateModel, tree};

/// A way to choose caches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    Cga,
    TreeDp,
    DpSpt,
    DpSteiner,
    Greedy,
    GreedyImproved,
    GreedySteiner,
    Weber,
    Best,
}

impl Algorithm {
    pub const ALL: [Self; 9] = [
        Self::Cga,
        Self::TreeDp,
        Self::DpSpt,
        Self::DpSteiner,
        Self::Greedy,
        Self::GreedyImproved,
        Self::GreedySteiner,
        Self::Weber,
        Self::Best,
    ];

    /// The name that `parse` accepts.
    pub fn name(self) -> &'static str {
        match self {
            Self::Cga => "cga",
            Self::TreeDp => "tree-dp",
            Self::DpSpt => "dp-spt",
            Self::DpSteiner => "dp-steiner",
            Self::Greedy => "greedy",
            Self::GreedyImproved => "greedy-improved",
            Self::GreedySteiner => "greedy-steiner",
            Self::Weber => "weber",
            Self::Best => "best",
        }
    }

    /// One line for a listing.
    pub fn description(self) -> &'static str {
        match self {
            Self::Cga => "Fills limited memory with the copies that save most per byte",
            Self::TreeDp => "The optimum under an update budget, on a network that is a tree",
            Self::DpSpt => "tree-dp on the clients' shortest-path tree",
            Self::DpSteiner => "tree-dp on the clients' Steiner tree",
            Self::Greedy => "Spends an update budget by benefit per hop, with unicast updates",
            Self::GreedyImproved => "The better of greedy and the best single cache",
            Self::GreedySteiner => "Spends an update budget by benefit per hop of a Steiner tree",
            Self::Weber => "The geometric optimum for one copy or several, snapped to nodes",
            Self::Best => "The best greedy answer, improved by local search",
        }
    }

    /// Whether the problem must have a budget.
    pub fn needs_budget(self) -> bool {
        !matches!(self, Self::Cga | Self::Weber | Self::Best)
    }

    fn update_model(self, problem: &Problem) -> UpdateModel {
        match self {
            Self::TreeDp | Self::DpSpt | Self::DpSteiner | Self::GreedySteiner => {
                UpdateModel::Steiner
            }
            Self::Best if problem.budget.is_some() => UpdateModel::Steiner,
            _ => UpdateModel::Unicast,
        }
    }

    fn plan(self, instance: &Instance, options: &Options) -> Vec<Plan> {
        let place = match self {
            Self::Cga => return cga::place(instance, options),
            Self::Best => return best::place(instance, options),
            Self::TreeDp | Self::DpSpt => tree_dp::on_shortest_paths,
            Self::DpSteiner => tree_dp::on_steiner_tree,
            Self::Greedy => greedy::place,
            Self::GreedyImproved => greedy::place_improved,
            Self::GreedySteiner => greedy_steiner::place,
            Self::Weber => weber::place,
        };
        let stage = options.stage(self.name(), instance.items() as u64);
        item_by_item(instance, vec![Plan::default(); instance.items()], |item, _, free| {
            let plan = place(instance, item, free);
            stage.advance(1);
            plan
        })
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Algorithm {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let known = Self::ALL.into_iter().find(|algorithm| algorithm.name() == name);
        known.ok_or_else(|| Error::UnknownAlgorithm { name: name.into() })
    }
}

/// Chooses caches within the problem's capacities and its budget, whichever of them it has.
pub fn solve(
    problem: &Problem,
    algorithm: Algorithm,
    options: &Options,
) -> Result<Placement, Error> {
    let instance = Instance::new(problem)?;
    problem.check_items_fit()?;
    if algorithm == Algorithm::TreeDp {
        tree::check_is_tree(&instance.graph)?;
    }
    if algorithm == Algorithm::Weber && problem.positions.is_none() {
        return Err(Error::NeedsPositions);
    }
    if algorithm.needs_budget() && problem.budget.is_none() {
        return Err(Error::NeedsBudget { algorithm });
    }
    use Algorithm::{DpSpt, DpSteiner, TreeDp, Weber};
    if !matches!(algorithm, TreeDp | DpSpt | DpSteiner | Weber) || has_setup_costs(&instance) {
        instance.prepare_views(options);
    }
    let plans = algorithm.plan(&instance, options);
    Ok(evaluate(&instance, &plans, algorithm.update_model(problem)))
}

fn has_setup_costs(instance: &Instance) -> bool {
    instance.setup.iter().any(|&cost| cost > 0.0)
}

/// The space that `plans` leave at each node.
fn free_space(instance: &Instance, plans: &[Plan]) -> Vec<u64> {
    let mut free = instance.room.clone();
    for (plan, size) in plans.iter().zip(&instance.size) {
        plan.caches.iter().for_each(|&node| free[node] -= size);
    }
    free
}

/// Replaces each item's plan with what `replan` makes of it and the space that the others leave.
/// Items that compete for memory take turns, the most asked for first.
fn item_by_item(
    instance: &Instance,
    mut plans: Vec<Plan>,
    replan: impl Fn(usize, Plan, &[u64]) -> Plan + Sync,
) -> Vec<Plan> {
    if !instance.memory_binds {
        let plans = plans.into_par_iter().enumerate();
        return plans.map(|(item, plan)| replan(item, plan, &instance.room)).collect();
    }
    let demand: Vec<f64> = (0..instance.items()).map(|item| instance.demand(item)).collect();
    let mut turns: Vec<usize> = (0..instance.items()).collect();
    turns.sort_by(|&a, &b| demand[b].total_cmp(&demand[a]));
    let mut free = free_space(instance, &plans);
    for item in turns {
        plans[item].caches.iter().for_each(|&node| free[node] += instance.size[item]);
        plans[item] = replan(item, std::mem::take(&mut plans[item]), &free);
        plans[item].caches.iter().for_each(|&node| free[node] -= instance.size[item]);
    }
    plans
}

/// For algorithms that choose without regard to set-up costs: the caches that pay for theirs.
fn profitable(instance: &Instance, item: usize, caches: Vec<usize>) -> Vec<usize> {
    if !has_setup_costs(instance) {
        return caches;
    }
    let mut cover = crate::cover::Cover::new(instance, item, &caches);
    cover.drop_unprofitable();
    cover.caches
}

/// Access cost plus set-up cost.
fn cost(instance: &Instance, plans: &[Plan]) -> f64 {
    evaluate(instance, plans, UpdateModel::Unicast).cost()
}

/// The first of the answers that cost least.
fn cheapest(instance: &Instance, answers: impl IntoIterator<Item = Vec<Plan>>) -> Vec<Plan> {
    let scored = answers.into_iter().map(|plans| {
        let score = -cost(instance, &plans);
        (plans, score)
    });
    crate::cover::highest(scored).expect("there is at least one answer").0
}
