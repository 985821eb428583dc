//! One run, from an empty folder to its summary.

use std::time::Instant;

use anyhow::Result;
use motecache_report::summary::Summary;
use motecache_report::trace::RunTrace;
use motecache_report::{Folder, Report};

use crate::cluster::Lost;
use crate::engine::{self, Died};
use crate::live::Live;
use crate::measure::Ending;
use crate::overseer::Overseer;
use crate::remote_control::RemoteControl;
use crate::traces::Tracing;
use crate::world::World;
use crate::{BadInput, Experiment, RunOptions};

/// A run that got far enough to leave a result folder.
#[non_exhaustive]
pub struct Outcome {
    pub summary: Summary,
    /// Why it is not complete, or lacks its score, traces, capture or report.
    pub error: Option<anyhow::Error>,
}

pub fn run(experiment: &Experiment, mut options: RunOptions) -> Result<Outcome> {
    let own_trace = RunTrace::begin();
    let span = run_span(experiment).entered();
    experiment.check_runnable()?;
    let started = Instant::now();
    let folder = Folder::create(&options.out, options.force).map_err(BadInput::from)?;
    let mut world = World::new(experiment, &folder)?;
    let start = || Tracing::start(&mut world.recorder, &folder, options.endpoint.take());
    let tracing = options.traces_and_report.then(start).transpose()?;
    if options.pcap {
        world.recorder.start_capture()?;
    }
    let remote = options.remote_control.then(|| RemoteControl::listen(folder.path())).flatten();
    let (compare_engines, mut ending) = (options.compare_engines, Ending::default());
    let live = options.live_page.take().map(|page| Live::new(page, experiment));
    let mut overseer = Overseer::new(&mut options, remote);
    overseer.live = live;
    let mut error = engine::drive(&mut world, &mut overseer, compare_engines, &mut ending).err();
    let live = overseer.end();
    if let Some(died) = error.as_ref().and_then(anyhow::Error::downcast_ref::<Died>) {
        world.lose(ending.at, &[died.node], "death", &died.to_string());
    }
    if let Some(lost) = error.as_ref().and_then(anyhow::Error::downcast_ref::<Lost>) {
        lost.record(&mut world, ending.at);
    }
    let stopped = error.as_ref().map(|error| format!("{error:#}"));
    let mut summary = world.recorder.finish(&world.network, &ending, started.elapsed(), stopped)?;
    folder.write_summary(&summary)?;
    live.into_iter().for_each(|live| live.end(&world, ending.at));
    // The results are on disk first, since scoring can take long or fail.
    if options.score && error.is_none() {
        let score =
            experiment.score(&world.network.in_range, &world.network.positions, &ending.caches);
        error = score
            .as_ref()
            .err()
            .map(|cause| anyhow::anyhow!("the run is complete, but cannot be scored: {cause}"));
        summary.placement = score.ok();
        folder.write_summary(&summary)?;
    }
    span.record("otel.status_description", summary.stopped.as_deref());
    drop(span);
    error = error.or(world.recorder.finish_capture().err());
    if let Some(tracing) = tracing {
        let closed = tracing.close(&mut world.recorder, own_trace);
        error = error.or(closed.map(|traces| summary.host.traces = traces).err());
        folder.write_summary(&summary)?;
        let report = Report::new(&[&folder], None).and_then(|report| report.write(folder.path()));
        error = error.or(report.err());
        if let Some(traces) = &mut summary.host.traces {
            traces.delivery = tracing.deliver(&options.interrupted);
            folder.write_summary(&summary)?;
        }
    }
    Ok(Outcome { summary, error })
}

fn run_span(experiment: &Experiment) -> tracing::Span {
    let keys = experiment.keys();
    tracing::info_span!(
        "run",
        sensors = experiment.field.len() as i64,
        protocol = keys.cache.protocol,
        seed = keys.seed as i64,
        otel.status_description = tracing::field::Empty,
    )
}
