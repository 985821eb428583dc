//! Algorithms 1 and 2 of Tang and Gupta, "Cache Placement in Sensor Networks Under Update Cost
//! Constraint": updates go to each cache by unicast.

use crate::cover::{Cover, highest};
use crate::instance::Instance;
use crate::placement::Plan;

pub(crate) fn place(instance: &Instance, item: usize, free: &[u64]) -> Plan {
    grow(instance, item, free).caches.into()
}

pub(super) fn place_improved(instance: &Instance, item: usize, free: &[u64]) -> Plan {
    let many = grow(instance, item, free);
    let gains = Cover::new(instance, item, &[]).gains().into_iter().enumerate();
    match highest(gains.filter(|&(node, _)| instance.may_hold(item, node, free))) {
        Some((node, _)) if Cover::new(instance, item, &[node]).cost() < many.cost() => {
            vec![node].into()
        }
        _ => many.caches.into(),
    }
}

fn grow<'a>(instance: &'a Instance, item: usize, free: &[u64]) -> Cover<'a> {
    let hops = &instance.server_paths(item).distance;
    let mut cover = Cover::new(instance, item, &[]);
    let mut spent = 0.0;
    loop {
        let affordable = cover.gains().into_iter().enumerate().filter(|&(node, gain)| {
            gain > 0.0
                && instance.may_hold(item, node, free)
                && spent + hops[node] <= instance.limit[item]
        });
        match highest(affordable.map(|(node, gain)| (node, gain / hops[node]))) {
            Some((node, _)) => {
                spent += hops[node];
                cover.add(node);
            }
            None => return cover,
        }
    }
}
