//! Ad hoc on-demand distance vectors, after RFC 3561. Any sensor on a broken path repairs it
//! locally, by a search of its own.

use std::collections::{BTreeMap, VecDeque};

use motecache_common::frame::{Cause, Packet, Target};
use motecache_common::random::{self, Purpose, Stream};
use motecache_common::routing::{RouteReply, RouteRequest, RoutingMessage};
use motecache_common::setup::{Boot, Setup};
use motecache_common::{Address, NodeId, Time};
use serde::{Deserialize, Serialize};

use super::{Build, Routing, Verdict, hops_by_geometry};
use crate::link::Outbox;
use crate::plugin::{self, SettingsError, require};
use crate::timers::Timers;

const NODE_TRAVERSAL: Time = Time::millis(40);
const REBROADCAST_JITTER: Time = Time::millis(10);
const TTL_STEP: u32 = 2;
const TTL_THRESHOLD: u32 = 7;
const RETRIES: u32 = 2;
const ALLOWED_HELLO_LOSS: u64 = 2;
const MESSAGES_PER_SECOND: usize = 10;
/// Dead routes still know the last distance, so they are kept until there are this many.
const TABLE_SIZE: usize = 2_048;
const DELETE_PERIOD: Time = Time::secs(15);

#[derive(Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Settings {
    route_lifetime: Time,
    /// Zero leaves broken links to the radio's reports.
    hello_interval: Time,
    diameter: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self { route_lifetime: Time::secs(10), hello_interval: Time::secs(1), diameter: 35 }
    }
}

impl plugin::Settings for Settings {
    fn check(&self) -> Result<(), SettingsError> {
        let hello = self.hello_interval;
        require(
            hello == Time::ZERO || hello >= Time::millis(10),
            "hello_interval",
            "must be 0s or at least 10ms",
        )?;
        require(
            self.route_lifetime >= Time::millis(100),
            "route_lifetime",
            "must be at least 100ms",
        )?;
        require((1..=10_000).contains(&self.diameter), "diameter", "must be from 1 to 10000")
    }
}

pub(super) struct Aodv {
    settings: Settings,
    range: Option<f64>,
    sequence: u64,
    routes: BTreeMap<NodeId, Route>,
    searches: BTreeMap<NodeId, Search>,
    /// Searches that failed at this instant; their packets are about to be dropped.
    failed: (Time, Vec<NodeId>),
    seen: BTreeMap<(NodeId, u64), Time>,
    seen_after_pruning: usize,
    rebroadcasts: Timers<(RouteRequest, Option<Cause>)>,
    /// Neighbours that send hellos, and when each was last heard.
    watched: BTreeMap<NodeId, Time>,
    /// Until when this sensor is part of a route in use.
    active_until: Time,
    hello_at: Time,
    requests: RateLimit,
    errors: RateLimit,
    random: Stream,
}

#[derive(Clone, Copy)]
struct Route {
    next_hop: NodeId,
    hops: u32,
    sequence: u64,
    expires: Time,
    /// Until when a neighbour may be sending through this route.
    relied_on_until: Time,
}

impl Route {
    /// A dead route counts as one number fresher, so that nobody upstream can offer it back.
    fn freshness(&self, now: Time) -> u64 {
        self.sequence + u64::from(self.expires <= now)
    }
}

struct Search {
    ttl: u32,
    retries: u32,
    deadline: Time,
    /// Held back by the rate limit.
    unsent: bool,
    cause: Option<Cause>,
}

#[derive(Default)]
struct RateLimit(VecDeque<Time>);

impl RateLimit {
    /// Takes a turn, or says when there is one.
    fn take(&mut self, now: Time) -> Result<(), Time> {
        self.0.retain(|&free_at| now < free_at);
        if self.0.len() >= MESSAGES_PER_SECOND {
            return Err(self.0[0]);
        }
        self.0.push_back(now + Time::secs(1));
        Ok(())
    }
}

impl Build for Aodv {
    type Settings = Settings;
    fn new(settings: &Settings, setup: &Setup, boot: &Boot, _: Time) -> Self {
        Self {
            settings: settings.clone(),
            range: setup.range,
            sequence: (u64::from(boot.life) << 32) + 1,
            routes: BTreeMap::new(),
            searches: BTreeMap::new(),
            failed: Default::default(),
            seen: BTreeMap::new(),
            seen_after_pruning: 0,
            rebroadcasts: Timers::default(),
            watched: BTreeMap::new(),
            active_until: Time::ZERO,
            hello_at: Time::NEVER,
            requests: RateLimit::default(),
            errors: RateLimit::default(),
            random: random::stream(setup.seed, Purpose::Routing, boot.stream_index()),
        }
    }
}

impl Aodv {
    fn net_traversal(&self) -> Time {
        NODE_TRAVERSAL * 2 * self.settings.diameter.into()
    }

    fn live(&mut self, now: Time, destination: NodeId) -> Option<&mut Route> {
        self.routes.get_mut(&destination).filter(|route| now < route.expires)
    }

    /// Takes an offered route if it is fresher, or as fresh and no longer.
    fn offer(&mut self, now: Time, destination: NodeId, offered: Route) {
        if self.routes.len() >= TABLE_SIZE {
            self.routes.retain(|_, route| now < route.expires + DELETE_PERIOD);
        }
        let known = self.routes.entry(destination).or_insert(offered);
        let (freshness, dead) = (known.freshness(now), known.expires <= now);
        let same_path = offered.hops == known.hops && offered.next_hop == known.next_hop;
        // The destination's own word cannot loop, whatever its number.
        let better = offered.next_hop == destination
            || offered.sequence > freshness
            || (offered.sequence == freshness && (dead || same_path || offered.hops < known.hops));
        if better {
            let (sequence, expires) =
                (offered.sequence.max(known.sequence), offered.expires.max(known.expires));
            *known = Route { sequence, expires, relied_on_until: known.relied_on_until, ..offered };
            self.searches.remove(&destination);
        }
    }

    fn keep_alive(&mut self, now: Time, packet: &Packet) {
        let until = now + self.settings.route_lifetime;
        if let Some(reverse) = self.live(now, packet.source.node) {
            reverse.expires = reverse.expires.max(until);
        }
        self.active_until = until;
        if self.hello_at == Time::NEVER && self.settings.hello_interval > Time::ZERO {
            self.hello_at = now + random::below(&mut self.random, self.settings.hello_interval);
        }
    }

    fn send_search(&mut self, outbox: &mut Outbox, destination: NodeId, mut search: Search) {
        let (now, diameter) = (outbox.now, self.settings.diameter);
        if search.ttl > TTL_THRESHOLD.min(diameter) {
            search.ttl = diameter;
        }
        if let Err(free_at) = self.requests.take(now) {
            (search.deadline, search.unsent) = (free_at, true);
        } else {
            let wait = match search.ttl {
                ttl if ttl == diameter => self.net_traversal() * (1 << search.retries),
                ttl => NODE_TRAVERSAL * 2 * u64::from(ttl + 2),
            };
            (search.deadline, search.unsent) = (now + wait, false);
            self.sequence += 2;
            let request = RouteRequest {
                origin: outbox.me.node,
                origin_sequence: self.sequence,
                destination,
                destination_sequence: self
                    .routes
                    .get(&destination)
                    .map_or(0, |route| route.freshness(now)),
                hops: 0,
                ttl: search.ttl,
            };
            outbox.send_routing(None, RoutingMessage::RouteRequest(request));
        }
        self.searches.insert(destination, search);
    }

    fn widen_search(&mut self, outbox: &mut Outbox, destination: NodeId, mut search: Search) {
        outbox.cause = search.cause;
        if search.unsent {
        } else if search.ttl < self.settings.diameter {
            search.ttl += TTL_STEP;
        } else if search.retries < RETRIES {
            search.retries += 1;
        } else {
            if self.failed.0 != outbox.now {
                self.failed = (outbox.now, Vec::new());
            }
            return self.failed.1.push(destination);
        }
        self.send_search(outbox, destination, search);
    }

    fn first_sight(&mut self, now: Time, request: &RouteRequest) -> bool {
        if self.seen.len() > 2 * self.seen_after_pruning + 64 {
            self.seen.retain(|_, until| now < *until);
            self.seen_after_pruning = self.seen.len();
        }
        let until = now + (self.net_traversal() * 2).max(DELETE_PERIOD);
        self.seen.insert((request.origin, request.origin_sequence), until).is_none()
    }

    fn on_request(&mut self, outbox: &mut Outbox, from: NodeId, request: &RouteRequest) {
        let (now, lifetime) = (outbox.now, self.settings.route_lifetime);
        if request.origin == outbox.me.node || !self.first_sight(now, request) {
            return;
        }
        let hops = request.hops + 1;
        let expires = now + lifetime.max(self.net_traversal() * 2);
        let back = Route {
            next_hop: from,
            hops,
            sequence: request.origin_sequence,
            expires,
            relied_on_until: now,
        };
        self.offer(now, request.origin, back);
        let RouteRequest { origin, destination, destination_sequence: wanted, .. } = *request;
        let reply = |sequence, hops, lifetime| {
            RoutingMessage::RouteReply(RouteReply { origin, destination, sequence, hops, lifetime })
        };
        if destination == outbox.me.node {
            // Two more also outrun every route that has died since the last number.
            self.sequence = self.sequence.max(wanted) + 2;
            return outbox.send_routing(Some(from), reply(self.sequence, 0, lifetime));
        }
        let wanted =
            wanted.max(self.routes.get(&destination).map_or(0, |route| route.freshness(now)));
        match self.live(now + NODE_TRAVERSAL * 2 * hops.into(), destination) {
            Some(route) if route.sequence >= wanted && route.next_hop != from => {
                route.relied_on_until = route.expires;
                outbox.send_routing(
                    Some(from),
                    reply(route.sequence, route.hops, route.expires - now),
                );
            }
            _ if request.ttl > 1 => {
                let onward = RouteRequest {
                    hops,
                    ttl: request.ttl - 1,
                    destination_sequence: wanted,
                    ..*request
                };
                let at = now + random::below(&mut self.random, REBROADCAST_JITTER);
                self.rebroadcasts.set(at, (onward, outbox.cause));
            }
            _ => {}
        }
    }

    fn on_reply(&mut self, outbox: &mut Outbox, from: NodeId, reply: &RouteReply) {
        let now = outbox.now;
        if reply.destination == outbox.me.node {
            return;
        }
        let (hops, expires) = (reply.hops + 1, now + reply.lifetime);
        let offered =
            Route { next_hop: from, hops, sequence: reply.sequence, expires, relied_on_until: now };
        self.offer(now, reply.destination, offered);
        let Some(toward_origin) = self.live(now, reply.origin).map(|route| route.next_hop) else {
            return;
        };
        // Passing on the route now held, old or new, keeps a reply from dying where one is known.
        if let Some(route) =
            self.live(now, reply.destination).filter(|route| route.next_hop != toward_origin)
        {
            route.relied_on_until = route.expires;
            let onward = RouteReply {
                sequence: route.sequence,
                hops: route.hops,
                lifetime: route.expires - now,
                ..*reply
            };
            outbox.send_routing(Some(toward_origin), RoutingMessage::RouteReply(onward));
        }
    }

    /// Kills the routes through `neighbour` that `affected` picks, and warns those who used them.
    fn break_routes(
        &mut self,
        outbox: &mut Outbox,
        neighbour: NodeId,
        affected: impl Fn(NodeId) -> bool,
    ) {
        let now = outbox.now;
        let mut lost = Vec::new();
        for (&destination, route) in &mut self.routes {
            if route.next_hop == neighbour && now < route.expires && affected(destination) {
                route.expires = now;
                if now < route.relied_on_until {
                    lost.push((destination, route.freshness(now)));
                }
            }
        }
        if !lost.is_empty() && self.errors.take(now).is_ok() {
            outbox.send_routing(None, RoutingMessage::RouteError(lost));
        }
    }

    fn say_hello(&mut self, outbox: &mut Outbox) {
        let (now, interval) = (outbox.now, self.settings.hello_interval);
        let limit = interval * (ALLOWED_HELLO_LOSS + 1) + interval / 2;
        let silent: Vec<_> =
            self.watched.extract_if(.., |_, heard_at| *heard_at + limit < now).collect();
        for (neighbour, heard_at) in silent {
            // A neighbour also falls silent when it is on no route in use. Only one that should
            // be, because this sensor sent through it, is missed.
            let in_use: Vec<_> = (self.routes.iter())
                .filter(|(_, route)| {
                    route.next_hop == neighbour
                        && route.expires > heard_at + limit + self.settings.route_lifetime / 2
                })
                .map(|(&destination, _)| destination)
                .collect();
            self.break_routes(outbox, neighbour, |destination| in_use.contains(&destination));
        }
        if now < self.active_until {
            outbox.send_routing(None, RoutingMessage::Hello { sequence: self.sequence });
            self.hello_at = now + interval - random::below(&mut self.random, interval / 10);
        } else {
            self.hello_at = Time::NEVER;
            self.watched.clear();
        }
    }
}

impl Routing for Aodv {
    fn route(&mut self, outbox: &mut Outbox, packet: &mut Packet, from: Option<NodeId>) -> Verdict {
        let Target::Node(Address { node: destination, .. }) = packet.target else {
            return Verdict::NoRoute;
        };
        let now = outbox.now;
        let until = now + self.settings.route_lifetime;
        if let Some(route) = self.live(now, destination) {
            route.expires = route.expires.max(until);
            if from.is_some() {
                route.relied_on_until = until;
            }
            let next_hop = route.next_hop;
            self.keep_alive(now, packet);
            return Verdict::Forward(next_hop);
        }
        if self.failed.0 == now && self.failed.1.contains(&destination) {
            return Verdict::NoRoute;
        }
        if !self.searches.contains_key(&destination) {
            let ttl = self.routes.get(&destination).map_or(1, |route| route.hops + TTL_STEP);
            let search =
                Search { ttl, retries: 0, deadline: now, unsent: true, cause: outbox.cause };
            self.send_search(outbox, destination, search);
        }
        Verdict::Searching
    }

    fn next_hop(&self, outbox: &Outbox, target: &Address) -> Option<NodeId> {
        self.routes
            .get(&target.node)
            .filter(|route| outbox.now < route.expires)
            .map(|route| route.next_hop)
    }

    /// The hops of the last route held; else an estimate from positions; else the diameter.
    fn distance(&self, outbox: &Outbox, target: &Address) -> Option<u32> {
        let estimate = || self.range.map(|range| hops_by_geometry(&outbox.me, target, range));
        self.routes
            .get(&target.node)
            .map(|route| route.hops)
            .or_else(estimate)
            .or(Some(self.settings.diameter))
    }

    fn heard(&mut self, now: Time, neighbour: NodeId) {
        self.watched.entry(neighbour).and_modify(|heard_at| *heard_at = now);
    }

    fn arrived(&mut self, now: Time, packet: &Packet) {
        self.keep_alive(now, packet);
    }

    fn on_message(&mut self, outbox: &mut Outbox, from: NodeId, message: &RoutingMessage) {
        let now = outbox.now;
        match message {
            RoutingMessage::RouteRequest(request) => self.on_request(outbox, from, request),
            RoutingMessage::RouteReply(reply) => self.on_reply(outbox, from, reply),
            RoutingMessage::RouteError(lost) => {
                self.break_routes(outbox, from, |destination| {
                    lost.iter().any(|&(node, _)| node == destination)
                });
            }
            &RoutingMessage::Hello { sequence } => {
                if self.hello_at != Time::NEVER {
                    self.watched.insert(from, now);
                }
                let expires = now + self.settings.hello_interval * ALLOWED_HELLO_LOSS;
                self.offer(
                    now,
                    from,
                    Route { next_hop: from, hops: 1, sequence, expires, relied_on_until: now },
                );
            }
            _ => {}
        }
    }

    fn on_link_failure(&mut self, outbox: &mut Outbox, neighbour: NodeId) {
        self.watched.remove(&neighbour);
        self.break_routes(outbox, neighbour, |_| true);
    }

    fn next_timer(&self) -> Time {
        self.searches
            .values()
            .map(|search| search.deadline)
            .fold(self.hello_at.min(self.rebroadcasts.next()), Time::min)
    }

    fn on_timer(&mut self, outbox: &mut Outbox) {
        let now = outbox.now;
        if self.hello_at <= now {
            self.say_hello(outbox);
        }
        while let Some((request, cause)) = self.rebroadcasts.pop_due(now) {
            outbox.cause = cause;
            outbox.send_routing(None, RoutingMessage::RouteRequest(request));
        }
        let overdue: Vec<_> =
            self.searches.extract_if(.., |_, search| search.deadline <= now).collect();
        for (destination, search) in overdue {
            self.widen_search(outbox, destination, search);
        }
    }
}
