//! The numbers in a result folder, against values worked out apart from the emulator.

use std::fs;

use crate::support::*;

const FIELD: &str = "
duration = '2s'
topology = { nodes = 16, area = [1100, 300] }
data = { items = 40, servers = [0, 1] }
workload = { interval = '300ms', timeout = '60s' }
cache.protocol = 'none'";

#[test]
fn without_caching_hops_are_distances_and_frames_are_their_sum() {
    let lab = Lab::new(FIELD);
    let topology = lab.json(&["topology", "s.toml"], &[]);
    let from_server = [distances(&topology, "0"), distances(&topology, "1")];
    for transport in ["run.transport=udp", "run.transport=quic"] {
        let results = lab.run(&[transport, "warmup=500ms"]);
        assert!(results.queries.len() > 40 && results.figure("/mean_hops") > 1.5);
        for row in &results.queries {
            let server = number(row, "item") as usize % 2;
            assert_eq!(
                (row["outcome"].as_str(), &row["served_by"]),
                ("origin", &server.to_string())
            );
            assert_eq!(number(row, "hops"), f64::from(from_server[server][&row["node"]]));
            assert!((0.5..2.0).contains(&number(row, "time_s")));
        }
        let hops = sum(&results.queries, "hops");
        assert_eq!(results.figure("/frames/by_kind/request"), hops);
        assert_eq!(results.figure("/frames/by_kind/response"), hops);
        assert_eq!(sum(&results.table("nodes.csv"), "frames_received"), 2.0 * hops);
        assert_eq!(sum(&results.table("links.csv"), "frames"), 2.0 * hops);
        assert_eq!(results.count("/host/processes"), 16);
        assert!(
            results.figure("/host/datagrams") >= 2.0 * hops
                && results.figure("/host/socket_hop_ms") > 0.0
        );
    }
}

#[test]
fn latency_bytes_and_energy_follow_from_the_sizes() {
    let scenario =
        "data.size = '980B'\nradio.delay = '1ms'\nworkload = { pattern = 'trace', file = 'q.csv' }";
    let results =
        Lab::line(4, scenario).with("q.csv", "time,node,item\n1,3,5\n2,1,5\n").run(&[IN_PROCESS]);
    // A hop there and back: 52 and 1,000 bytes at 2 Mb/s, and the delay twice.
    let hop_ms = 0.208 + 4.0 + 2.0;
    assert_eq!(
        results.queries.iter().map(|row| number(row, "latency_ms")).collect::<Vec<_>>(),
        [18.624, hop_ms]
    );
    assert!((results.figure("/latency_ms/mean") - 2.0 * hop_ms).abs() < 1e-9);
    assert!((results.figure("/latency_ms/p50") / hop_ms - 1.0).abs() < 1e-4);
    assert!((results.figure("/latency_ms/p99") / 18.624 - 1.0).abs() < 1e-4);
    assert_eq!(results.count("/frames/bytes"), 4 * 1_052);
    let joules_per_bit = 50e-9 + 100e-12 * 250.0 * 250.0 + 50e-9;
    assert!(
        (results.figure("/energy/total_j") - 4.0 * 1_052.0 * 8.0 * joules_per_bit).abs() < 1e-12
    );
}

#[test]
fn the_files_start_with_the_promised_columns_even_when_empty() {
    let results = Lab::line(2, "workload.clients = []").run(&[IN_PROCESS]);
    for (file, columns) in [
        ("queries.csv", "time_s,node,item,outcome,served_by,hops,latency_ms,stale,reason,trace_id"),
        ("nodes.csv", "node,x,y,frames_sent,frames_received,energy_j,alive"),
        ("events.csv", "time_s,event,node,detail"),
    ] {
        assert!(fs::read_to_string(results.dir.join(file)).unwrap().starts_with(columns), "{file}");
    }
    assert!(
        results.summary["latency_ms"]["mean"].is_null() && results.summary["hit_ratio"].is_null()
    );
}

#[test]
fn a_result_folder_repeats_its_run_after_the_input_files_are_gone() {
    let scenario = "
        topology = { file = 'places.csv', range = 12 }
        data.servers = ['=sink']
        workload = { pattern = 'trace', file = 'asks.txt' }
        radio.loss = 0.2
        [[fault]]
        at = '3s'
        action = 'kill'
        nodes = ['né']";
    let asks: String = (0..60)
        .map(|index| {
            format!(
                "{} {} {}\n",
                f64::from(index) / 10.0,
                ["né", "07"][index as usize % 2],
                index % 7
            )
        })
        .collect();
    let lab = Lab::new(scenario)
        .with("places.csv", "\u{feff}ID;X;Y\r\n=sink;0;0\r\nné;10,5;0\r\n07;21;-1\r\n")
        .with("asks.txt", asks);
    let first = lab.run(&[IN_PROCESS, "seed=9"]);
    assert!(first.count("/queries/answered") > 5 && first.count("/queries/failed") > 5);
    assert_eq!(
        first.table("nodes.csv").iter().map(|row| row["node"].as_str()).collect::<Vec<_>>(),
        ["'=sink", "né", "07"]
    );
    ["places.csv", "asks.txt"].iter().for_each(|name| fs::remove_file(lab.path(name)).unwrap());
    let again = lab.run_with(&[first.dir.join("scenario.toml").to_str().unwrap()], &[]);
    assert_eq!(again.without_host(), first.without_host());
    assert_eq!(
        fs::read(again.dir.join("scenario.toml")).unwrap(),
        fs::read(first.dir.join("scenario.toml")).unwrap()
    );
}

#[test]
fn the_real_clock_agrees_with_the_virtual_one_at_light_load() {
    let lab = Lab::new(FIELD);
    let settings = ["cache.protocol=lru", "duration=8s"];
    let (real, stepped) = (lab.run(&settings), lab.run(&[&settings[..], &[IN_PROCESS]].concat()));
    assert_eq!(real.count("/queries/issued"), stepped.count("/queries/issued"));
    assert!((real.figure("/hit_ratio") - stepped.figure("/hit_ratio")).abs() < 0.02);
    assert!((real.figure("/frames/total") / stepped.figure("/frames/total") - 1.0).abs() < 0.05);
}

#[test]
fn a_run_that_outpaces_its_host_says_so_and_what_to_do() {
    let results = Lab::new(FIELD).run(&["run.speed=100000", "duration=60s"]);
    assert_eq!(results.summary["host"]["distorted"], true);
    assert_mentions(&results.summary["host"]["distortions"].to_string(), &["lower run.speed"]);
    assert!(results.figure("/host/timer_lateness_ms/max") > 0.0);
}

#[test]
fn a_frame_larger_than_a_datagram_arrives_on_both_transports_and_clocks() {
    let scenario = "duration = '100ms'\ndata.size = '150KB'\nradio = { max_payload = '1MB', bandwidth = '100Mbps' }
                    workload = { pattern = 'trace', file = 'q.csv' }";
    let lab = Lab::line(3, scenario).with("q.csv", "0,2,0\n");
    for transport in ["run.transport=udp", "run.transport=quic"] {
        for clock in ["run.clock=real", VIRTUAL] {
            let results = lab.run(&[transport, clock]);
            assert_eq!(
                (results.count("/queries/origin"), results.count("/frames/by_kind/response")),
                (1, 2)
            );
            assert!(results.count("/host/datagrams") >= 2 + 2 * 3);
        }
    }
}
