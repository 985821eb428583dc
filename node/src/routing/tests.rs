use motecache_common::frame::{Body, Content, Control, Frame, Kind, Label, Opaque, Packet, Target};
use motecache_common::io::{Input, Loss};
use motecache_common::{FrameId, Graph, NodeId, Position, Time};

use crate::testing::{Field, Network};

const RING: &str = "
    0-1-2-3
    |     |
    4     5
    |     |
    6-7-8-9";

fn distances(graph: &Graph, root: u32) -> Vec<u32> {
    let mut hops = vec![0; graph.node_count()];
    graph.breadth_first(NodeId(root), |node, parent| hops[node.index()] = hops[parent.index()] + 1);
    hops
}

/// Follows next hops from `from`. Returns their number if they reach `to`, and panics on a loop.
fn follow(net: &mut Network, from: u32, to: u32) -> Option<u32> {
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
        let expected = distances(&net.field.graph(), to);
        assert!((0..30).all(|from| follow(&mut net, from, to) == Some(expected[from as usize])));
    }
}

#[test]
fn dsdv_never_loops_and_settles_on_near_shortest_paths() {
    for seed in 0..3 {
        let mut net = Field::random(seed, 20, 0.35).routing("dsdv", "").start();
        let pairs = || (0..20).flat_map(|to| (0..20).map(move |from| (from, to)));
        let mut taken = Vec::new();
        for _ in 0..40 {
            net.run_for(Time::secs(3));
            taken = pairs().map(|(from, to)| follow(&mut net, from, to)).collect();
        }
        let graph = net.field.graph();
        let shortest: u32 = (0..20).flat_map(|root| distances(&graph, root)).sum();
        let taken: u32 = taken.into_iter().map(|hops| hops.expect("every pair has a route")).sum();
        assert!(f64::from(taken) < 1.15 * f64::from(shortest), "{taken} hops against {shortest}");
    }
}

#[test]
fn dsdv_does_not_loop_through_a_sensor_that_restarts_before_it_is_missed() {
    let mut net = Field::drawn("0-1-2-3-4").routing("dsdv", "").start();
    net.run_for(Time::secs(60));
    net.kill(2);
    net.restart(2);
    for _ in 0..120 {
        net.run_for(Time::millis(500));
        (0..25).for_each(|pair| _ = follow(&mut net, pair / 5, pair % 5));
    }
    assert_eq!((follow(&mut net, 0, 4), follow(&mut net, 4, 0)), (Some(4), Some(4)));
}

#[test]
fn dsdv_repairs_a_broken_path_and_takes_a_restarted_sensor_back() {
    let mut net = Field::drawn(RING).routing("dsdv", "").start();
    net.run_for(Time::secs(60));
    assert_eq!(net.ask(2, 0).2, 2);
    net.kill(1);
    net.run_for(Time::secs(150));
    assert_eq!(net.ask(2, 0).2, 8);
    net.restart(1);
    net.run_for(Time::secs(60));
    assert_eq!((net.ask(2, 0).2, net.ask(1, 0).2), (2, 1));
}

#[test]
fn aodv_is_silent_until_asked_and_searches_in_rings() {
    let mut net = Field::drawn("0-1-2-3").routing("aodv", "hello_interval = '0s'").start();
    net.run_for(Time::secs(60));
    assert_eq!(net.take_counts(), []);
    assert_eq!(net.ask(3, 0).2, 3);
    // One request with TTL 1, three with TTL 3, and the reply over three hops.
    assert_eq!(net.take_counts(), [("request", 3), ("response", 3), ("routing", 7)]);
    net.ask(3, 0);
    assert_eq!(net.take_counts(), [("request", 3), ("response", 3)]);
}

#[test]
fn aodv_repairs_a_broken_path_without_losing_the_query() {
    let mut net = Field::drawn(RING).routing("aodv", "").start();
    assert_eq!(net.ask(3, 0).2, 3);
    net.kill(1);
    // One hop to the break, and eight the other way round from there.
    assert_eq!(net.ask(3, 0).2, 9);
    assert_eq!(net.ask(3, 0).2, 7);
}

#[test]
fn aodv_never_loops_while_sensors_come_and_go() {
    for seed in 0..3 {
        let mut net = Field::random(seed, 20, 0.4).routing("aodv", "").start();
        let mut answered = 0;
        for round in 0..30 {
            let victim = 1 + round * 7 % 19;
            net.kill(victim);
            answered += u32::from(net.try_ask(1 + (victim + 4) % 19, 0, |_| {}).is_some());
            net.restart(victim);
            net.run_for(Time::secs(2));
            (0..20).for_each(|from| (0..20).for_each(|to| _ = follow(&mut net, from, to)));
        }
        assert!(answered >= 27, "{answered} of 30");
        assert!(!net.losses().contains(&Loss::HopLimit));
    }
}

#[test]
fn aodv_gives_up_on_an_unreachable_target() {
    let mut net = Field::drawn("0 1-2").routing("aodv", "").start();
    assert_eq!(net.try_ask(2, 0, |_| {}), None);
    assert_eq!(net.losses(), [Loss::NoRoute]);
}

fn settled_gpsr(mut field: Field) -> Network {
    field.servers = (0..field.positions.len() as u32).collect();
    let mut net = field.routing("gpsr", "beacon_interval = '1h'").start();
    net.run_for(Time::secs(5_400));
    net
}

fn walked_a_perimeter(net: &Network) -> bool {
    net.sent.iter().any(|(_, frame)| matches!(&frame.content, Content::Packet(packet) if packet.perimeter.is_some()))
}

#[test]
fn gpsr_delivers_on_every_connected_field() {
    let mut with_voids = 0;
    for seed in 0..25 {
        let mut net = settled_gpsr(Field::random(seed, 30, 0.26));
        for client in 0..30 {
            assert_eq!(
                net.ask(client, (client * 7 + seed as u32) % 30).1,
                (client * 7 + seed as u32) % 30
            );
        }
        with_voids += u32::from(walked_a_perimeter(&net));
    }
    assert!(with_voids > 15, "only {with_voids} fields needed perimeter mode");
}

#[test]
fn gpsr_copes_with_grids_and_sensors_in_one_spot() {
    let outside_the_notch = |&(x, y): &(i32, i32)| !(2..=3).contains(&x) || y < 2;
    let cells = (0..6).flat_map(|x| (0..6).map(move |y| (x, y))).filter(outside_the_notch);
    let positions: Vec<_> = cells
        .chain([(1, 5), (1, 3), (4, 4)])
        .map(|(x, y)| Position::new(x.into(), y.into()))
        .collect();
    let nodes = positions.len() as u32;
    let mut net = settled_gpsr(Field::unit_disk(positions, 1.5));
    (0..nodes).for_each(|client| {
        (0..nodes).step_by(3).for_each(|server| assert_eq!(net.ask(client, server).1, server))
    });
    assert!(walked_a_perimeter(&net));
}

#[test]
fn gpsr_gives_up_after_one_tour_of_the_face() {
    let mut net = settled_gpsr(Field::drawn("0   1-2\n    | |\n    3-4"));
    net.take_frames();
    assert_eq!(net.try_ask(1, 0, |_| {}), None);
    assert_eq!(net.losses(), [Loss::NoRoute]);
    assert_eq!(net.take_frames().iter().filter(|(kind, ..)| *kind == "request").count(), 4);
}

#[test]
fn gpsr_delivers_to_the_sensor_nearest_a_place() {
    for seed in 0..40 {
        let mut net = settled_gpsr(Field::random(seed % 8, 30, 0.26));
        let place = Position::new((seed * 37 % 41) as f64 / 40.0, (seed * 11 % 41) as f64 / 40.0);
        let body =
            Body::Control(Control { kind: Kind::REQUEST, message: Opaque::default(), data: None });
        let content =
            Content::Packet(Packet::new(net.field.address(1), Target::Place(place), body));
        let id = FrameId { sender: NodeId(1), serial: 0 };
        let label = Label {
            id,
            to: Some(NodeId(0)),
            kind: Kind::REQUEST,
            bytes: 20,
            cause: None,
            can_wait: false,
        };
        net.take_frames();
        net.input(0, Input::Heard(&Frame { label, content, payload: None }));
        net.run_for(Time::secs(1));
        let last_stop = net.take_frames().iter().rev().find_map(|&(_, _, to)| to).unwrap_or(0);
        let distance = |node: &u32| net.field.positions[*node as usize].distance(place);
        assert_eq!(
            Some(last_stop),
            (0..30).min_by(|a, b| distance(a).total_cmp(&distance(b))),
            "seed {seed}"
        );
        assert_eq!(net.losses(), []);
    }
}
