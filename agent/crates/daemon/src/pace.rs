//! When the next batch, or the next retry, may start.

use std::time::{Duration, Instant};

use tierlens_core::units::{Bytes, ExtentSize, Nanos, Rate};

#[derive(Clone, Copy)]
pub struct Pace {
    pub rate: Rate,
    pub extent_size: ExtentSize,
}

impl Pace {
    /// The extents that may move in this time.
    pub fn extents_in(self, time: Nanos) -> u64 {
        self.extent_size.extent_at(Bytes((self.rate.0.0 as f64 * time.as_seconds()) as u64)).0
    }

    /// A batch is at most a second's worth, so the rate holds over short times too.
    pub fn batch(self) -> usize {
        self.extents_in(Nanos::seconds(1)).max(1) as usize
    }

    /// The rest after a batch, which only keeps to the rate. The policy has already weighed each
    /// move against the load on the slow disk.
    pub fn rest(self, extents: usize, took: Duration) -> Duration {
        let allowed = Duration::from_secs_f64(
            self.extent_size.times(extents as u64).0 as f64 / self.rate.0.0 as f64,
        );
        allowed.saturating_sub(took)
    }
}

/// A wait that doubles each time, up to a limit.
pub struct Backoff {
    first: Duration,
    last: Duration,
    next: Duration,
}

impl Backoff {
    pub fn new(first_seconds: u64, last_seconds: u64) -> Self {
        let first = Duration::from_secs(first_seconds);
        Self { first, last: Duration::from_secs(last_seconds), next: first }
    }

    pub fn after(&mut self, now: Instant) -> Instant {
        let wait = self.next;
        self.next = (2 * wait).min(self.last);
        now + wait
    }

    pub fn reset(&mut self) {
        self.next = self.first;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rests_cap_the_rate() {
        let pace = Pace { rate: Rate(Bytes::mib(4)), extent_size: ExtentSize::MIB };
        let seconds = Duration::from_secs;
        assert_eq!((pace.batch(), pace.extents_in(Nanos::seconds(10))), (4, 40));
        assert_eq!(pace.rest(12, seconds(1)), seconds(2));
        assert_eq!(pace.rest(12, seconds(5)), seconds(0));
    }
}
