//! Runs the agent's policy on a model of a volume: slots, and a write buffer before the slow tier.

use anyhow::Result;
use tierlens_core::units::{Bytes, Extent, Nanos};
use tierlens_core::{BlockEvent, BufferMode, BufferRoom, Mode, Move, Op, Tier};
use tierlens_policy::load::{Classifier, Collector, Cycle};
use tierlens_policy::{Config, Hold, Placement, Plan, Policy};

use super::buffer::{Buffer, Position, length};
use super::score::RunTotals;
use super::tiering::Tiers;
use super::{Bench, Settings};

/// The largest buffer under `auto`: about what a volume with sectors of 512 bytes gets on a host
/// with 8 GiB of RAM or more.
const LARGEST_BUFFER: Bytes = Bytes::mib(1600);

fn buffer_room(settings: &Settings, capacity: u64) -> BufferRoom {
    let slots = |size| settings.extent_size.extent_at(size).0;
    match settings.write_buffer {
        Some(size) => {
            let slots = slots(size).min(capacity);
            BufferRoom { slots, least: slots, most: slots }
        }
        None => {
            let most = slots(LARGEST_BUFFER).min(capacity - capacity.div_ceil(8));
            BufferRoom { slots: most, least: 0, most }
        }
    }
}

struct Volume {
    tiers: Tiers,
    room: BufferRoom,
    buffer: Buffer,
    mode: BufferMode,
}

impl Placement for Volume {
    fn tier(&self, extent: Extent) -> Tier {
        self.tiers.tier(extent)
    }

    fn fast_extents(&self) -> impl Iterator<Item = Extent> {
        self.tiers.fast_extents()
    }

    fn fast_room(&self) -> u64 {
        self.tiers.fast_room() - self.room.slots
    }

    fn is_fixed(&self, _: Extent) -> bool {
        false
    }

    fn buffer(&self) -> BufferRoom {
        self.room
    }

    fn dirty(&self) -> Bytes {
        self.buffer.dirty
    }
}

struct Run<'a> {
    bench: &'a Bench<'a>,
    volume: Volume,
    policy: Policy,
    writes_through: bool,
    classifier: Classifier,
    collector: Collector,
    /// The fraction of a move that the rate limit has left over.
    carried: f64,
    totals: RunTotals,
}

pub fn run(bench: &Bench, capacity: u64, mode: Mode) -> Result<RunTotals> {
    let Settings { extent_size, model, clusters, look_ahead, cycle, .. } = bench.settings;
    let cycle = cycle.max(Nanos(1));
    let mut run = Run {
        bench,
        volume: Volume {
            tiers: Tiers::new(capacity),
            room: if mode == Mode::Tier {
                buffer_room(&bench.settings, capacity)
            } else {
                BufferRoom::default()
            },
            buffer: Buffer::new(model),
            mode: BufferMode::Absorb,
        },
        policy: Policy::new(Config { extent_size, model, clusters, look_ahead, mode }),
        writes_through: mode == Mode::WriteThrough,
        classifier: Classifier::default(),
        collector: Collector::new(extent_size),
        carried: 0.0,
        totals: RunTotals { seconds: bench.footprint.slow_seconds, ..RunTotals::default() },
    };
    run.collector.set_buffer(run.buffer_size(), Bytes(0), BufferMode::Absorb);
    // The cycle under way. An event that is older than it counts in it.
    let mut current = None;
    bench.spooled.replay(|mut events| {
        while let Some(first) = events.first() {
            let own = Nanos(first.time.0 - first.time.0 % cycle.0);
            if let Some(start) = current.take_if(|start| own > *start) {
                run.end_cycles(start + cycle, own, cycle);
            }
            let start = *current.get_or_insert(own);
            let count = events.iter().position(|event| event.time - start >= cycle);
            let (now, later) = events.split_at(count.unwrap_or(events.len()));
            run.collector.add(now);
            now.iter().for_each(|event| run.serve(event));
            events = later;
        }
    })?;
    Ok(run.totals)
}

impl Run<'_> {
    fn buffer_size(&self) -> Bytes {
        self.bench.settings.extent_size.times(self.volume.room.slots)
    }

    /// The totals start with every request on the slow device, so this takes off what is saved.
    fn serve(&mut self, event: &BlockEvent) {
        let Some(pattern) = self.classifier.classify(event) else { return };
        let (model, size) = (self.bench.settings.model, self.buffer_size());
        let Volume { tiers, buffer, mode, .. } = &mut self.volume;
        let start = Position::from(event.device.0) << 64 | Position::from(event.offset.0);
        let range = start..start + Position::from(event.len.0);
        let extent = self.bench.footprint.extent_of(event);
        let is_fast = extent.is_some_and(|extent| tiers.tier(extent) == Tier::Fast);
        if self.writes_through && event.op == Op::Write {
            self.totals.seconds += if is_fast { model.fast_time(1, event.len) } else { 0.0 };
            return;
        }
        let on_fast = if is_fast {
            event.len
        } else if event.op == Op::Write && *mode != BufferMode::Bypass && event.len <= size {
            buffer.write(range);
            self.totals.seconds += buffer.make_room(size);
            event.len
        } else {
            // Blocks that are dirty are read, and rewritten, where they are.
            buffer.parts(range).fold(Bytes(0), |sum, part| sum + length(&part))
        };
        if on_fast > Bytes(0) {
            let whole = on_fast == event.len;
            let seeks = u64::from(whole && pattern.is_random());
            self.totals.seconds -= model.slow_time(seeks, on_fast) - model.fast_time(1, on_fast);
            self.totals.fast_requests += u64::from(whole);
        }
    }

    /// Ends the cycle with I/O at `now`, and goes on to `until`. Idle cycles in which the policy
    /// would do nothing are joined into one.
    fn end_cycles(&mut self, mut now: Nanos, until: Nanos, cycle: Nanos) {
        let taken = self.collector.take(cycle);
        let mut eager = self.step(now, &self.bench.footprint.numbered(&taken));
        while now < until {
            let forecast = self.policy.next_forecast().map(|time| time - self.bench.epoch);
            let drain = self.policy.time_to_drain().map(|wait| now + wait);
            let alarm = forecast.into_iter().chain(drain).chain(eager.then_some(now)).min();
            let alarm = Nanos(alarm.unwrap_or(until).0.div_ceil(cycle.0).saturating_mul(cycle.0));
            let next = alarm.max(now + cycle).min(until);
            eager = self.step(next, &Cycle { length: next - now, ..Cycle::default() });
            now = next;
        }
    }

    /// Plans after a cycle and carries the plan out. Tells whether more may follow without any I/O.
    fn step(&mut self, now: Nanos, cycle: &Cycle) -> bool {
        let settings = &self.bench.settings;
        if self.volume.mode == BufferMode::Drain {
            self.totals.seconds += self.volume.buffer.drain(cycle.length.as_seconds());
        }
        let bytes = settings.max_rate.0.0 as f64 * settings.cycle.as_seconds();
        let budget = self.carried + bytes / settings.extent_size.bytes().0 as f64;
        self.carried = budget.fract();
        self.policy.observe(self.bench.epoch + now, cycle, &self.volume);
        let Plan { moves, reason, buffer_slots, buffer_mode } =
            self.policy.plan(&self.volume, budget as u64);
        let is_free = |it: &Move| {
            it.to == Tier::Slow && (self.writes_through || self.policy.is_discarded(it.extent))
        };
        for next in &moves {
            let mut uncounted = RunTotals::default();
            self.volume.tiers.apply(
                &[*next],
                settings,
                if is_free(next) { &mut uncounted } else { &mut self.totals },
            );
        }

        let Volume { tiers, room, buffer, mode } = &mut self.volume;
        let resized = buffer_slots != room.slots && buffer_slots <= tiers.fast_room();
        if resized {
            self.totals.seconds += buffer.drain(f64::INFINITY);
            room.slots = buffer_slots;
        }
        *mode = buffer_mode;
        self.collector.set_buffer(self.buffer_size(), self.volume.buffer.dirty, buffer_mode);
        let active = !cycle.extents.is_empty() || !moves.is_empty();
        resized || reason == Hold::Busy || (active && reason == Hold::Budget)
    }
}
