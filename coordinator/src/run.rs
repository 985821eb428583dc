//! One run, from an empty folder to its summary.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use motecache_common::Time;
use motecache_report::Folder;
use motecache_report::summary::Summary;

use crate::engine::{self, Died};
use crate::measure::Ending;
use crate::remote_control::RemoteControl;
use crate::world::World;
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
    /// Write traces.json, report.html and the charts. Without it no query is traced.
    pub traces_and_report: bool,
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
            traces_and_report: true,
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
    /// Why it is not complete, or not scored.
    pub error: Option<anyhow::Error>,
}

pub fn run(experiment: &Experiment, mut options: RunOptions) -> Result<Outcome> {
    let _span = tracing::info_span!("run", sensors = experiment.field.len()).entered();
    experiment.check_runnable()?;
    let started = Instant::now();
    let folder = Folder::create(&options.out, options.force)
        .map_err(|error| BadInput(format!("{error:#}")))?;
    let mut world = World::new(experiment, &folder)?;
    let remote = options.remote_control.then(|| RemoteControl::listen(folder.path())).flatten();
    let (compare_engines, mut ending) = (options.compare_engines, Ending::default());
    let mut error = engine::drive(
        &mut world,
        &mut Overseer::new(&mut options, remote),
        compare_engines,
        &mut ending,
    )
    .err();
    if let Some(died) = error.as_ref().and_then(anyhow::Error::downcast_ref::<Died>) {
        world.lose(ending.at, &[died.node], "death", &died.to_string());
    }
    let stopped = error.as_ref().map(|error| format!("{error:#}"));
    let mut summary = world.recorder.finish(&world.network, &ending, started.elapsed(), stopped)?;
    folder.write_summary(&summary)?;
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
    Ok(Outcome { summary, error })
}

/// The outside world's way into a run: interrupts, live faults and progress.
pub(crate) struct Overseer<'o> {
    options: &'o mut RunOptions,
    remote: Option<RemoteControl>,
    reported_at: Instant,
}

impl<'o> Overseer<'o> {
    pub(crate) fn new(options: &'o mut RunOptions, remote: Option<RemoteControl>) -> Self {
        Self { options, remote, reported_at: Instant::now() }
    }

    pub(crate) fn interrupted(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.options.interrupted)
    }

    /// An engine calls this often, at moments when a fault could take effect.
    pub(crate) fn attend(&mut self, world: &mut World, now: Time) -> Result<()> {
        if self.options.interrupted.load(Ordering::Relaxed) {
            return Err(Interrupted.into());
        }
        while let Some(request) = self.remote.as_ref().and_then(RemoteControl::next_request) {
            let verdict = world.add_live_fault(now, request.fault.clone())?;
            request.answer(verdict.map(|()| now));
        }
        if self.reported_at.elapsed() >= PROGRESS_EVERY {
            self.reported_at = Instant::now();
            world.recorder.flush()?;
            let (duration, queries) =
                (world.experiment.keys().duration, world.recorder.queries_issued());
            (self.options.progress)(Progress { now, duration, queries });
        }
        Ok(())
    }
}
