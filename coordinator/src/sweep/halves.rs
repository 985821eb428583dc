//! A run's figures over each half of its measured time, which tell whether it had settled.

use anyhow::Result;
use motecache_report::Folder;
use motecache_report::rows::{QueryRow, TimelineRow};
use motecache_report::summary::{Summary, ratio};

#[derive(Default)]
struct Half {
    summary: Summary,
    latency_ms: f64,
    weighted_latency_ms: f64,
    importance: u64,
    hops: u64,
}

/// Summaries with the counts of queries and frames, the means and the ratios, and nothing else.
pub(super) fn of_run(folder: &Folder) -> Result<[Summary; 2]> {
    let intervals: Vec<TimelineRow> = folder.rows()?.collect::<Result<_>>()?;
    let middle = intervals.get(intervals.len() / 2).map_or(0.0, |interval| interval.time_s);
    let mut halves = [Half::default(), Half::default()];
    for interval in &intervals {
        let frames = &mut halves[usize::from(interval.time_s >= middle)].summary.frames;
        frames.total += interval.frames;
        frames.without_routing += interval.frames_without_routing;
    }
    for query in folder.rows::<QueryRow>()? {
        let query = query?;
        let half = &mut halves[usize::from(query.time_s >= middle)];
        half.summary.queries.count(query.outcome, query.stale);
        if let Some((latency_ms, hops)) = query.latency_ms.zip(query.hops) {
            half.latency_ms += latency_ms;
            half.weighted_latency_ms += latency_ms * f64::from(query.importance);
            half.importance += u64::from(query.importance);
            half.hops += u64::from(hops);
        }
    }
    Ok(halves.map(|Half { mut summary, latency_ms, weighted_latency_ms, importance, hops }| {
        let queries = summary.queries;
        (summary.success_ratio, summary.hit_ratio) = (queries.success_ratio(), queries.hit_ratio());
        summary.latency_ms.mean = ratio(latency_ms, queries.answered);
        summary.latency_ms.weighted = ratio(weighted_latency_ms, importance);
        summary.mean_hops = ratio(hops as f64, queries.answered);
        summary
    }))
}
