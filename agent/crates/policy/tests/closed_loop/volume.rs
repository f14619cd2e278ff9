//! The model: slots and a write buffer on an SSD of 288 MiB, before a disk that seeks.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

use fastrand::Rng;
use rustc_hash::FxHashSet;
use tierlens_core::units::{Bytes, Extent, ExtentSize, Nanos};
use tierlens_core::{BlockEvent, BufferMode, BufferRoom, DeviceId, Move, Op, Tier};
use tierlens_policy::load::Collector;
use tierlens_policy::{Config, Hold, Placement, Plan, Policy};

use crate::loads::{BLOCK, Load};

pub const SLOTS: u64 = 280;
/// In seconds: a random request on the slow device, any request on the fast one, and a move.
const SEEK: f64 = 0.005;
const FAST: f64 = 0.000_2;
const MOVE: f64 = 0.018;
const SLOW_RATE: f64 = 150e6;
/// The most of a cycle that the mover and write-back get, while applications want the disk too.
const BACKGROUND: f64 = 0.8;

pub struct Tiers {
    pub slots: u64,
    pub fast: BTreeSet<u64>,
    pub pinned: Range<u64>,
    pub room: BufferRoom,
    /// The buffer's blocks, and the same from the oldest on.
    dirty: FxHashSet<u64>,
    by_age: VecDeque<u64>,
}

impl Placement for Tiers {
    fn tier(&self, extent: Extent) -> Tier {
        if self.fast.contains(&extent.0) { Tier::Fast } else { Tier::Slow }
    }

    fn fast_extents(&self) -> impl Iterator<Item = Extent> {
        self.fast.iter().copied().map(Extent)
    }

    fn fast_room(&self) -> u64 {
        self.slots - self.room.slots - self.fast.len() as u64
    }

    fn is_fixed(&self, extent: Extent) -> bool {
        self.pinned.contains(&extent.0)
    }

    fn buffer(&self) -> BufferRoom {
        self.room
    }

    fn dirty(&self) -> Bytes {
        Bytes(self.dirty.len() as u64 * BLOCK)
    }
}

impl Tiers {
    fn write_back(&mut self) -> bool {
        self.by_age.pop_front().is_some_and(|block| self.dirty.remove(&block))
    }
}

pub struct Volume {
    pub tiers: Tiers,
    pub policy: Policy,
    pub config: Config,
    pub collector: Collector,
    random: Rng,
    /// In seconds.
    pub cycle: f64,
    pub clock: f64,
    pub seek: f64,
    pub budget: u64,
    pub may_move: bool,
    pub last: Plan,
    /// Time of the slow device that moves and write-back have taken from the next cycles.
    owed: f64,
    /// Where the last read and the last write ended.
    ends: [u64; 2],
    pub resizes: u64,
    pub mode_changes: u64,
}

/// What happened in a stretch of time.
#[derive(Debug, Default)]
pub struct Tally {
    pub requests: u64,
    pub on_ssd: u64,
    pub moves: u64,
}

impl Volume {
    /// As a volume is made by default: the buffer at its largest, and no extent on the SSD.
    pub fn buffered(cycle: f64) -> Self {
        let most = SLOTS / 8 * 7;
        Self::new(cycle, SLOTS, BufferRoom { slots: most, least: 0, most })
    }

    /// With no buffer, and a fast tier full of extents that nothing has accessed.
    pub fn full(cycle: f64) -> Self {
        let mut volume = Self::new(cycle, SLOTS, BufferRoom::default());
        volume.tiers.fast = (0..SLOTS).collect();
        volume
    }

    pub fn new(cycle: f64, slots: u64, room: BufferRoom) -> Self {
        let (fast, dirty, by_age) = Default::default();
        let (config, mut collector) =
            (Config::new(ExtentSize::MIB), Collector::new(ExtentSize::MIB));
        collector.set_buffer(Bytes::mib(room.slots), Bytes(0), BufferMode::Absorb);
        let (buffer_slots, buffer_mode) = (room.slots, BufferMode::Absorb);
        Self {
            tiers: Tiers { slots, fast, pinned: 0..0, room, dirty, by_age },
            policy: Policy::new(config),
            config,
            collector,
            random: Rng::with_seed(cycle.to_bits()),
            cycle,
            clock: 0.0,
            seek: SEEK,
            budget: (50.0 * cycle) as u64,
            may_move: true,
            last: Plan { moves: Vec::new(), reason: Hold::NoLoad, buffer_slots, buffer_mode },
            owed: 0.0,
            ends: [u64::MAX; 2],
            resizes: 0,
            mode_changes: 0,
        }
    }

    pub fn run(&mut self, seconds: u64, load: impl Load) -> Tally {
        self.run_at(f64::INFINITY, seconds, load)
    }

    /// Runs a load at no more than `rate` requests a second.
    pub fn run_at(&mut self, rate: f64, seconds: u64, mut load: impl Load) -> Tally {
        let mut tally = Tally::default();
        for _ in 0..(seconds as f64 / self.cycle).ceil() as u64 {
            let mut used = self.owed.min(self.cycle);
            self.owed -= used;
            let before = tally.requests;
            while used < self.cycle && ((tally.requests - before) as f64) < rate * self.cycle {
                let (op, offset, len) = load(&mut self.random);
                let slow = self.serve(op, offset, len);
                used += if slow > 0.0 { slow } else { FAST + len as f64 / 500e6 };
                tally.requests += 1;
                tally.on_ssd += u64::from(slow == 0.0);
            }
            tally.moves += self.end_cycle();
        }
        tally
    }

    pub fn idle(&mut self, seconds: u64) -> u64 {
        self.run_at(0.0, seconds, |_: &mut Rng| unreachable!()).moves
    }

    /// Gives the time that the request takes on the slow device.
    fn serve(&mut self, op: Op, offset: u64, len: u64) -> f64 {
        let (time, device) = (Nanos(0), DeviceId(0));
        self.collector.add(&[BlockEvent {
            time,
            device,
            op,
            offset: Bytes(offset),
            len: Bytes(len),
        }]);
        let end = std::mem::replace(&mut self.ends[usize::from(op == Op::Write)], offset + len);
        let direct = if end == offset { 0.0 } else { self.seek } + len as f64 / SLOW_RATE;
        let (tiers, blocks) = (&mut self.tiers, offset / BLOCK..(offset + len) / BLOCK);
        if tiers.fast.contains(&(offset >> 20))
            || blocks.clone().all(|it| tiers.dirty.contains(&it))
        {
            return 0.0;
        }
        if op == Op::Read || tiers.room.slots == 0 || self.last.buffer_mode == BufferMode::Bypass {
            return direct;
        }
        tiers.by_age.extend(blocks.filter(|block| tiers.dirty.insert(*block)));
        let mut full = false;
        while tiers.dirty().0 > Bytes::mib(tiers.room.slots).0 / 10 * 9 {
            full = tiers.write_back();
        }
        if full { direct } else { 0.0 }
    }

    /// Plans, and carries out as much as the next cycle has time for. Returns the number of moves.
    pub fn end_cycle(&mut self) -> u64 {
        self.clock += self.cycle;
        let cycle = self.collector.take(Nanos((self.cycle * 1e9) as u64));
        self.policy.observe(Nanos((self.clock * 1e9) as u64), &cycle, &self.tiers);
        let plan = self.policy.plan(&self.tiers, self.budget);
        assert!(plan.moves.len() as u64 <= self.budget);
        self.mode_changes += u64::from(plan.buffer_mode != self.last.buffer_mode);
        let (tiers, time) = (&mut self.tiers, BACKGROUND * self.cycle);

        let mut moves = 0;
        let most = if self.may_move { (time / MOVE) as usize } else { 0 };
        for &Move { extent, to } in plan.moves.iter().take(most) {
            assert!(!tiers.is_fixed(extent));
            match to {
                Tier::Fast => assert!(tiers.fast_room() > 0 && tiers.fast.insert(extent.0)),
                Tier::Slow => assert!(tiers.fast.remove(&extent.0)),
            }
            self.owed += MOVE;
            moves += 1;
        }
        let wanted = plan.buffer_slots;
        assert!((tiers.room.least..=tiers.room.most).contains(&wanted));
        let resizing = wanted != tiers.room.slots && wanted <= tiers.room.slots + tiers.fast_room();
        while (resizing || plan.buffer_mode == BufferMode::Drain)
            && self.owed < time
            && tiers.write_back()
        {
            // In order of address, seeks are short.
            self.owed += self.seek / 2.0;
        }
        if resizing && tiers.dirty.is_empty() {
            tiers.room.slots = wanted;
            self.resizes += 1;
        }
        self.collector.set_buffer(Bytes::mib(tiers.room.slots), tiers.dirty(), plan.buffer_mode);
        self.last = plan;
        moves
    }

    pub fn fast_share(&self, extents: Range<u64>) -> f64 {
        self.tiers.fast.range(extents.clone()).count() as f64 / extents.count() as f64
    }
}
