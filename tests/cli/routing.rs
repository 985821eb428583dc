//! Routing and the channels under load and on the move.

use crate::support::*;

/// A narrow field with its server at one end, on a channel slow enough to fill with few frames.
const STRIP: &str = "
    duration = '200s'
    warmup = '60s'
    run.engine = 'in-process'
    topology = { nodes = 30, area = [1200, 300] }
    radio.channel = 'csma'
    data.servers = [[0, 150]]
    cache.protocol = 'none'";
const MOVING: &str = "mobility = { model = 'random-waypoint', speed = [10, 10], pause = '0s' }";

/// A relay that searches for every packet that fails makes more of them fail.
#[test]
fn aodv_collapses_under_load_only_if_every_relay_repairs() {
    let lab = Lab::new(STRIP);
    let load = ["routing.protocol=aodv", "workload.interval=900ms"];
    let [sheds, repairs] = ["past-halfway", "anywhere"]
        .map(|repair| lab.run(&[&load[..], &[&format!("routing.aodv.repair={repair}")]].concat()));
    let figures = |results: &Results| {
        ["/success_ratio", "/latency_ms/mean", "/frames/by_kind/routing"]
            .map(|key| results.figure(key))
    };
    let ([success, latency, frames], collapsed) = (figures(&sheds), figures(&repairs));
    assert!(
        collapsed[0] < success && collapsed[1] > 10.0 * latency && collapsed[2] > 3.0 * frames,
        "{collapsed:?} against {success}, {latency} and {frames}"
    );
}

#[test]
fn every_failed_query_names_its_loss_on_the_move_and_no_packet_circles() {
    let lab = Lab::new(&format!("{STRIP}\n{MOVING}\nworkload.interval = '5s'"));
    for channel in ["radio.channel=csma", "radio.channel=tdma"] {
        let [oracle, others @ ..] = ["oracle", "gpsr", "dsdv", "aodv"]
            .map(|routing| lab.run(&[channel, &format!("routing.protocol={routing}")]));
        for results in others.iter().chain([&oracle]) {
            let summary = &results.summary;
            assert!(summary["frames"]["dropped"]["hop-limit"].is_null(), "{summary}");
            // Only a packet that is held for 30 s twice can run out of time.
            let late = summary["failures"]["timeout"].as_u64().unwrap_or(0);
            assert!(50 * late <= results.count("/queries/failed"), "{summary}");
        }
        let [success, hops] =
            ["/success_ratio", "/mean_hops"].map(|key| others[0].figure(key) / oracle.figure(key));
        assert!(success > 0.95 && hops < 1.15, "gpsr on {channel}: {success} and {hops}");
    }
}

/// Five sensors in range of each other share five slots, each of 1,576 bytes at 2 Mb/s. So the
/// server sends one item of 1,500 bytes in each 31.52 ms.
#[test]
fn tdma_carries_all_below_the_capacity_of_its_slots_and_that_capacity_above_it() {
    let lab = Lab::new(
        "duration = '200s'\nwarmup = '40s'\nrun.engine = 'in-process'\nradio.channel = 'tdma'
         topology = { nodes = 5, area = [100, 100] }\ndata.size = '1500B'\ncache.protocol = 'none'",
    );
    for routing in ["oracle", "gpsr", "dsdv", "aodv"] {
        let routing = format!("routing.protocol={routing}");
        // Four clients fill it with a query each in every 126.08 ms.
        let [below, above] =
            ["150ms", "63ms"].map(|gap| lab.run(&[&routing, &format!("workload.interval={gap}")]));
        assert_eq!(below.count("/queries/failed"), 0, "{routing}");
        let carried = above.figure("/queries/answered") / 160.0 * 0.031_52;
        assert!((carried - 1.0).abs() < 0.01, "{routing}: {carried}");
        // The server's full queue also refuses its beacons, so that some queries find no route.
        let no_route = above.summary["failures"]["no-route"].as_u64().unwrap_or(0);
        assert_eq!(above.count("/failures/queue-full") + no_route, above.count("/queries/failed"));
    }
}

#[test]
fn address_resolution_is_counted_with_the_link_layer() {
    let scenario = "radio.channel = 'csma'\nrouting.protocol = 'aodv'
                    workload = { pattern = 'trace', file = 'q.csv' }";
    let lab = Lab::line(2, scenario).with("q.csv", "0,1,0\n");
    let [with, without] =
        [&[IN_PROCESS][..], &[IN_PROCESS, "radio.arp=false"]].map(|set| lab.run(set));
    assert_eq!([&with, &without].map(|results| results.count("/frames/total")), [4, 4]);
    assert_eq!(with.count("/frames/link_layer/arp"), 2);
    assert!(without.summary["frames"]["link_layer"]["arp"].is_null());
}

/// Each hop of the item takes 8 s, and the routes back that the request left last 6 s.
#[test]
fn a_large_item_outlives_the_routes_ahead_of_it_and_still_arrives() {
    let scenario = "routing.protocol = 'aodv'\ndata.size = '2MB'\nradio.max_payload = '16KB'
                    workload = { pattern = 'trace', file = 'q.csv' }";
    let results = Lab::line(4, scenario).with("q.csv", "0,3,0\n").run(&[IN_PROCESS]);
    assert_eq!(results.count("/queries/answered"), 1);
    assert!((24_000.0..25_000.0).contains(&results.figure("/latency_ms/mean")));
}
