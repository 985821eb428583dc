//! What the caller of a run may choose, and what it hears back on the way.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use motecache_common::Time;
use motecache_report::live::LivePage;
use motecache_report::trace::Endpoint;

use crate::cluster::Cluster;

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
