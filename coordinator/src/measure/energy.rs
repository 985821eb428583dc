//! Batteries. A radio pays by the bit to send and to receive, and by the second to be on.

use std::collections::BTreeSet;
use std::ops::Range;

use motecache_common::{NodeId, Time};
use motecache_report::summary::Energy;

use crate::Experiment;

pub(crate) struct Meter {
    capacity: Option<f64>,
    send_j_per_byte: f64,
    receive_j_per_byte: f64,
    idle_w: f64,
    sleep_w: f64,
    measured: Range<Time>,
    batteries: Vec<Battery>,
    /// When each running sensor will be empty if it does nothing more.
    deaths_due: BTreeSet<(Time, NodeId)>,
    first_death: Option<Time>,
    deaths: u64,
}

#[derive(Clone)]
struct Battery {
    used: f64,
    /// The part of it that counts toward the results.
    counted: f64,
    running: bool,
    /// The steady draw, which is in `used` up to `since`.
    watts: f64,
    since: Time,
    empties_at: Time,
}

impl Meter {
    pub(super) fn new(experiment: &Experiment) -> Self {
        let (keys, energy) = (experiment.keys(), &experiment.keys().energy);
        // A radio has one power setting, which spans the longest link.
        let amplifier_nj = energy.amplifier_pj_per_bit_m2.unwrap_or(0.0) / 1e3
            * experiment.field.range().map_or(0.0, |range| range.longest * range.longest);
        let off = Battery {
            used: 0.0,
            counted: 0.0,
            running: false,
            watts: 0.0,
            since: Time::ZERO,
            empties_at: Time::NEVER,
        };
        Self {
            capacity: energy.battery_j,
            send_j_per_byte: (energy.send_nj_per_bit.unwrap_or(0.0) + amplifier_nj) * 8e-9,
            receive_j_per_byte: energy.receive_nj_per_bit.unwrap_or(0.0) * 8e-9,
            idle_w: energy.idle_mw / 1e3,
            sleep_w: energy.sleep_mw / 1e3,
            measured: keys.warmup..keys.duration,
            batteries: vec![off; experiment.field.len()],
            deaths_due: BTreeSet::new(),
            first_death: None,
            deaths: 0,
        }
    }

    pub(super) fn charge_sending(&mut self, at: Time, node: NodeId, bytes: u32, counts: bool) {
        self.charge(at, node, self.send_j_per_byte * f64::from(bytes), counts);
    }

    pub(super) fn charge_receiving(&mut self, at: Time, node: NodeId, bytes: u32, counts: bool) {
        self.charge(at, node, self.receive_j_per_byte * f64::from(bytes), counts);
    }

    /// Brings the steady draw up to `at`, and then takes `joules`, or what is left if that is less.
    fn charge(&mut self, at: Time, node: NodeId, joules: f64, counts: bool) {
        let capacity = self.capacity.unwrap_or(f64::INFINITY);
        let battery = &mut self.batteries[node.index()];
        if battery.watts > 0.0 {
            let drawn =
                (battery.watts * (at - battery.since).as_secs()).min(capacity - battery.used);
            let measured = at.min(self.measured.end) - battery.since.max(self.measured.start);
            battery.used += drawn;
            battery.counted += drawn.min(battery.watts * measured.as_secs());
        }
        battery.since = battery.since.max(at);
        let joules = joules.min(capacity - battery.used);
        battery.used += joules;
        battery.counted += if counts { joules } else { 0.0 };
        self.forecast(node);
    }

    fn forecast(&mut self, node: NodeId) {
        let (Some(capacity), battery) = (self.capacity, &mut self.batteries[node.index()]) else {
            return;
        };
        self.deaths_due.remove(&(battery.empties_at, node));
        battery.empties_at = match capacity - battery.used {
            _ if !battery.running => Time::NEVER,
            ..=0.0 => battery.since,
            left => battery.since + Time::from_secs(left / battery.watts),
        };
        if battery.empties_at != Time::NEVER {
            self.deaths_due.insert((battery.empties_at, node));
        }
    }

    fn set_draw(&mut self, at: Time, node: NodeId, running: bool, watts: f64) {
        self.charge(at, node, 0.0, false);
        let battery = &mut self.batteries[node.index()];
        (battery.running, battery.watts) = (running, if running { watts } else { 0.0 });
        self.forecast(node);
    }

    pub(super) fn set_running(&mut self, at: Time, node: NodeId, running: bool) {
        self.set_draw(at, node, running, self.idle_w);
    }

    pub(super) fn set_asleep(&mut self, at: Time, node: NodeId, asleep: bool) {
        self.set_draw(
            at,
            node,
            self.batteries[node.index()].running,
            if asleep { self.sleep_w } else { self.idle_w },
        );
    }

    /// What a sensor reads on its gauge. Without a battery it counts down from zero.
    pub(crate) fn left(&self, at: Time, node: NodeId) -> f64 {
        let battery = &self.batteries[node.index()];
        self.capacity.unwrap_or(0.0) - battery.used - battery.watts * (at - battery.since).as_secs()
    }

    /// Since the very start, warm-up included.
    pub(crate) fn used(&self, at: Time, node: NodeId) -> f64 {
        self.capacity.unwrap_or(0.0) - self.left(at, node)
    }

    pub(crate) fn next_death(&self) -> (Time, NodeId) {
        self.deaths_due.first().copied().unwrap_or((Time::NEVER, NodeId(0)))
    }

    pub(crate) fn count_death(&mut self, at: Time) {
        self.first_death.get_or_insert(at);
        self.deaths += 1;
    }

    /// The totals, and what each sensor used.
    pub(super) fn read(&mut self, at: Time) -> (Energy, Vec<f64>) {
        NodeId::all(self.batteries.len()).for_each(|node| self.charge(at, node, 0.0, false));
        let used: Vec<f64> = self.batteries.iter().map(|battery| battery.counted).collect();
        let (total_j, max_j) = (used.iter().sum(), used.iter().copied().fold(0.0, f64::max));
        (
            Energy {
                total_j,
                max_j,
                first_death_s: self.first_death.map(Time::as_secs),
                deaths: self.deaths,
            },
            used,
        )
    }
}
