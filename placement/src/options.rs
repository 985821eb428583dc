//! How hard to work, and whom to tell.

use std::sync::Mutex;

/// Settings that change the work done but not the problem.
#[derive(Clone, Copy)]
pub struct Options<'a> {
    /// The most rounds that [`lower_bound`](crate::lower_bound) runs. Any value gives a valid
    /// bound, and more never gives a weaker one.
    pub effort: u32,
    /// Called often, from any thread.
    pub progress: Option<&'a (dyn Fn(Progress) + Sync)>,
}

impl Default for Options<'_> {
    fn default() -> Self {
        Self { effort: 300, progress: None }
    }
}

/// How far a stage has come. A stage that finishes early jumps to its total.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// `distances`, an algorithm's name, `local search`, `memory bound` or `budget bound`.
    pub stage: &'static str,
    pub done: u64,
    pub total: u64,
}

/// Reports one stage, from zero to its total when dropped.
pub(crate) struct Stage<'a> {
    listener: Option<&'a (dyn Fn(Progress) + Sync)>,
    state: Mutex<Progress>,
}

impl<'a> Options<'a> {
    pub(crate) fn stage(&self, stage: &'static str, total: u64) -> Stage<'a> {
        let state = Mutex::new(Progress { stage, done: 0, total });
        let stage = Stage { listener: self.progress, state };
        stage.advance(0);
        stage
    }
}

impl Stage<'_> {
    pub(crate) fn advance(&self, steps: u64) {
        // The lock is held through the call so that reports arrive in order.
        if let Some(listener) = self.listener
            && let Ok(mut state) = self.state.lock()
        {
            state.done = state.done.saturating_add(steps).min(state.total);
            listener(*state);
        }
    }
}

impl Drop for Stage<'_> {
    fn drop(&mut self) {
        self.advance(u64::MAX);
    }
}
