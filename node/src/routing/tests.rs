use motecache_common::NodeId;

use crate::testing::{Field, Network, hops_from};

pub(super) const RING: &str = "
    0-1-2-3
    |     |
    4     5
    |     |
    6-7-8-9";

/// Follows next hops from `from`. Returns their number if they reach `to`, and panics on a loop.
pub(super) fn follow(net: &mut Network, from: u32, to: u32) -> Option<u32> {
    let (target, mut path) = (net.field.address(to), vec![from]);
    while path[path.len() - 1] != to {
        let (NodeId(next), _) = net.sensor(path[path.len() - 1]).route_to(target)?;
        assert!(!path.contains(&next), "{path:?} loops back to {next}");
        path.push(next);
    }
    Some(path.len() as u32 - 1)
}

#[test]
fn oracle_paths_are_shortest() {
    let mut net = Field::random(1, 30, 0.3).start();
    for to in 0..30 {
        let expected = hops_from(&net.field.graph(), NodeId(to));
        assert!((0..30).all(|from| follow(&mut net, from, to) == Some(expected[from as usize])));
    }
}
