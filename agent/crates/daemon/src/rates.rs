//! The rates and shares of the status. They cover a few seconds, since one cycle's would jump about.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use tierlens_core::units::Bytes;
use tierlens_core::{BlockEvent, Op};

use crate::buffer::Served;
use crate::status::Load;

/// Five cycles of the default length, with room for their jitter.
const WINDOW: Duration = Duration::from_millis(5500);

/// Running totals.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub fast: u64,
    reads: Slow,
    writes: Slow,
    pub buffer: Served,
}

/// Requests in one direction to the extents on the slow tier.
#[derive(Clone, Copy, Default)]
struct Slow {
    requests: u64,
    bytes: Bytes,
}

impl Slow {
    /// How many of those since `before` the buffer served. The kernel counts only their bytes.
    fn buffered(self, before: Self, served: Bytes) -> f64 {
        let share = served.0 as f64 / (self.bytes - before.bytes).0.max(1) as f64;
        (self.requests - before.requests) as f64 * share.min(1.0)
    }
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

    pub fn slow_written(&self) -> Bytes {
        self.writes.bytes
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
        let (now, then) = (counts.buffer, before.buffer);
        load.buffer_share = share(
            counts.reads.buffered(before.reads, now.read - then.read)
                + counts.writes.buffered(before.writes, now.written - then.written),
        );
    }
}

#[cfg(test)]
mod tests {
    use tierlens_core::DeviceId;
    use tierlens_core::units::Nanos;

    use super::*;

    #[test]
    fn a_burst_is_spread_over_the_window_and_shared_between_extents_and_buffer() {
        let (start, mut counts, mut load) = (Instant::now(), Counts::default(), Load::default());
        let mut rates = Rates::new(start);
        let mut tick = |second, counts| {
            rates.update(start + Duration::from_secs(second), counts, &mut load);
            (load.iops, load.fast_share, load.buffer_share)
        };
        (1..=9).for_each(|second| assert_eq!(tick(second, counts), (0.0, None, None)));
        for (op, is_fast, count) in
            [(Op::Read, true, 50), (Op::Read, false, 10), (Op::Write, false, 40)]
        {
            let (time, device, offset, len) = (Nanos(0), DeviceId(0), Bytes(0), Bytes::kib(4));
            (0..count)
                .for_each(|_| counts.add(&BlockEvent { time, device, op, offset, len }, is_fast));
        }
        // Half of the reads, and more than all of the writes, as when a demotion passes through.
        counts.buffer = Served { read: Bytes::kib(20), written: Bytes::mib(1) };
        (10..=14)
            .for_each(|second| assert_eq!(tick(second, counts), (20.0, Some(0.5), Some(0.45))));
        assert_eq!(tick(15, counts), (0.0, None, None));
        counts.fast += 600;
        assert_eq!(tick(75, counts).0, 10.0);
    }
}
