//! One run, from an empty folder to its summary.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use motecache_common::Time;
use motecache_report::live::LivePage;
use motecache_report::summary::Summary;
use motecache_report::trace::{Endpoint, RunTrace};
use motecache_report::{Folder, Report};

use crate::cluster::{Cluster, Lost};
use crate::engine::{self, Died};
use crate::live::Live;
use crate::measure::Ending;
use crate::remote_control::RemoteControl;
use crate::traces::Tracing;
use crate::world::{Crew, World};
use crate::{BadInput, Experiment};

const PROGRESS_EVERY: Duration = Duration::from_millis(100);

#[non_exhaustive]
pub struct RunOptions {
    pub out: PathBuf,
    /// Replace the results in a folder that is not empty.
    pub force: bool,
    /// Run both engines in lockstep. The scenario must be on the virtual clock.
    pub compare_engines: bool,
    /// Hold the caches at the end against CGA and the lower bound.
    pub score: bool,
    /// Take faults from `motecache ctl`.
    pub remote_control: bool,
    /// Where to send the traces too.
    pub endpoint: Option<Endpoint>,
    pub live_page: Option<LivePage>,
    /// Write frames.pcapng.
    pub pcap: bool,
    /// Write traces.json, report.html and the charts. Without it no query is traced.
    pub traces_and_report: bool,
    /// Where the agents come, if the sensors are not to run on this host.
    pub cluster: Option<Cluster>,
    /// Set it to end the run early and keep what was measured.
    pub interrupted: Arc<AtomicBool>,
    pub progress: Box<dyn FnMut(Progress)>,
}

impl RunOptions {
    pub fn new(out: PathBuf) -> Self {
        let (interrupted, progress) = (Arc::default(), Box::new(|_| {}));
        Self {
            out,
            force: false,
            compare_engines: false,
            score: false,
            remote_control: false,
            endpoint: None,
            live_page: None,
            pcap: false,
            traces_and_report: true,
            cluster: None,
            interrupted,
            progress,
        }
    }
}

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    pub now: Time,
    pub duration: Time,
    pub queries: u64,
}

#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted;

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
    let mut overseer = Overseer { live, ..Overseer::new(&mut options, remote) };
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

/// The outside world's way into a run: interrupts, live faults and progress.
pub(crate) struct Overseer<'o> {
    options: &'o mut RunOptions,
    remote: Option<RemoteControl>,
    live: Option<Live>,
    reported_at: Instant,
}

impl<'o> Overseer<'o> {
    pub(crate) fn new(options: &'o mut RunOptions, remote: Option<RemoteControl>) -> Self {
        Self { options, remote, live: None, reported_at: Instant::now() }
    }

    /// Takes no more faults from `motecache ctl`.
    fn end(self) -> Option<Live> {
        self.live
    }

    pub(crate) fn interrupted(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.options.interrupted)
    }

    pub(crate) fn take_cluster(&mut self) -> Option<Cluster> {
        self.options.cluster.take()
    }

    /// An engine calls this often, at moments when a fault could take effect.
    pub(crate) fn attend(
        &mut self,
        world: &mut World,
        now: Time,
        crew: &mut impl Crew,
    ) -> Result<()> {
        if self.options.interrupted.load(Ordering::Relaxed) {
            return Err(Interrupted.into());
        }
        while let Some(request) = self.remote.as_ref().and_then(RemoteControl::next_request) {
            let verdict = world.add_live_fault(now, request.fault.clone())?;
            request.answer(verdict.map(|()| now));
        }
        if let Some(live) = &mut self.live {
            live.attend(world, now, crew)?;
        }
        if self.reported_at.elapsed() >= PROGRESS_EVERY {
            self.reported_at = Instant::now();
            world.recorder.flush(now)?;
            let (duration, queries) =
                (world.experiment.keys().duration, world.recorder.queries_issued());
            (self.options.progress)(Progress { now, duration, queries });
        }
        Ok(())
    }
}
