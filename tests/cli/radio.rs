//! Loss, queues, large items and batteries.

use crate::support::*;

#[test]
fn a_five_megabyte_item_crosses_ten_lossy_hops_intact() {
    let scenario = "
        duration = '1s'
        data.size = '5MB'
        radio.loss = 0.02
        workload = { pattern = 'trace', file = 'q.csv', timeout = '2h', retries = 3 }";
    let lab = Lab::line(11, scenario).with("q.csv", "0,10,0\n");
    for transport in ["run.transport=udp", "run.transport=quic"] {
        let results = lab.run(&[VIRTUAL, transport]);
        assert_eq!(
            (results.queries[0]["outcome"].as_str(), results.queries[0]["hops"].as_str()),
            ("origin", "10")
        );
        // 3,334 fragments a hop, each sent until it gets through.
        assert!(
            (results.figure("/frames/by_kind/response") / (33_340.0 / 0.98) - 1.0).abs() < 0.01
        );
        assert!(results.summary["frames"]["dropped"]["queue-full"].is_null());
        assert_eq!(results.count("/host/rejected/garbled"), 0);
    }
}

#[test]
fn large_items_overflow_no_queue_on_a_shared_channel() {
    let scenario = "duration = '1s'\ndata.size = '300KB'\nworkload = { pattern = 'trace', file = 'q.csv', timeout = '1h', retries = 2 }";
    let lab = Lab::line(5, scenario).with("q.csv", "0,4,0\n0.1,4,1\n0.2,3,2\n");
    for channel in ["radio.channel=csma", "radio.channel=tdma"] {
        let results = lab.run(&[IN_PROCESS, channel]);
        assert_eq!(results.count("/queries/origin"), 3);
        assert!(results.summary["frames"]["dropped"]["queue-full"].is_null());
    }
}

#[test]
fn loss_compounds_over_the_hops_and_names_the_reason() {
    let results = Lab::line(
        4,
        "duration = '400s'\nradio.loss = 0.1\nworkload = { clients = [3], interval = '100ms' }",
    )
    .run(&[IN_PROCESS]);
    assert!((results.figure("/success_ratio") - 0.9f64.powi(6)).abs() < 0.025);
    assert_eq!(results.count("/failures/radio-loss"), results.count("/queries/failed"));
    assert_eq!(results.count("/frames/dropped/radio-loss"), results.count("/queries/failed"));
}

#[test]
fn an_edge_list_gives_each_direction_its_own_delivery() {
    let scenario =
        "duration = '300s'\ntopology = { kind = 'links', file = 'l.csv' }\ndata.servers = ['a']
                    cache.protocol = 'none'\nworkload.interval = '100ms'";
    let results =
        Lab::new(scenario).with("l.csv", "from,to,delivery\na,b,0.5\nb,a,0.9\n").run(&[IN_PROCESS]);
    assert!(
        (results.figure("/frames/by_kind/response") / results.figure("/frames/by_kind/request")
            - 0.9)
            .abs()
            < 0.02
    );
    assert!((results.figure("/success_ratio") - 0.45).abs() < 0.03);
}

#[test]
fn a_burst_beyond_the_queue_is_dropped_and_counted() {
    let scenario =
        "duration = '100ms'\nradio = { queue = 3, bandwidth = '1kbps' }\ndata.size = '1B'
                    workload = { pattern = 'trace', file = 'q.csv', timeout = '3s' }";
    let lab = Lab::line(2, scenario).with("q.csv", "0,1,0\n".repeat(10));
    for engine in ["run.clock=real", IN_PROCESS] {
        let results = lab.run(&[engine]);
        assert_eq!(
            ["/queries/answered", "/failures/queue-full", "/frames/dropped/queue-full"]
                .map(|key| results.count(key)),
            [4, 6, 6]
        );
    }
}

#[test]
fn an_idle_battery_runs_out_on_time_and_stays_dead() {
    let scenario = "workload.clients = []\nenergy = { battery_j = 2, idle_mw = 50 }\nwarmup = '10s'
                    fault = [{ at = '50s', action = 'restart', nodes = [1] }]";
    let results = Lab::line(2, scenario).run(&[VIRTUAL]);
    assert_eq!(
        (results.figure("/energy/first_death_s"), results.count("/energy/deaths")),
        (40.0, 2)
    );
    assert!(
        results
            .table("nodes.csv")
            .iter()
            .all(|row| row["alive"] == "false" && (number(row, "energy_j") - 1.5).abs() < 1e-9)
    );
}

#[test]
fn sending_drains_the_server_first() {
    let scenario = "data.size = '980B'\nenergy = { battery_j = 0.5, amplifier_pj_per_bit_m2 = 0, send_nj_per_bit = 1000, receive_nj_per_bit = 0 }
                    workload.interval = '100ms'";
    let results = Lab::line(2, scenario).run(&[IN_PROCESS]);
    // A response of 8,000 bits takes 8 mJ, so the 63rd empties the battery.
    assert_eq!(results.count("/frames/by_kind/response"), 63);
    assert!(results.events()[0].ends_with("death 0"));
}

#[test]
fn the_low_power_preset_cuts_items_to_its_frames() {
    let scenario = "data.size = '880B'\nradio = { preset = '802.15.4', channel = 'csma' }\nworkload = { pattern = 'trace', file = 'q.csv' }";
    let results = Lab::line(2, scenario).with("q.csv", "0,1,0\n").run(&[IN_PROCESS]);
    assert_eq!(
        (results.count("/frames/by_kind/response"), results.count("/frames/link_layer/ack")),
        (10, 12)
    );
    assert!(results.summary["frames"]["link_layer"]["rts"].is_null());
    assert!(results.figure("/latency_ms/mean") > 10.0 * 127.0 * 8.0 / 250.0);
}
