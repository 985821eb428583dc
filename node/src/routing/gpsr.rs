//! Karp and Kung's greedy perimeter stateless routing, on the Gabriel graph. It works in the
//! plane: heights are ignored.

use std::f64::consts::TAU;

use motecache_common::frame::{Packet, Target};
use motecache_common::random::{self, Purpose, Stream};
use motecache_common::routing::{Perimeter, RoutingMessage};
use motecache_common::setup::{Boot, Setup};
use motecache_common::{Address, NodeId, Position, Time};
use serde::{Deserialize, Serialize};

use super::{Build, Routing, Verdict, hops_by_geometry};
use crate::link::Outbox;
use crate::plugin::{self, SettingsError, require};

const EXPIRY_INTERVALS: f64 = 4.5;
const POSITION_BYTES: u32 = 8;

#[derive(Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Settings {
    beacon_interval: Time,
}

impl Default for Settings {
    fn default() -> Self {
        Self { beacon_interval: Time::secs(2) }
    }
}

impl plugin::Settings for Settings {
    fn check(&self) -> Result<(), SettingsError> {
        require(
            self.beacon_interval >= Time::millis(10),
            "beacon_interval",
            "must be at least 10ms",
        )
    }
}

pub(super) struct Gpsr {
    interval: Time,
    range: f64,
    /// In order of id.
    neighbours: Vec<Neighbour>,
    beacon_at: Time,
    /// By then every neighbour has had its turn to beacon. Before, a void may be no void.
    informed_at: Option<Time>,
    random: Stream,
}

#[derive(Clone, Copy)]
struct Neighbour {
    node: NodeId,
    position: Position,
    heard_at: Time,
}

impl Build for Gpsr {
    type Settings = Settings;
    fn new(settings: &Settings, setup: &Setup, boot: &Boot, now: Time) -> Self {
        let mut random = random::stream(setup.seed, Purpose::Routing, boot.stream_index());
        let interval = settings.beacon_interval;
        Self {
            interval,
            range: setup.range.unwrap_or(f64::INFINITY),
            neighbours: Vec::new(),
            beacon_at: now + random::below(&mut random, interval / 2),
            informed_at: Some(now + interval.scaled(1.5)),
            random,
        }
    }
}

fn flat(position: Position) -> Position {
    Position::new(position.x, position.y)
}

impl Gpsr {
    fn find(&self, node: NodeId) -> Result<usize, usize> {
        self.neighbours.binary_search_by_key(&node, |neighbour| neighbour.node)
    }

    fn current(&self, now: Time) -> impl Iterator<Item = &Neighbour> + Clone {
        let lifetime = self.interval.scaled(EXPIRY_INTERVALS);
        self.neighbours.iter().filter(move |neighbour| now < neighbour.heard_at + lifetime)
    }

    /// The target itself, or the neighbour nearest to its place if that is nearer than `here`.
    fn greedy(
        &self,
        now: Time,
        here: Position,
        target: Option<NodeId>,
        place: Position,
    ) -> Option<NodeId> {
        let mut best = (here.distance_squared(place), None);
        for neighbour in self.current(now) {
            let distance = neighbour.position.distance_squared(place);
            if Some(neighbour.node) == target {
                return target;
            } else if distance < best.0 {
                best = (distance, Some(neighbour.node));
            }
        }
        best.1
    }

    /// The first edge of the Gabriel graph counterclockwise from the line to `reference`.
    fn next_edge(&self, now: Time, here: Position, reference: Position) -> Option<Neighbour> {
        let neighbours = self.current(now).filter(|neighbour| neighbour.position != here);
        // A witness on the circle counts too, or a grid would keep both crossing diagonals.
        let is_gabriel = |end: Position| {
            !neighbours.clone().map(|witness| witness.position).any(|witness| {
                witness != end
                    && (here.x - witness.x) * (end.x - witness.x)
                        + (here.y - witness.y) * (end.y - witness.y)
                        <= 0.0
            })
        };
        let bearing = |to: Position| libm::atan2(to.y - here.y, to.x - here.x);
        let turn = |to: Position| match bearing(to) - bearing(reference) {
            angle if angle <= 0.0 => angle + TAU,
            angle => angle,
        };
        (neighbours.clone().filter(|neighbour| is_gabriel(neighbour.position)))
            .map(|neighbour| (turn(neighbour.position), *neighbour))
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, neighbour)| neighbour)
    }

    /// One step by the right-hand rule. `None` once the face has been walked all the way round.
    fn walk(
        &self,
        now: Time,
        here: Position,
        place: Position,
        walk: &mut Perimeter,
        first: bool,
    ) -> Option<NodeId> {
        let mut next = self.next_edge(now, here, walk.previous)?;
        let mut new_face = first;
        while let Some(crossing) = crossing(here, next.position, walk.entry.position, place)
            && crossing.distance_squared(place)
                < walk.face_entry.distance_squared(place) * (1.0 - 1e-9)
        {
            walk.face_entry = crossing;
            next = self.next_edge(now, here, next.position)?;
            new_face = true;
        }
        if new_face {
            walk.first_edge = (here, next.position);
        } else if walk.first_edge == (here, next.position) {
            return None;
        }
        walk.previous = here;
        Some(next.node)
    }
}

/// Where the edge from `a` to `b` properly crosses the line from `from` to `to`.
fn crossing(a: Position, b: Position, from: Position, to: Position) -> Option<Position> {
    let side = |p: Position, q: Position, r: Position| {
        (q.x - p.x) * (r.y - p.y) - (q.y - p.y) * (r.x - p.x)
    };
    let (side_from, side_to) = (side(a, b, from), side(a, b, to));
    (side(from, to, a) * side(from, to, b) < 0.0 && side_from * side_to < 0.0)
        .then(|| from.toward(to, side_from / (side_from - side_to)))
}

impl Routing for Gpsr {
    fn route(&mut self, outbox: &mut Outbox, packet: &mut Packet, _: Option<NodeId>) -> Verdict {
        let (target, place) = match packet.target {
            Target::Node(address) => (Some(address.node), flat(address.position)),
            Target::Place(place) => (None, flat(place)),
            Target::Link => return Verdict::NoRoute,
        };
        let (now, here) = (outbox.now, flat(outbox.me.position));
        let greedy = self.greedy(now, here, target, place);
        let past_the_void = |walk: &mut Box<Perimeter>| {
            here.distance_squared(place) < walk.entry.position.distance_squared(place)
                || (greedy.is_some() && greedy == target)
        };
        packet.perimeter.take_if(past_the_void);
        let first = packet.perimeter.is_none();
        match greedy {
            Some(next) if first => return Verdict::Forward(next),
            _ if self.informed_at.is_some() => return Verdict::Searching,
            _ => {}
        }
        // No sensor can be nearer to a place than this one without being its neighbour.
        if first && target.is_none() && outbox.me.position.distance(place) <= self.range / 2.0 {
            return Verdict::Arrived;
        }
        let entry = Address { node: outbox.me.node, position: here };
        let start = || {
            Box::new(Perimeter {
                entry,
                face_entry: here,
                first_edge: (here, here),
                previous: place,
            })
        };
        let walk = packet.perimeter.get_or_insert_with(start);
        if let Some(next) = self.walk(now, here, place, walk, first) {
            return Verdict::Forward(next);
        }
        // The whole face around the place held no sensor nearer than the one where the walk began.
        let nearest = walk.entry;
        packet.perimeter = None;
        match target {
            Some(_) => Verdict::NoRoute,
            None if nearest.node == outbox.me.node => Verdict::Arrived,
            None => {
                packet.target = Target::Node(nearest);
                self.route(outbox, packet, None)
            }
        }
    }

    fn next_hop(&self, outbox: &Outbox, target: &Address) -> Option<NodeId> {
        let (here, place) = (flat(outbox.me.position), flat(target.position));
        self.greedy(outbox.now, here, Some(target.node), place)
            .or_else(|| self.next_edge(outbox.now, here, place).map(|neighbour| neighbour.node))
    }

    /// An estimate: the straight-line distance in radio ranges, rounded up.
    fn distance(&self, outbox: &Outbox, target: &Address) -> Option<u32> {
        Some(hops_by_geometry(&outbox.me, target, self.range))
    }

    fn on_message(&mut self, outbox: &mut Outbox, from: NodeId, message: &RoutingMessage) {
        let &RoutingMessage::Beacon(position) = message else { return };
        let neighbour = Neighbour { node: from, position: flat(position), heard_at: outbox.now };
        match self.find(from) {
            Ok(index) => self.neighbours[index] = neighbour,
            Err(index) => self.neighbours.insert(index, neighbour),
        }
    }

    fn on_link_failure(&mut self, _: &mut Outbox, neighbour: NodeId) {
        if let Ok(index) = self.find(neighbour) {
            self.neighbours.remove(index);
        }
    }

    fn next_timer(&self) -> Time {
        self.beacon_at.min(self.informed_at.unwrap_or(Time::NEVER))
    }

    fn on_timer(&mut self, outbox: &mut Outbox) {
        let now = outbox.now;
        self.informed_at.take_if(|at| *at <= now);
        if self.beacon_at <= now {
            let lifetime = self.interval.scaled(EXPIRY_INTERVALS);
            self.neighbours.retain(|neighbour| now < neighbour.heard_at + lifetime);
            outbox.send_routing(None, RoutingMessage::Beacon(outbox.me.position));
            self.beacon_at =
                now + self.interval / 2 + random::below(&mut self.random, self.interval);
        }
    }

    fn is_geographic(&self) -> bool {
        true
    }

    fn overhead(&self, packet: &Packet) -> u32 {
        if packet.perimeter.is_some() { 4 * POSITION_BYTES } else { POSITION_BYTES }
    }
}
