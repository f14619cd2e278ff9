//! Turns a stream of events into extent attributes, one cycle at a time.

use tierlens_core::units::{Bytes, ExtentSize, Nanos};
use tierlens_core::{BlockEvent, BufferMode, ExtentCounts, Op, OrderedMap};

use super::emptied::{Discards, Emptied};
use super::shadow::Shadow;
use super::{Address, Attributes, Classifier};

/// What happened in one cycle.
#[derive(Clone, Debug, Default)]
pub struct Cycle {
    pub length: Nanos,
    /// The extents with a request, in order of first access.
    pub extents: OrderedMap<Address, Attributes>,
    /// For the extent at the same position, its requests by pattern whose blocks a write buffer
    /// would have held already. Extents past the end had none.
    pub held: Vec<[u32; 4]>,
    pub flushes: u64,
    pub discards: u64,
    pub emptied: Emptied,
}

/// Extents this far apart share a hint.
const HINTS: usize = 1 << 17;
/// The events whose extents are looked up together.
const STRIDE: usize = 64;

/// Gathers the cycle under way. The caller says when it ends.
pub struct Collector {
    extent_size: ExtentSize,
    classifier: Classifier,
    shadow: Shadow,
    discards: Discards,
    cycle: Cycle,
    /// Where extents were last found in `cycle`. A hint may be wrong, so each is checked.
    hints: Vec<u32>,
}

fn hint_for(address: Address) -> usize {
    (address.extent.0 as usize).wrapping_add((address.device.0 as usize).wrapping_mul(40_503))
        % HINTS
}

impl Collector {
    pub fn new(extent_size: ExtentSize) -> Self {
        let (classifier, shadow, discards, cycle) = Default::default();
        Self { extent_size, classifier, shadow, discards, cycle, hints: vec![0; HINTS] }
    }

    /// Counts each request in the extent that holds its first byte. Times are ignored.
    pub fn add(&mut self, events: &[BlockEvent]) {
        let Self { extent_size, classifier, shadow, discards, cycle, hints } = self;
        let address = |event: &BlockEvent| Address {
            device: event.device,
            extent: extent_size.extent_at(event.offset),
        };
        for events in events.chunks(STRIDE) {
            // No lookup here waits for another, so their cache misses overlap.
            let mut known = [(0, false); STRIDE];
            for (known, address) in known.iter_mut().zip(events.iter().map(address)) {
                let index = hints[hint_for(address)] as usize;
                *known = (index, cycle.extents.get_index(index).is_some_and(|at| *at.0 == address));
            }
            for (event, (mut index, found)) in events.iter().zip(known) {
                let bytes = || event.offset..event.offset + event.len;
                match event.op {
                    Op::Discard => discards.discard(event.device, bytes(), *extent_size),
                    Op::Write if discards.any() => {
                        discards.write(event.device, bytes(), *extent_size)
                    }
                    _ => {}
                }
                let Some(pattern) = classifier.classify(event) else {
                    cycle.flushes += u64::from(event.op == Op::Flush);
                    cycle.discards += u64::from(event.op == Op::Discard);
                    continue;
                };
                if !found {
                    let entry = cycle.extents.entry(address(event));
                    index = entry.index();
                    entry.or_default();
                    hints[hint_for(address(event))] = index as u32;
                }
                cycle.extents[index].record(pattern, event.len);
                if shadow.is_on() && shadow.holds(event) {
                    cycle.held.resize(cycle.held.len().max(index + 1), [0; 4]);
                    let held = &mut cycle.held[index][pattern as usize];
                    *held = held.saturating_add(1);
                }
            }
        }
    }

    /// Says how large the write buffer is, how much of it is dirty and what it does. Call it once a cycle.
    pub fn set_buffer(&mut self, size: Bytes, dirty: Bytes, mode: BufferMode) {
        self.shadow.set_buffer(size, dirty, mode);
    }

    /// Adds requests that were classified and counted elsewhere.
    pub fn add_counts(&mut self, address: Address, attributes: &Attributes) {
        if attributes.total_requests() > 0 {
            *self.cycle.extents.entry(address).or_default() += attributes;
        }
    }

    /// Ends the cycle, which lasted `length`. Sequential runs carry on into the next.
    pub fn take(&mut self, length: Nanos) -> Cycle {
        let emptied = std::mem::take(&mut self.discards.emptied);
        Cycle { length, emptied, ..std::mem::take(&mut self.cycle) }
    }
}

/// Cuts a trace into cycles by its own times, and hands each to `done` with its start.
///
/// Cycles without events are left out, so a jump of the clock costs nothing. An event that is
/// older than the cycle under way counts in that cycle.
pub struct Cycles {
    collector: Collector,
    length: Nanos,
    /// The start of the cycle under way, once there is one.
    start: Option<Nanos>,
    /// Events that came more than a cycle too late for their own.
    pub late: u64,
}

impl Cycles {
    pub fn new(extent_size: ExtentSize, length: Nanos) -> Self {
        let length = length.max(Nanos(1));
        Self { collector: Collector::new(extent_size), length, start: None, late: 0 }
    }

    pub fn add(&mut self, mut events: &[BlockEvent], mut done: impl FnMut(Nanos, &Cycle)) {
        while let Some(first) = events.first() {
            let start = self.advance(first.time, &mut done);
            let ends = |event: &BlockEvent| event.time - start >= self.length;
            let (now, later) =
                events.split_at(events.iter().position(ends).unwrap_or(events.len()));
            self.late += now.iter().filter(|event| start - event.time > self.length).count() as u64;
            self.collector.add(now);
            events = later;
        }
    }

    /// Adds a row of a table of counts to the cycle that holds its time.
    pub fn add_counts(&mut self, row: &ExtentCounts, mut done: impl FnMut(Nanos, &Cycle)) {
        let start = self.advance(row.time, &mut done);
        self.late += u64::from(start - row.time > self.length);
        let extent = self.collector.extent_size.extent_at(row.offset);
        let load = Attributes { requests: row.requests, ..Attributes::default() };
        self.collector.add_counts(Address { device: row.device, extent }, &load);
    }

    /// Ends the cycle under way.
    pub fn finish(&mut self, mut done: impl FnMut(Nanos, &Cycle)) {
        if let Some(start) = self.start.take() {
            done(start, &self.collector.take(self.length));
        }
    }

    /// Gives the start of the cycle in which an event at `time` counts.
    fn advance(&mut self, time: Nanos, done: impl FnMut(Nanos, &Cycle)) -> Nanos {
        if self.start.is_some_and(|start| time - start >= self.length) {
            self.finish(done);
        }
        *self.start.get_or_insert(Nanos(time.0 - time.0 % self.length.0))
    }
}

/// What to tell the user about [`Cycles::late`].
pub fn late_warning(late: u64) -> Option<String> {
    (late > 0).then(|| {
        format!(
            "{late} events are far out of order and count in a later cycle: totals are right, but \
             sort the trace by time for results by cycle"
        )
    })
}

#[cfg(test)]
mod tests {
    use tierlens_core::DeviceId;

    use super::*;

    #[test]
    fn cycles_follow_the_clock_through_jumps() {
        let event = |time, op, offset| BlockEvent {
            time: Nanos(time),
            device: DeviceId(0),
            op,
            offset: Bytes(offset),
            len: Bytes::mib(1),
        };
        let mut seen = Vec::new();
        let mut done = |start: Nanos, cycle: &Cycle| {
            let rows = cycle.extents.iter().map(|(at, load)| (at.extent.0, load.requests));
            seen.push((start.0, cycle.flushes, rows.collect::<Vec<_>>()));
        };
        let mut cycles = Cycles::new(ExtentSize::MIB, Nanos(10));
        let events = [
            event(3, Op::Read, 4096),
            event(9, Op::Flush, 0),
            event(10, Op::Read, 4096 + (1 << 20)),
            event(u64::MAX, Op::Write, u64::MAX),
            event(11, Op::Write, 0),
        ];
        cycles.add(&events, &mut done);
        let (time, device, offset) = (Nanos(u64::MAX), DeviceId(0), Bytes(0));
        cycles
            .add_counts(&ExtentCounts { time, device, offset, requests: [5, 0, 0, 7] }, &mut done);
        cycles.finish(&mut done);
        let last = vec![(u64::MAX >> 20, [0, 1, 0, 0]), (0, [5, 1, 0, 7])];
        assert_eq!(
            seen,
            [
                (0, 1, vec![(0, [1, 0, 0, 0])]),
                (10, 0, vec![(1, [0, 0, 1, 0])]),
                (u64::MAX - 5, 0, last)
            ]
        );
        assert_eq!(cycles.late, 1);
    }
}
