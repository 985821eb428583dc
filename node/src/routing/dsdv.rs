//! Perkins and Bhagwat's destination-sequenced distance vectors, with the timing of ns-2.
//!
//! A destination stamps its adverts with even, rising sequence numbers. Whoever loses a route makes
//! its number odd. A fresher number always wins, and fewer hops break a tie, which rules out loops.

use std::collections::BTreeMap;

use motecache_common::frame::{Packet, Target};
use motecache_common::random::{self, Purpose, Stream};
use motecache_common::routing::{Advert, RoutingMessage};
use motecache_common::setup::{Boot, Setup};
use motecache_common::{Address, NodeId, Time};
use serde::{Deserialize, Serialize};

use super::{Build, Routing, Verdict};
use crate::link::Outbox;
use crate::plugin::{self, SettingsError, require};

/// Changes are gathered and advertised at most this often.
const TRIGGER_PERIOD: Time = Time::secs(1);
const START_JITTER: Time = Time::secs(2);
const RESTART_JITTER: Time = Time::millis(10);
const SETTLING_WEIGHT: f64 = 0.875;

#[derive(Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Settings {
    update_interval: Time,
    settling_time: Time,
    missed_updates: u32,
    link_failures: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            update_interval: Time::secs(15),
            settling_time: Time::secs(6),
            missed_updates: 3,
            link_failures: 3,
        }
    }
}

impl plugin::Settings for Settings {
    fn check(&self) -> Result<(), SettingsError> {
        require(self.update_interval >= TRIGGER_PERIOD, "update_interval", "must be at least 1s")?;
        require(self.missed_updates > 0, "missed_updates", "must be at least 1")?;
        require(self.link_failures > 0, "link_failures", "must be at least 1")
    }
}

pub(super) struct Dsdv {
    settings: Settings,
    me: NodeId,
    adverts_per_frame: usize,
    sequence: u32,
    /// Indexed by destination. Apart from `history`, since every advert heard is compared with it.
    routes: Vec<Route>,
    history: Vec<History>,
    neighbours: BTreeMap<NodeId, Neighbour>,
    full_update_at: Time,
    trigger_at: Time,
    /// Someone holds a broken route to this sensor, which only a fresh number mends.
    reported_lost: bool,
    /// It has restarted, and its neighbours may still route through the table that it lost.
    must_disown_routes: bool,
    random: Stream,
}

#[derive(Clone, Copy)]
struct Route {
    /// Zero until the destination is first heard of.
    sequence: u32,
    hops: u16,
    next_hop: NodeId,
}

#[derive(Clone, Copy)]
struct History {
    advertised_hops: u16,
    /// Whether the neighbours should hear of it before the next full update.
    urgent: bool,
    /// A shorter route may still come, so it is not advertised before then.
    settles_at: Time,
    settling_time: Time,
    sequence_heard_at: Time,
    changed_at: Time,
}

struct Neighbour {
    heard_at: Time,
    failures: u32,
}

impl Build for Dsdv {
    type Settings = Settings;
    fn new(settings: &Settings, setup: &Setup, boot: &Boot, now: Time) -> Self {
        let mut random = random::stream(setup.seed, Purpose::Routing, boot.stream_index());
        let start_jitter = if boot.life > 0 { RESTART_JITTER } else { START_JITTER };
        Self {
            settings: settings.clone(),
            me: boot.address.node,
            adverts_per_frame: (setup.radio.max_payload / Advert::BYTES).max(1) as usize,
            // Outruns every number of an earlier life, which rose more slowly than this.
            sequence: (now.as_secs().ceil() as u32 + boot.life) * 8,
            routes: Vec::new(),
            history: Vec::new(),
            neighbours: BTreeMap::new(),
            full_update_at: now + random::below(&mut random, start_jitter),
            trigger_at: Time::NEVER,
            reported_lost: false,
            must_disown_routes: boot.life > 0,
            random,
        }
    }
}

impl Dsdv {
    fn usable(&self, target: NodeId) -> Option<&Route> {
        self.routes.get(target.index()).filter(|route| route.hops != Advert::UNREACHABLE)
    }

    fn trigger(&mut self, not_before: Time) {
        let period_start = (not_before + Time(1)).round_up(TRIGGER_PERIOD);
        if period_start + TRIGGER_PERIOD <= self.trigger_at {
            self.trigger_at = period_start + random::below(&mut self.random, TRIGGER_PERIOD);
        }
    }

    fn make_room_for(&mut self, index: usize) {
        self.routes
            .resize(index + 1, Route { sequence: 0, hops: Advert::UNREACHABLE, next_hop: self.me });
        let unheard = History {
            advertised_hops: Advert::UNREACHABLE,
            urgent: false,
            settles_at: Time::ZERO,
            settling_time: self.settings.settling_time,
            sequence_heard_at: Time::ZERO,
            changed_at: Time::ZERO,
        };
        self.history.resize(index + 1, unheard);
    }

    fn consider(&mut self, now: Time, from: NodeId, advert: &Advert) {
        let index = advert.destination.index();
        if index >= self.routes.len() {
            self.make_room_for(index);
        }
        let offer = Route {
            sequence: advert.sequence,
            hops: advert.hops.saturating_add(1),
            next_hop: from,
        };
        let known = self.routes[index];
        if advert.destination == self.me {
            if offer.hops == Advert::UNREACHABLE && offer.sequence > self.sequence {
                self.reported_lost = true;
                self.trigger(now);
            }
        } else if advert.destination == from && offer.hops == Advert::UNREACHABLE {
            // Those routes would lead in a circle once it has learnt them back from its neighbours.
            self.lose(now, from);
        } else if offer.sequence > known.sequence
            || (offer.sequence == known.sequence && offer.hops < known.hops)
        {
            // Only the neighbour that a route runs through can break it.
            if offer.hops != Advert::UNREACHABLE
                || known.next_hop == from
                || known.hops == Advert::UNREACHABLE
            {
                self.adopt(now, index, offer);
            }
        } else if offer.hops == Advert::UNREACHABLE && known.hops != Advert::UNREACHABLE {
            self.history[index].urgent = true;
            self.trigger(now);
        }
    }

    fn adopt(&mut self, now: Time, index: usize, offer: Route) {
        let known = std::mem::replace(&mut self.routes[index], offer);
        let history = &mut self.history[index];
        if offer.sequence > known.sequence {
            if known.sequence > 0 {
                let took = history.changed_at - history.sequence_heard_at;
                history.settling_time = history.settling_time.scaled(SETTLING_WEIGHT)
                    + took.scaled(1.0 - SETTLING_WEIGHT);
            }
            history.sequence_heard_at = now;
        }
        history.changed_at = now;
        let longer = offer.hops > history.advertised_hops && offer.hops != Advert::UNREACHABLE;
        if !longer {
            history.settles_at = now;
        } else if known.hops <= history.advertised_hops {
            history.settles_at = now + history.settling_time * 2;
        }
        // A break and its repair travel at once. Other changes wait for the next full update.
        if (offer.hops == Advert::UNREACHABLE) != (history.advertised_hops == Advert::UNREACHABLE) {
            history.urgent = true;
            self.trigger(now);
        }
    }

    fn lose(&mut self, now: Time, neighbour: NodeId) {
        self.neighbours.remove(&neighbour);
        for index in 0..self.routes.len() {
            let route = self.routes[index];
            if route.next_hop == neighbour && route.hops != Advert::UNREACHABLE {
                self.adopt(
                    now,
                    index,
                    Route { sequence: route.sequence | 1, hops: Advert::UNREACHABLE, ..route },
                );
            }
        }
    }

    fn advertise(&mut self, outbox: &mut Outbox, full: bool) {
        let mut adverts = Vec::with_capacity(if full { self.routes.len() + 1 } else { 0 });
        if std::mem::take(&mut self.must_disown_routes) {
            let (sequence, hops) = (self.sequence | 1, Advert::UNREACHABLE);
            adverts.push(Advert { destination: self.me, sequence, hops });
        }
        if full || self.reported_lost {
            self.sequence += 2;
            adverts.push(Advert { destination: self.me, sequence: self.sequence, hops: 0 });
        }
        for (destination, (route, history)) in
            NodeId::all(self.routes.len()).zip(self.routes.iter().zip(&mut self.history))
        {
            if route.sequence > 0 && (history.urgent || (full && history.settles_at <= outbox.now))
            {
                (history.advertised_hops, history.urgent) = (route.hops, false);
                adverts.push(Advert { destination, sequence: route.sequence, hops: route.hops });
            }
        }
        for part in adverts.chunks(self.adverts_per_frame) {
            outbox.send_routing(None, RoutingMessage::Adverts(part.to_vec()));
        }
        (self.trigger_at, self.reported_lost) = (Time::NEVER, false);
    }
}

impl Routing for Dsdv {
    fn route(&mut self, outbox: &mut Outbox, packet: &mut Packet, _: Option<NodeId>) -> Verdict {
        let Target::Node(target) = &packet.target else { return Verdict::NoRoute };
        self.next_hop(outbox, target).map_or(Verdict::Unknown, Verdict::Forward)
    }

    fn next_hop(&self, _: &Outbox, target: &Address) -> Option<NodeId> {
        self.usable(target.node).map(|route| route.next_hop)
    }

    fn distance(&self, _: &Outbox, target: &Address) -> Option<u32> {
        self.usable(target.node).map(|route| route.hops.into())
    }

    fn heard(&mut self, now: Time, neighbour: NodeId) {
        self.neighbours.insert(neighbour, Neighbour { heard_at: now, failures: 0 });
    }

    fn on_message(&mut self, outbox: &mut Outbox, from: NodeId, message: &RoutingMessage) {
        if let RoutingMessage::Adverts(adverts) = message {
            adverts.iter().for_each(|advert| self.consider(outbox.now, from, advert));
        }
    }

    /// Congestion also fails frames, and a broken route takes long to mend, so one failure is not
    /// believed.
    fn on_link_failure(&mut self, outbox: &mut Outbox, neighbour: NodeId) {
        let Some(known) = self.neighbours.get_mut(&neighbour) else { return };
        known.failures += 1;
        if known.failures >= self.settings.link_failures {
            self.lose(outbox.now, neighbour);
        }
    }

    fn next_timer(&self) -> Time {
        self.full_update_at.min(self.trigger_at)
    }

    fn on_timer(&mut self, outbox: &mut Outbox) {
        let (now, interval) = (outbox.now, self.settings.update_interval);
        let full = self.full_update_at <= now;
        if full {
            let limit = interval * self.settings.missed_updates.into();
            let silent =
                self.neighbours.iter().filter(|(_, neighbour)| neighbour.heard_at + limit < now);
            for neighbour in silent.map(|(&node, _)| node).collect::<Vec<_>>() {
                self.lose(now, neighbour);
            }
            self.full_update_at = now + interval - random::below(&mut self.random, interval / 4);
        }
        self.advertise(outbox, full);
    }

    fn patience(&self) -> Time {
        TRIGGER_PERIOD
    }
}
