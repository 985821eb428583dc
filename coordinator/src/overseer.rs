//! The outside world's way into a run: interrupts, live faults and progress.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use motecache_common::Time;

use crate::cluster::Cluster;
use crate::live::Live;
use crate::remote_control::RemoteControl;
use crate::run_options::{Interrupted, Progress, RunOptions};
use crate::world::{Crew, World};

const PROGRESS_EVERY: Duration = Duration::from_millis(100);

pub(crate) struct Overseer<'o> {
    options: &'o mut RunOptions,
    remote: Option<RemoteControl>,
    pub(crate) live: Option<Live>,
    reported_at: Instant,
}

impl<'o> Overseer<'o> {
    pub(crate) fn new(options: &'o mut RunOptions, remote: Option<RemoteControl>) -> Self {
        Self { options, remote, live: None, reported_at: Instant::now() }
    }

    /// Takes no more faults from `motecache ctl`.
    pub(crate) fn end(self) -> Option<Live> {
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
