use motecache_common::frame::Hit;
use motecache_common::io::{Input, Loss, Query, Record};
use motecache_common::{ItemId, QueryId, Time};

use crate::testing::{Field, Network};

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
    let mut net =
        with_items_of(5_000, "0-1-2\n|   |\n3-4-5").routing("aodv", "repair = 'anywhere'").start();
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

fn with_arp(size: u32, drawing: &str) -> Network {
    let mut field = with_items_of(size, drawing);
    field.setup.arp = true;
    field.start()
}

#[test]
fn an_address_is_asked_for_once_and_whoever_hears_the_question_learns_the_askers() {
    let mut net = with_arp(100, "0-1-2");
    net.ask(1, 0);
    assert_eq!(net.take_trail(), "arp 1 0>1, request 1>0, response 0>1");
    net.ask(2, 0);
    assert_eq!(net.take_trail(), "request 2>1 1>0, response 0>1 1>2, arp 1 2>1");
}

#[test]
fn one_frame_waits_for_an_address_and_the_fourth_fails_the_link() {
    let mut net = with_arp(100, "0-1");
    net.loss = 1.0;
    let mut lost_after_each = Vec::new();
    for _ in 0..5 {
        net.issue(1, 0, |_| {});
        lost_after_each.push(net.losses().len());
    }
    assert_eq!((lost_after_each, net.take_counts()), (vec![0, 1, 2, 4, 4], vec![("arp", 4)]));
    net.run_for(Time::secs(30));
    assert_eq!(net.losses(), [Loss::Unresolved; 5]);
}

#[test]
fn a_round_of_fragments_waits_for_an_address_as_one() {
    let mut net = with_arp(10_000, "0-1-2");
    net.ask(1, 0);
    net.take_frames();
    // Sensor 2 overheard 1's question, so 1 has yet to learn its address.
    net.ask(2, 0);
    assert_eq!((net.senders_of("arp").len(), net.senders_of("response").len()), (2, 14));
    assert_eq!(net.losses(), []);
}
