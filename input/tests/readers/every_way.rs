//! What must hold of any bytes. The fuzzer checks it too.

use motecache_input::*;

/// Runs every reader, and checks what the interface promises of any result.
pub(crate) fn read_every_way(bytes: &[u8]) {
    fn values<T>(result: Result<Parsed<Vec<T>>, Error>) -> Vec<T> {
        result.inspect(|parsed| assert!(!parsed.value.is_empty())).map_or(vec![], |p| p.value)
    }
    for place in values(positions(bytes)) {
        assert!(!place.id.is_empty() && (place.x + place.y + place.z).is_finite());
    }
    for Link { a, b, weight, delivery, .. } in values(links(bytes)) {
        assert!(a != b && weight > 0.0 && delivery.iter().all(|p| (0.0..=1.0).contains(p)));
    }
    for Track { points, .. } in values(movements(bytes)) {
        assert!(points[0].time == 0.0 && points.is_sorted_by_key(|point| point.time));
        assert!(points.iter().all(|p| (p.time + p.x + p.y + p.z).is_finite()));
    }
    assert!(values(demand(bytes)).iter().all(|demand| demand.rate >= 0.0));
    assert!(values(queries(bytes)).is_sorted_by_key(|query| query.time));
    assert!(values(node_values(bytes, "weight")).iter().all(|row| row.value >= 0.0));
}
