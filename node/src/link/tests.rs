use motecache_common::frame::Hit;
use motecache_common::io::{Input, Query, Record};
use motecache_common::{ItemId, QueryId, Time};

use crate::testing::Field;

fn with_items_of(size: u32, drawing: &str) -> Field {
    let mut field = Field::drawn(drawing);
    (field.setup.catalog.smallest, field.setup.catalog.largest) = (size, size);
    field
}

#[test]
fn an_item_of_the_largest_payload_is_one_frame_and_one_byte_more_is_two() {
    let mut net = with_items_of(1_500, "0-1-2").start();
    net.ask(2, 0);
    assert_eq!(net.take_counts(), [("request", 2), ("response", 2)]);
    let mut net = with_items_of(1_501, "0-1-2").start();
    net.ask(2, 0);
    assert_eq!(net.take_counts(), [("fragment-ack", 2), ("request", 2), ("response", 4)]);
}

#[test]
fn lost_fragments_are_repaired_in_rounds_of_half_the_queue() {
    let mut field = with_items_of(300_000, "0-1");
    (field.setup.retries, field.setup.timeout) = (3, Time::secs(400));
    let mut net = field.start();
    net.loss = 0.1;
    assert_eq!(net.ask(1, 0), (Hit::Origin, 0, 1));
    let fragments: Vec<_> =
        net.sent.iter().filter_map(|(at, frame)| Some((*at, frame.payload?))).collect();
    let mut stretches: Vec<_> =
        fragments.iter().map(|(_, payload)| (payload.offset, payload.length)).collect();
    stretches.sort_unstable();
    stretches.dedup();
    assert_eq!(stretches, (0..200).map(|index| (index * 1_500, 1_500)).collect::<Vec<_>>());
    assert!(
        (201..250).contains(&fragments.len()),
        "{} fragments for 200 at 10% loss",
        fragments.len()
    );
    assert_eq!(fragments.chunk_by(|a, b| a.0 == b.0).map(<[_]>::len).max(), Some(25));
}

#[test]
fn a_transfer_to_a_dead_neighbour_takes_another_way() {
    let mut net = with_items_of(5_000, "0-1-2\n|   |\n3-4-5").routing("aodv", "").start();
    net.ask(2, 0);
    let query =
        Query { id: QueryId(99), item: ItemId(0), importance: 1, period: None, traced: false };
    net.input(2, Input::Query(query));
    net.run_for(Time::millis(2));
    net.kill(1);
    net.run_for(Time::secs(10));
    assert!(
        matches!(net.records.last(), Some(Record::Answered(answer)) if answer.query == query.id)
    );
}
