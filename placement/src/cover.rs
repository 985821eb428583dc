//! The copies of one item, and how far each client is from them.

use crate::graph::total;
use crate::instance::Instance;

#[derive(Clone)]
pub(crate) struct Cover<'a> {
    pub instance: &'a Instance<'a>,
    pub item: usize,
    pub caches: Vec<usize>,
    /// Each client's distance to its nearest copy, the server included.
    pub nearest: Vec<f64>,
    /// Its distance if that copy went, when it is a cache. The server never goes.
    pub fallback: Vec<f64>,
    /// Where its nearest copy is.
    holder: Vec<usize>,
}

impl<'a> Cover<'a> {
    pub(crate) fn new(instance: &'a Instance<'a>, item: usize, caches: &[usize]) -> Self {
        let server = instance.server(item);
        let nearest: Vec<f64> = (instance.clients[item].iter())
            .map(|client| instance.view(client.node).distance[server])
            .collect();
        let (fallback, holder) = (nearest.clone(), vec![server; nearest.len()]);
        let mut cover = Self { instance, item, caches: Vec::new(), nearest, fallback, holder };
        caches.iter().for_each(|&node| cover.add(node));
        cover
    }

    fn distance(&self, client: usize, node: usize) -> f64 {
        self.instance.view(self.instance.clients[self.item][client].node).distance[node]
    }

    fn offer(&mut self, client: usize, node: usize) {
        let distance = self.distance(client, node);
        self.fallback[client] = self.fallback[client].min(distance.max(self.nearest[client]));
        if distance < self.nearest[client] {
            (self.nearest[client], self.holder[client]) = (distance, node);
        }
    }

    pub(crate) fn add(&mut self, node: usize) {
        self.caches.push(node);
        (0..self.nearest.len()).for_each(|client| self.offer(client, node));
    }

    pub(crate) fn remove(&mut self, node: usize) {
        self.caches.retain(|&cache| cache != node);
        let server = self.instance.server(self.item);
        for client in 0..self.nearest.len() {
            if self.distance(client, node) <= self.fallback[client] {
                self.nearest[client] = self.distance(client, server);
                (self.fallback[client], self.holder[client]) = (self.nearest[client], server);
                (0..self.caches.len()).for_each(|index| self.offer(client, self.caches[index]));
            }
        }
    }

    /// Access cost plus set-up cost.
    pub(crate) fn cost(&self) -> f64 {
        let clients = self.instance.clients[self.item].iter().zip(&self.nearest);
        total(clients.map(|(client, distance)| client.rate * distance))
            + total(self.caches.iter().map(|&node| self.instance.setup[node]))
    }

    /// What a new copy at each node would save. It is never positive where there is one already.
    pub(crate) fn gains(&self) -> Vec<f64> {
        let mut gains = vec![0.0; self.instance.nodes()];
        self.instance.gains(self.item, &self.nearest, &mut gains);
        gains
    }

    /// For each node, the cost without a copy there less the cost with one.
    pub(crate) fn worth(&self) -> Vec<f64> {
        let mut worth = self.gains();
        for (index, client) in self.instance.clients[self.item].iter().enumerate() {
            worth[self.holder[index]] += client.rate * (self.fallback[index] - self.nearest[index]);
        }
        worth
    }

    /// What moving the copy at `from` to `to` would save.
    pub(crate) fn move_gain(&self, from: usize, to: usize) -> f64 {
        let clients = self.instance.clients[self.item].iter().enumerate();
        let saved = clients.map(|(index, client)| {
            let rest = if self.holder[index] == from { &self.fallback } else { &self.nearest };
            client.rate * (self.nearest[index] - rest[index].min(self.distance(index, to)))
        });
        total(saved) + self.instance.setup[from] - self.instance.setup[to]
    }

    /// Removes, worst first, the caches that cost more to set up than they save.
    pub(crate) fn drop_unprofitable(&mut self) {
        loop {
            let worth = self.worth();
            let worst = self.caches.iter().copied().min_by(|&a, &b| worth[a].total_cmp(&worth[b]));
            match worst {
                Some(node) if worth[node] < 0.0 => self.remove(node),
                _ => return,
            }
        }
    }
}

/// The first of the candidates with the highest score.
pub(crate) fn highest<T, S: PartialOrd>(
    candidates: impl Iterator<Item = (T, S)>,
) -> Option<(T, S)> {
    candidates.reduce(|best, next| if next.1 > best.1 { next } else { best })
}
