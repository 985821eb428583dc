//! How far an agent's clock is from the coordinator's, by Cristian's method.

use std::collections::VecDeque;

/// Enough for one of them to have met no queue, and few enough to follow drift.
const KEPT: usize = 16;

/// In nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Offset {
    /// The agent's reading less the coordinator's.
    pub(super) ahead: i64,
    /// The truth is at most this far off.
    pub(super) error: i64,
}

#[derive(Default)]
pub(super) struct Samples(VecDeque<Offset>);

impl Samples {
    /// The agent read its clock at some moment between `sent` and `returned`.
    pub(super) fn add(&mut self, sent: i64, agents_reading: i64, returned: i64) {
        if self.is_full() {
            self.0.pop_front();
        }
        let error = (returned - sent) / 2;
        self.0.push_back(Offset { ahead: agents_reading - (sent + error), error });
    }

    pub(super) fn is_full(&self) -> bool {
        self.0.len() == KEPT
    }

    pub(super) fn best(&self) -> Offset {
        self.0.iter().copied().min_by_key(|offset| offset.error).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quickest_recent_round_trip_decides() {
        // The agent is 5,000 behind. The pings take 10 out and 30 back, then 900 and 100.
        let mut samples = Samples::default();
        samples.add(1_000, -3_990, 1_040);
        (1..KEPT).for_each(|_| samples.add(2_000, -2_100, 3_000));
        assert_eq!(samples.best(), Offset { ahead: -5_010, error: 20 });
        samples.add(2_000, -2_100, 3_000);
        assert_eq!(samples.best(), Offset { ahead: -4_600, error: 500 });
    }
}
