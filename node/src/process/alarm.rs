//! A timer with the kernel's precision. Tokio's own rounds up to a millisecond, which is longer
//! than most hops.

use std::io;
use std::os::fd::OwnedFd;

use rustix::time::{Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec};

use crate::watch::{Watch, watch};

pub struct Alarm {
    timer: Watch<OwnedFd>,
    armed_for: i64,
}

impl Alarm {
    pub fn new() -> io::Result<Self> {
        let timer = rustix::time::timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::CLOEXEC)?;
        Ok(Self { timer: watch(timer)?, armed_for: i64::MAX })
    }

    /// Waits until the monotonic clock reads `deadline`. It may return early, and is safe to cancel.
    pub async fn until(&mut self, deadline: i64) -> io::Result<()> {
        if deadline < self.armed_for {
            let nanos = deadline.max(1);
            let it_value =
                Timespec { tv_sec: nanos / 1_000_000_000, tv_nsec: nanos % 1_000_000_000 };
            let once = Itimerspec { it_interval: Timespec { tv_sec: 0, tv_nsec: 0 }, it_value };
            rustix::time::timerfd_settime(
                &self.timer.get_ref().owner,
                TimerfdTimerFlags::ABSTIME,
                &once,
            )?;
            self.armed_for = deadline;
        }
        // Setting the timer resets its count, so there is nothing to read.
        self.timer.readable().await?.clear_ready();
        self.armed_for = i64::MAX;
        Ok(())
    }
}
