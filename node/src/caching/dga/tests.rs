use motecache_common::frame::Hit;
use motecache_common::io::Input;
use motecache_common::random::{Purpose, stream};
use motecache_common::{Capacity, ItemId, NodeId, Time};
use rand::Rng;

use super::{Dga, default_threshold};
use crate::testing::{Field, Network};

/// Only the latest request counts, so a sensor caches what saves it three hops or more.
fn line(settings: &str) -> Field {
    let settings = format!("threshold = 2.5\nwindow = 1\n{settings}");
    Field {
        capacity: Capacity::Items(1),
        ..Field::drawn("0-1-2-3-4-5-6-7-8").caching("dga", &settings)
    }
}

/// With item 7 at sensors 3 and 6.
fn two_caches(field: Field) -> Network {
    let mut net = field.start();
    net.ask(3, 7);
    net.ask(7, 7);
    assert_eq!(net.holders(7), [3, 6]);
    net.run_for(Time::secs(3));
    net.take_frames();
    net
}

/// A sensor's nearest copy other than its own. Sensor 0 is the server.
fn entry(net: &mut Network, node: u32, item: u32) -> u32 {
    net.sensor(node).protocol::<Dga>().tables.entry(ItemId(item)).map_or(0, |cache| cache.0)
}

fn entries(net: &mut Network) -> Vec<u32> {
    (1..9).map(|node| entry(net, node, 7)).collect()
}

#[test]
fn add_cache_spreads_as_far_as_the_new_copy_is_nearest() {
    let mut net = line("").start();
    assert_eq!(net.ask(4, 7), (Hit::Origin, 0, 4));
    assert_eq!(net.holders(7), [3]);
    assert_eq!(
        net.take_counts(),
        [("add-cache", 7), ("register", 3), ("request", 4), ("response", 4)]
    );
    assert_eq!(net.ask(2, 7), (Hit::Remote, 3, 1));
    net.run_for(Time::secs(3));
    net.take_frames();
    assert_eq!(net.ask(7, 7), (Hit::Remote, 3, 4));
    assert_eq!(
        net.senders_of("add-cache"),
        [(4, Some(3)), (5, None), (6, None), (7, None), (8, None)]
    );
    assert_eq!(entries(&mut net), [0, 3, 0, 3, 6, 3, 6, 6]);
}

#[test]
fn an_echo_that_was_long_in_a_queue_starts_no_second_wave() {
    let mut net = line("").start();
    net.ask(4, 7);
    let from_five =
        |label: &motecache_common::frame::Label| label.id.sender == NodeId(5) && label.to.is_none();
    let (_, echo) = net.sent.iter().find(|(_, frame)| from_five(&frame.label)).unwrap().clone();
    net.run_for(Time::secs(10));
    net.take_frames();
    net.input(4, Input::Heard(&echo));
    net.run_for(Time::secs(1));
    assert_eq!(net.take_frames(), []);
}

#[test]
fn delete_cache_carries_the_servers_list() {
    let mut net = two_caches(line(""));
    net.ask(3, 8);
    assert_eq!((net.holders(7), net.holders(8)), (vec![6], vec![3]));
    assert_eq!(net.senders_of("deregister"), [(1, Some(0)), (2, Some(1)), (3, Some(2))]);
    assert_eq!(net.senders_of("cache-list"), [(0, Some(1)), (1, Some(2)), (2, Some(3))]);
    assert_eq!(net.senders_of("delete-cache"), [(2, None), (3, None), (4, None), (5, Some(6))]);
    assert_eq!(entries(&mut net), [0, 0, 0, 6, 6, 0, 6, 6]);
}

#[test]
fn a_restarted_cache_costs_one_detour() {
    let mut net = two_caches(line(""));
    net.restart(3);
    assert_eq!(net.ask(2, 7), (Hit::Origin, 0, 4));
    assert_eq!(net.ask(2, 7), (Hit::Origin, 0, 2));
    assert_eq!(net.ask(4, 7), (Hit::Remote, 6, 2));
}

#[test]
fn the_server_updates_each_cache_on_its_list() {
    let mut field = line("");
    field.setup.catalog.update_interval = Some(Time::secs(600));
    let mut net = two_caches(field);
    net.run_for(Time::secs(600));
    assert_eq!(net.take_counts(), [("update", 3 + 6)]);
    assert_eq!(net.try_ask(6, 7, |_| {}).unwrap().version, 1);
}

#[test]
fn the_victim_has_the_least_benefit_per_byte() {
    let mut field = Field::drawn("0-1").caching("dga", "threshold = 0.01");
    (field.capacity, field.setup.catalog.largest) = (Capacity::Bytes(1_100), 900);
    let [small, large, new] = [100..200, 800..900, 400..500].map(|sizes| field.item_sized(sizes));
    let mut net = field.start();
    for item in [small, large, large, new, new] {
        net.ask(1, item);
    }
    assert_eq!([small, large, new].map(|item| net.holders(item).len()), [1, 1, 0]);
    net.ask(1, new);
    assert_eq!([small, large, new].map(|item| net.holders(item).len()), [1, 0, 1]);
}

#[test]
fn the_mobile_variant_floods_lists_instead_of_notices() {
    let mut field = line("list_interval = '100s'");
    field.setup.mobile = true;
    // Two lists fill a page.
    field.setup.radio.max_payload = 32;
    (field.setup.catalog.smallest, field.setup.catalog.largest) = (8, 8);
    field.capacity = Capacity::Items(3);
    let mut net = field.start();
    for item in [7, 8, 9] {
        net.ask(3, item);
    }
    assert_eq!(net.take_counts(), [("register", 9), ("request", 9), ("response", 9)]);
    net.run_for(Time::secs(200));
    let of_server = net.sent.iter().filter(|(_, frame)| frame.label.id.sender == NodeId(0));
    let pages = Vec::from_iter(of_server.map(|(at, _)| *at));
    assert_eq!([pages[1] - pages[0], pages[2] - pages[1]], [200, 100].map(|s| Time::secs(s) / 3));
    assert_eq!(
        net.senders_of("cache-list").iter().filter(|(from, _)| *from == 8).count(),
        pages.len()
    );
    assert_eq!(entries(&mut net), [0, 3, 0, 3, 3, 3, 3, 3]);
    assert_eq!(net.ask(2, 9), (Hit::Remote, 3, 1));
}

#[test]
fn a_page_is_not_passed_on_by_one_who_has_heard_it_three_times() {
    let mut field = Field::random(1, 20, 2.0).caching("dga", "");
    field.setup.mobile = true;
    let mut net = field.start();
    net.ask(1, 7);
    net.run_for(Time::secs(60));
    // All hear each other, so only two who send in the same millisecond make it more than three.
    assert!((3..=4).contains(&net.senders_of("cache-list").len()), "{}", net.take_trail());
}

#[test]
fn a_cache_corrects_the_list_that_omits_it_and_the_one_that_names_it_wrongly() {
    let mut field = line("");
    field.setup.mobile = true;
    let mut net = field.start();
    net.ask(3, 7);
    // Word of its change from item 7 to item 8 is lost.
    net.issue(3, 8, |_| {});
    net.run_for(Time::millis(6));
    net.loss = 1.0;
    net.run_for(Time::millis(10));
    net.loss = 0.0;
    net.take_frames();
    net.run_for(Time::secs(130));
    assert_eq!(["register", "deregister"].map(|kind| net.senders_of(kind).len()), [3, 3]);
    assert_eq!([7, 8].map(|item| entry(&mut net, 4, item)), [0, 3]);
}

#[test]
fn a_share_of_the_whole_window_takes_more_than_one_request() {
    // One hop is saved, so the share must exceed the threshold: 1 of 1, or 3 of 10.
    for (partial, queries) in [("seen", 1), ("whole", 3)] {
        let settings = format!("threshold = 0.25\nwindow = 10\npartial_window = '{partial}'");
        let mut net = Field::drawn("0-1").caching("dga", &settings).start();
        assert_eq!((0..5).position(|_| net.ask(1, 7).0 == Hit::Local), Some(queries));
    }
}

#[test]
fn the_default_threshold_is_the_papers_for_a_hundred_items() {
    let catalog = line("").setup.catalog;
    assert_eq!(default_threshold(Capacity::Bytes(10_000), &catalog), 0.008);
    assert!((default_threshold(Capacity::Items(3_200), &catalog) - 0.008 / 16.0).abs() < 1e-12);
}

#[test]
fn settled_tables_name_the_true_nearest_and_second_nearest_caches() {
    let (nodes, items, mut deletions) = (30, 5, 0);
    // In the last three, waves overtake each other or a request overtakes a wave.
    for seed in (0..5).chain([9, 34, 69]) {
        let mut field = Field::random(seed, nodes as usize, 0.27)
            .caching("dga", "threshold = 0.05\nwindow = 3");
        field.capacity = Capacity::Items(1);
        let graph = field.graph();
        let hops: Vec<_> = NodeId::all(nodes as usize)
            .map(|node| crate::testing::hops_from(&graph, node))
            .collect();
        let (mut net, mut random) = (field.start(), stream(seed, Purpose::Queries, 0));
        for burst in 0..25 {
            for _ in 0..=seed % 5 {
                net.issue(random.random_range(1..nodes), random.random_range(0..items), |_| {});
            }
            net.run_for(Time::millis(random.random_range(500..3_000)));
            for (item, node) in (0..items).flat_map(|item| (1..nodes).map(move |node| (item, node)))
            {
                let others =
                    net.holders(item).into_iter().chain([0]).filter(|&other| other != node);
                let nearest =
                    others.min_by_key(|&other| (hops[node as usize][other as usize], other));
                assert_eq!(
                    Some(entry(&mut net, node, item)),
                    nearest,
                    "seed {seed}, burst {burst}, item {item} at {node}"
                );
            }
        }
        deletions += net.senders_of("delete-cache").len();
    }
    assert!(deletions > 1_000, "only {deletions} DeleteCache frames were put to the test");
}
