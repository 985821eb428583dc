//! The main figures, interval by interval.

use motecache_common::Time;
use motecache_common::frame::Kind;
use motecache_report::rows::{QueryRow, TimelineRow};
use motecache_report::summary::{Queries, ratio};

use crate::scenario::keys::Keys;

pub(super) struct Timeline {
    start: Time,
    end: Time,
    interval: Time,
    buckets: Vec<Bucket>,
}

#[derive(Clone, Default)]
struct Bucket {
    queries: Queries,
    latency_ms: f64,
    hops: u64,
    frames: u64,
    routing_frames: u64,
    /// How many more sensors run at its end than at its start.
    started: i64,
}

impl Timeline {
    pub(super) fn new(keys: &Keys) -> Self {
        let measured = keys.duration - keys.warmup;
        let interval = keys.results.interval.unwrap_or(measured);
        let buckets = vec![Bucket::default(); measured.0.div_ceil(interval.0) as usize];
        Self { start: keys.warmup, end: keys.duration, interval, buckets }
    }

    /// The last interval also takes the frames of queries that outlast the duration.
    fn bucket(&mut self, at: Time) -> &mut Bucket {
        let index = (((at - self.start).0 / self.interval.0) as usize).min(self.buckets.len() - 1);
        &mut self.buckets[index]
    }

    pub(super) fn query(&mut self, at: Time, row: &QueryRow) {
        let bucket = self.bucket(at);
        bucket.queries.count(row.outcome, row.stale);
        bucket.latency_ms += row.latency_ms.unwrap_or(0.0);
        bucket.hops += u64::from(row.hops.unwrap_or(0));
    }

    pub(super) fn frame(&mut self, at: Time, kind: Kind) {
        let bucket = self.bucket(at);
        bucket.frames += 1;
        bucket.routing_frames += u64::from(kind == Kind::ROUTING);
    }

    pub(super) fn set_running(&mut self, at: Time, running: bool) {
        if at < self.end {
            self.bucket(at).started += if running { 1 } else { -1 };
        }
    }

    /// The intervals that began by `now`.
    pub(super) fn rows(&self, now: Time) -> impl Iterator<Item = TimelineRow> {
        let starts = (0..)
            .map(|index| self.start + self.interval * index)
            .take_while(move |&start| start <= now);
        self.buckets.iter().zip(starts).scan(0, |alive, (bucket, start)| {
            let queries = bucket.queries;
            *alive += bucket.started;
            Some(TimelineRow {
                time_s: start.as_secs(),
                issued: queries.issued,
                answered: queries.answered,
                failed: queries.failed,
                success_ratio: queries.success_ratio(),
                hit_ratio: queries.hit_ratio(),
                mean_latency_ms: ratio(bucket.latency_ms, queries.answered),
                mean_hops: ratio(bucket.hops as f64, queries.answered),
                stale: queries.stale,
                frames: bucket.frames,
                alive: *alive as u64,
                frames_without_routing: bucket.frames - bucket.routing_frames,
            })
        })
    }
}
