//! Waiting for a descriptor to become readable.

use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// Tokio's own sockets are also watched for writing, which wakes a process each time that the
/// other end reads.
pub(crate) type Watch<T> = AsyncFd<Held<T>>;

#[derive(Debug)]
pub(crate) struct Held<T> {
    pub(crate) owner: T,
    raw: RawFd,
}

impl<T> AsRawFd for Held<T> {
    fn as_raw_fd(&self) -> RawFd {
        self.raw
    }
}

#[expect(unsafe_code, reason = "tokio has no safe way to watch for reading alone")]
pub(crate) fn watch<T: AsFd + 'static>(owner: T) -> io::Result<Watch<T>> {
    let held = Held { raw: owner.as_fd().as_raw_fd(), owner };
    // SAFETY: `owner` keeps the descriptor open while it lives, and nothing replaces it.
    Ok(unsafe { AsyncFd::register_with_interest(held, Interest::READABLE) }?)
}
