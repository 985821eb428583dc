//! Small seeded problems.

use motecache_placement::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub(crate) struct Maker {
    random: ChaCha8Rng,
    problem: Problem,
}

impl Maker {
    /// A tree. By seed, its weights are hops, whole numbers or fractions, and its rates whole or not.
    pub(crate) fn tree(seed: u64, nodes: usize, items: usize) -> Self {
        let random = ChaCha8Rng::seed_from_u64(seed);
        let mut maker = Self { random, problem: Problem { nodes, ..Problem::default() } };
        for node in 1..nodes {
            let parent = maker.random.random_range(node.saturating_sub(3)..node);
            maker.link(seed, node, parent);
        }
        let Self { random, problem } = &mut maker;
        problem.positions = Some((0..nodes).map(|_| random.random()).collect());
        problem.copies = random.random_range(1..4);
        for item in 0..items {
            let server = random.random_range(0..nodes);
            problem.items.push(Item { server, size: 1, update_rate: random.random() });
            for node in 0..nodes {
                let rate = random.random_range(-3.0..9.0_f64).max(0.0);
                let rate = if seed.is_multiple_of(2) { rate.round() } else { rate };
                problem.demand.push(Demand { node, item, rate });
            }
        }
        maker
    }

    pub(crate) fn graph(seed: u64, nodes: usize, items: usize) -> Self {
        let mut maker = Self::tree(seed, nodes, items);
        for _ in 0..nodes / 2 {
            let [a, b] = [(); 2].map(|()| maker.random.random_range(0..nodes));
            maker.link(seed, a, b);
        }
        maker
    }

    fn link(&mut self, seed: u64, a: usize, b: usize) {
        // Fractions of a power of two add up exactly, so that ties are ties for every method.
        let weight = match seed % 3 {
            0 => 1.0,
            1 => self.random.random_range(1..5).into(),
            _ => f64::from(self.random.random_range(200..3000)) / 1024.0,
        };
        self.problem.links.push(Link { a, b, weight });
    }

    pub(crate) fn slots(mut self) -> Self {
        let slots = (0..self.problem.nodes).map(|_| self.random.random_range(0..3));
        self.problem.capacity = Capacity::Items(slots.collect());
        self
    }

    pub(crate) fn bytes(mut self) -> Self {
        self.problem.items.iter_mut().for_each(|item| item.size = self.random.random_range(1..7));
        let bytes = (1..self.problem.nodes).map(|_| self.random.random_range(0..9));
        self.problem.capacity = Capacity::Bytes(bytes.chain([6]).collect());
        self
    }

    pub(crate) fn setup_costs(mut self) -> Self {
        let costs = (0..self.problem.nodes).map(|_| f64::from(self.random.random_range(0..8)));
        self.problem.setup_costs = costs.collect();
        self
    }

    pub(crate) fn budget(mut self) -> Self {
        self.problem.budget = Some(if self.random.random() {
            Budget::Hops(self.random.random_range(0.0..1.5 * self.problem.nodes as f64))
        } else {
            Budget::Share(self.random.random())
        });
        self
    }

    /// Any mix of limits and set-up costs.
    pub(crate) fn anything(mut self) -> Self {
        self = match self.random.random_range(0..3) {
            0 => self.slots(),
            1 => self.bytes(),
            _ => self,
        };
        if self.random.random() {
            self = self.setup_costs();
        }
        if self.random.random_bool(0.7) { self.budget() } else { self }
    }

    pub(crate) fn build(self) -> Problem {
        self.problem
    }
}
