//! Turns the ring's events into cycles for the worker, and into counts for the status.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use tierlens_capture::block_event;
use tierlens_core::units::{Bytes, ExtentSize, Nanos};
use tierlens_core::{BlockEvent, BufferMode, Op};
use tierlens_policy::load::Collector;
use tierlens_volume::BufferState;
use tracer_user::BlockTracer;

use crate::rates::{Counts, Rates};
use crate::shared::Shared;
use crate::status::Load;
use crate::worker::Message;

/// With this many cycles waiting for the worker, as during a long command, the next grows longer.
const MOST_WAITING: usize = 8;
/// Written to the slow tier within one cycle.
const FLOOD: Bytes = Bytes::mib(32);

pub struct Intake {
    collector: Collector,
    events: Vec<BlockEvent>,
    counts: Counts,
    rates: Rates,
    load: Load,
    cycle_start: Instant,
    lost_before_cycle: u64,
    written_before_cycle: Bytes,
    /// Whether the buffer takes new blocks in.
    is_absorbing: bool,
    shared: Arc<Shared>,
}

impl Intake {
    pub fn new(extent_size: ExtentSize, shared: Arc<Shared>) -> Self {
        let mut intake = Self {
            collector: Collector::new(extent_size),
            events: Vec::new(),
            counts: Counts::default(),
            rates: Rates::new(Instant::now()),
            load: Load::default(),
            cycle_start: Instant::now(),
            lost_before_cycle: 0,
            written_before_cycle: Bytes(0),
            is_absorbing: false,
            shared,
        };
        intake.tell_of_buffer();
        intake
    }

    pub fn drain(&mut self, tracer: &mut BlockTracer) {
        self.events.clear();
        tracer.drain(|event| self.events.push(block_event(event, Duration::ZERO)));
        self.collector.add(&self.events);
        let fast = self.shared.fast();
        for event in self.events.iter().filter(|event| matches!(event.op, Op::Read | Op::Write)) {
            self.counts.add(event, fast.contains(event.offset));
        }
        drop(fast);
        (self.load.requests, self.load.fast_requests) = (self.counts.requests(), self.counts.fast);
        self.load.lost = tracer.lost().unwrap_or(self.load.lost);
        self.shared.edit_agent(|agent| agent.load = self.load);
    }

    /// Updates the rates, and ends the cycle unless the worker is far behind.
    pub fn tick(&mut self, tracer: &mut BlockTracer) -> Option<Message> {
        self.drain(tracer);
        self.load.cycles += 1;
        self.counts.buffer = self.shared.edit_agent(|agent| agent.buffer_served);
        self.rates.update(Instant::now(), self.counts, &mut self.load);
        self.shared.edit_agent(|agent| agent.load = self.load);
        (self.shared.cycles_waiting.load(Relaxed) < MOST_WAITING).then(|| self.end_cycle())
    }

    /// Whether the cycle should end early, so that a stream is sent around the buffer before it is full.
    pub fn is_flooded(&self) -> bool {
        self.counts.slow_written() - self.written_before_cycle >= FLOOD
            && self.is_absorbing
            && self.shared.cycles_waiting.load(Relaxed) == 0
    }

    fn tell_of_buffer(&mut self) {
        let buffer = self.shared.edit(|status| status.volume.write_buffer.clone());
        self.is_absorbing = matches!(buffer.state, BufferState::Absorbing | BufferState::Draining);
        let mode = if self.is_absorbing { BufferMode::Absorb } else { BufferMode::Bypass };
        self.collector.set_buffer(buffer.size_bytes, buffer.dirty_bytes.unwrap_or_default(), mode);
    }

    pub fn end_cycle(&mut self) -> Message {
        let start = std::mem::replace(&mut self.cycle_start, Instant::now());
        let cycle = self.collector.take(Nanos::from(self.cycle_start - start));
        self.tell_of_buffer();
        self.written_before_cycle = self.counts.slow_written();
        let lost_before = std::mem::replace(&mut self.lost_before_cycle, self.load.lost);
        self.shared.cycles_waiting.fetch_add(1, Relaxed);
        Message::Cycle {
            end: Nanos::now(),
            cycle: Box::new(cycle),
            lost: self.load.lost.saturating_sub(lost_before),
        }
    }
}
