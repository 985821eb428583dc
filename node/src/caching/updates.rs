//! Tells a server when the copies of its items need its attention.

use std::collections::BTreeSet;

use motecache_common::{ItemId, Time};

use super::Context;
use crate::timers::Timers;

/// The share of the time-to-live after which copies are renewed, so that none lapses meanwhile.
const RENEWAL: f64 = 0.9;

/// Each watched item falls due once, and must then be watched again.
#[derive(Default)]
pub(super) struct Updates {
    watched: BTreeSet<ItemId>,
    timers: Timers<ItemId>,
}

impl Updates {
    /// Due when the item next changes.
    pub(super) fn watch(&mut self, cx: &Context, item: ItemId) {
        self.set(item, cx.next_update(item));
    }

    /// Due when the item next changes, or shortly before a copy made now would expire.
    pub(super) fn keep_fresh(&mut self, cx: &Context, item: ItemId) {
        let renewal = cx.setup().catalog.ttl.map(|ttl| cx.now() + ttl.scaled(RENEWAL).max(Time(1)));
        self.set(item, cx.next_update(item).into_iter().chain(renewal).min());
    }

    fn set(&mut self, item: ItemId, at: Option<Time>) {
        if let Some(at) = at
            && self.watched.insert(item)
        {
            self.timers.set(at, item);
        }
    }

    pub(super) fn next(&self) -> Time {
        self.timers.next()
    }

    pub(super) fn pop_due(&mut self, now: Time) -> Option<ItemId> {
        let item = self.timers.pop_due(now)?;
        self.watched.remove(&item);
        Some(item)
    }
}
