//! Algorithm 3 of Tang and Gupta, "Cache Placement in Sensor Networks Under Update Cost
//! Constraint": updates travel along a 2-approximate Steiner tree.

use super::spanning::Spanning;
use crate::cover::{Cover, highest};
use crate::instance::{Instance, ROUNDING};
use crate::placement::Plan;

pub(crate) fn place(instance: &Instance, item: usize, free: &[u64]) -> Plan {
    let mut cover = Cover::new(instance, item, &[]);
    grow(&mut cover, free);
    cover.caches.into()
}

/// Adds caches while one fits and saves something. Returns the length of the update tree, which
/// is over the budget only if it began so.
pub(super) fn grow(cover: &mut Cover, free: &[u64]) -> f64 {
    let Cover { instance, item, .. } = *cover;
    let members = cover.caches.iter().copied().chain([instance.server(item)]);
    let mut tree = Spanning::new(instance, members);
    loop {
        let (gains, length) = (cover.gains(), tree.length());
        let useful: Vec<usize> = (0..instance.nodes())
            .filter(|&node| gains[node] > 0.0 && instance.may_hold(item, node, free))
            .collect();
        let ranked = (useful.iter().zip(tree.added_lengths(&useful)))
            .filter(|&(_, added)| length + added <= instance.limit[item])
            .map(|(&node, added)| {
                // Free nodes go first, by gain alone.
                let is_free = added <= length * ROUNDING;
                (node, (is_free, if is_free { gains[node] } else { gains[node] / added }))
            });
        let Some((node, _)) = highest(ranked) else { return length };
        cover.add(node);
        tree.add(node);
    }
}
