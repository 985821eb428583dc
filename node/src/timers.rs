//! Things to do later.

use std::collections::BTreeMap;

use motecache_common::Time;

/// Values that fall due in order of time, and in order of setting at equal times.
pub(crate) struct Timers<T> {
    due: BTreeMap<(Time, u64), T>,
    set_so_far: u64,
}

impl<T> Default for Timers<T> {
    fn default() -> Self {
        Self { due: BTreeMap::new(), set_so_far: 0 }
    }
}

impl<T> Timers<T> {
    pub(crate) fn set(&mut self, at: Time, value: T) {
        self.set_so_far += 1;
        self.due.insert((at, self.set_so_far), value);
    }

    pub(crate) fn next(&self) -> Time {
        self.due.first_key_value().map_or(Time::NEVER, |((at, _), _)| *at)
    }

    pub(crate) fn pop_due(&mut self, now: Time) -> Option<T> {
        self.due.first_entry().filter(|entry| entry.key().0 <= now).map(|entry| entry.remove())
    }
}
