//! The host's limits on descriptors and processes.

use anyhow::{Result, anyhow, ensure};
use rustix::io::Errno;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// For result files, the runtime and the like.
const SPARE_DESCRIPTORS: u64 = 32;

/// Raises the soft limits on descriptors and on processes as far as they go, and returns them.
pub(crate) fn raise() -> [u64; 2] {
    [Resource::Nofile, Resource::Nproc].map(|resource| {
        let maximum = getrlimit(resource).maximum;
        _ = setrlimit(resource, Rlimit { current: maximum, maximum });
        getrlimit(resource).current.unwrap_or(u64::MAX)
    })
}

/// Refuses a run that cannot fit, even with the limits raised.
pub(super) fn raise_for(sensors: usize) -> Result<()> {
    let [descriptors, processes] = raise();
    let needed = sensors as u64 + SPARE_DESCRIPTORS;
    ensure!(
        needed <= descriptors,
        "{sensors} sensors need {needed} file descriptors, but the limit on open files (ulimit -n) is {descriptors}; \
         raise it, or set run.engine = \"in-process\""
    );
    ensure!(
        (sensors as u64) < processes,
        "{sensors} sensors need a process each, but the limit on processes (ulimit -u) is {processes}; \
         raise it, or set run.engine = \"in-process\""
    );
    Ok(())
}

/// Names the limit behind a failure to start a process.
pub(super) fn explain(error: std::io::Error) -> anyhow::Error {
    let limit = match Errno::from_io_error(&error) {
        Some(Errno::MFILE) => "the limit on open files (ulimit -n) is reached",
        Some(Errno::NFILE) => "the system's limit on open files (fs.file-max) is reached",
        Some(Errno::AGAIN) => {
            "the limit on processes (ulimit -u, or the control group's pids.max) is reached"
        }
        _ => return error.into(),
    };
    anyhow!("{limit}: {error}")
}
