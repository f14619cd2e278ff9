//! The rates and shares of the status. They cover a few seconds, since one cycle's would jump about.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use tierlens_core::units::Bytes;
use tierlens_core::{BlockEvent, Op};

use crate::status::Load;

/// Five cycles of the default length, with room for their jitter.
const WINDOW: Duration = Duration::from_millis(5500);

/// Running totals.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub fast: u64,
    reads: Slow,
    writes: Slow,
}

/// Requests in one direction to the extents on the slow tier.
#[derive(Clone, Copy, Default)]
struct Slow {
    requests: u64,
    bytes: Bytes,
}

impl Counts {
    pub fn add(&mut self, event: &BlockEvent, is_fast: bool) {
        if is_fast {
            self.fast += 1;
        } else {
            let slow = if event.op == Op::Read { &mut self.reads } else { &mut self.writes };
            slow.requests += 1;
            slow.bytes += event.len;
        }
    }

    pub fn requests(&self) -> u64 {
        self.fast + self.reads.requests + self.writes.requests
    }
}

pub struct Rates {
    /// The totals at the start of each cycle in the window, and of one cycle at least.
    past: VecDeque<(Instant, Counts)>,
}

impl Rates {
    pub fn new(now: Instant) -> Self {
        Self { past: [(now, Counts::default())].into() }
    }

    /// Takes the totals at the end of a cycle.
    pub fn update(&mut self, now: Instant, counts: Counts, load: &mut Load) {
        while self.past.len() > 1 && now - self.past[0].0 > WINDOW {
            self.past.pop_front();
        }
        let (start, before) = self.past[0];
        self.past.push_back((now, counts));
        let requests = (counts.requests() - before.requests()) as f64;
        let share = |part: f64| (requests > 0.0).then(|| part / requests);
        load.iops = requests / (now - start).as_secs_f64().max(1e-9);
        load.fast_share = share((counts.fast - before.fast) as f64);
    }
}
