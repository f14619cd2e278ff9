//! Chooses the write buffer's mode and, under `auto`, its size.
//!
//! A change of mode pauses the slow device's I/O, and a change of size also writes everything back.
//! So both are slow to change their mind.

use tierlens_core::units::{Bytes, ExtentSize};
use tierlens_core::{BufferMode, BufferRoom, Move, Tier};

use crate::demand::Demand;

/// Streams bypass the buffer once they are this many seconds of the slow device's time ahead of the
/// random writes. They stop doing so when their lead, which is never more than `MOST_LEAD`, is gone.
const LEAD: f64 = 0.1;
const MOST_LEAD: f64 = 0.5;
/// The lead shrinks by this much each second, so a trickle such as a log never gains one.
const LEAK: f64 = 0.05;
/// A bypass for demotions lasts while plans have this many moves, and then for this many seconds.
const MANY_MOVES: usize = 8;
const DEMOTING_SECONDS: f64 = 1.5;
/// After this many such plans with no move, something holds them back, as the hours for moves do.
const MOST_UNHEEDED: u32 = 3;
/// The slow tier is idle when its requests would need less than this share of the device's time,
const IDLE: f64 = 0.005;
/// for this many seconds. A drain stops when they need `WOKEN` of it.
const IDLE_SECONDS: f64 = 10.0;
const WOKEN: f64 = 0.1;
/// A buffer that is less than half full is drained this often in the long run,
const DRAIN_SECONDS: f64 = 3600.0;
/// and at most this many times in quick succession.
const QUICK_DRAINS: f64 = 4.0;

/// They may fill three quarters of it, which leaves some room for applications.
pub fn has_room_for_demotions(size: Bytes, dirty: Bytes) -> bool {
    dirty.0 < size.0 / 4 * 3
}

#[derive(Default)]
pub struct ModeRule {
    pub mode: BufferMode,
    lead: f64,
    /// The seconds for which demotions keep the buffer bypassed.
    demoting: f64,
    has_planned: bool,
    /// Large plans since a planned move was last made.
    pub unheeded: u32,
    idle_seconds: f64,
    /// The seconds that recent drains have yet to be paid off with.
    debt: f64,
    /// The seconds until a drain starts if no request comes.
    pub drain_in: Option<f64>,
}

impl ModeRule {
    /// Whether the buffer has been drained lately, so that what it takes in is soon written back.
    pub fn drains(&self) -> bool {
        self.debt > 0.0
    }

    /// Many demotions are a stream too, and go around a buffer that they would fill.
    pub fn expect(&mut self, moves: &[Move], extent_size: ExtentSize, size: Bytes, dirty: Bytes) {
        self.has_planned = true;
        let demoted = moves.iter().filter(|it| it.to == Tier::Slow).count();
        self.unheeded += u32::from(moves.len() >= MANY_MOVES && self.unheeded <= MOST_UNHEEDED);
        if self.unheeded > MOST_UNHEEDED {
            return;
        }
        let would_fill = demoted >= MANY_MOVES
            && size > Bytes(0)
            && !has_room_for_demotions(size, dirty + extent_size.times(demoted as u64));
        if would_fill || self.demoting > 0.0 && moves.len() >= MANY_MOVES {
            (self.mode, self.demoting) = (BufferMode::Bypass, DEMOTING_SECONDS);
        }
    }

    pub fn observe(&mut self, demand: &Demand, size: Bytes, dirty: Bytes) {
        let Demand { seconds, stream_seconds, scattered_seconds, unbuffered_seconds, .. } = *demand;
        self.lead += stream_seconds - scattered_seconds - LEAK * seconds;
        self.lead = self.lead.clamp(0.0, MOST_LEAD);
        let idle = self.mode != BufferMode::Drain && unbuffered_seconds <= IDLE * seconds;
        self.idle_seconds = if idle { self.idle_seconds + seconds } else { 0.0 };
        self.debt = (self.debt - seconds).max(0.0);
        // Several cycles can pass during one batch, and only a plan tells whether more will follow.
        if std::mem::take(&mut self.has_planned) {
            self.demoting = (self.demoting - seconds).max(0.0);
        }

        let overdrawn = self.debt - (QUICK_DRAINS - 1.0) * DRAIN_SECONDS;
        let rationed = if dirty + dirty > size { 0.0 } else { overdrawn };
        let wait = (IDLE_SECONDS - self.idle_seconds).max(rationed);
        let is_dirty = dirty > Bytes(0);
        self.mode = match self.mode {
            _ if size == Bytes(0) => BufferMode::Absorb,
            _ if self.lead > LEAD || self.demoting > 0.0 => BufferMode::Bypass,
            BufferMode::Bypass if self.lead > 0.0 => BufferMode::Bypass,
            BufferMode::Drain if is_dirty && unbuffered_seconds < WOKEN * seconds => {
                BufferMode::Drain
            }
            _ if is_dirty && wait <= 0.0 => {
                self.debt = (self.debt + DRAIN_SECONDS).min(QUICK_DRAINS * DRAIN_SECONDS);
                BufferMode::Drain
            }
            _ => BufferMode::Absorb,
        };
        self.drain_in = is_dirty.then_some(wait.max(0.0));
    }
}

/// A buffer that has shrunk keeps one slot in this many.
const SMALL_SHARE: u64 = 8;
/// What a resize costs, besides its drain.
const RESIZE_SEEKS: f64 = 16.0;
/// It grows again when it earns this many times what extents do,
const GROWTH_LEAD: f64 = 4.0;
/// and no sooner than this many seconds after any resize.
const SETTLING_SECONDS: f64 = 600.0;

/// The slots that either the buffer or extents may have.
#[derive(Clone, Copy)]
pub struct Contested {
    /// The buffer's size without them and with them.
    pub small: u64,
    pub large: u64,
    /// The slots that extents have in any case.
    pub uncontested: u64,
}

impl Contested {
    /// `capacity` is the number of slots that extents have now.
    pub fn new(room: BufferRoom, capacity: u64) -> Self {
        let all = capacity.saturating_add(room.slots);
        let large = room.most.min(all).max(room.slots);
        let small = (all / SMALL_SHARE).max(room.least).min(large);
        Self { small, large, uncontested: all - large }
    }

    pub fn slots(self) -> u64 {
        self.large - self.small
    }

    /// The share of what the buffer earns that it owes to these slots, over a time in which it takes
    /// in `new_bytes`. Until those would have filled it, a small buffer earns as much as a large one.
    pub fn share_of_buffer(self, new_bytes: f64, extent_size: ExtentSize) -> f64 {
        (1.0 - extent_size.times(self.small).0 as f64 / new_bytes.max(1.0)).max(0.0)
    }
}

/// Gives the contested slots to whichever earns more with them: extents or the buffer.
#[derive(Default)]
pub struct SizeRule {
    /// A size that has been chosen and not yet reached.
    wish: Option<u64>,
    settled_seconds: f64,
    /// An estimate of the buffer's contents: so many runs of blocks, with so many bytes.
    runs: f64,
    bytes: f64,
}

impl SizeRule {
    pub fn observe(&mut self, demand: &Demand, dirty: Bytes) {
        self.settled_seconds += demand.seconds;
        let bytes = self.bytes + demand.new_bytes;
        self.bytes = bytes.min(dirty.0 as f64);
        self.runs = (self.runs + demand.new_runs) * self.bytes / bytes.max(1.0);
    }

    /// `extents` is what extents would earn in the contested slots, and `buffer` what the buffer
    /// earns, both in seeks. A shrink must also repay its drain.
    pub fn weigh(&mut self, contested: Contested, slots: u64, extents: f64, buffer: f64) {
        if extents > buffer + RESIZE_SEEKS + self.runs && slots > contested.small {
            self.wish = Some(contested.small);
        } else if extents > buffer {
            self.wish = self.wish.filter(|wish| *wish < slots);
        } else if GROWTH_LEAD * extents < buffer && self.settled_seconds > SETTLING_SECONDS {
            self.wish = self.wish.or(Some(contested.large).filter(|large| *large > slots));
        }
    }

    pub fn wanted(&mut self, room: BufferRoom) -> u64 {
        let over = |wish: &mut u64| *wish == room.slots || !(room.least..=room.most).contains(wish);
        if self.wish.take_if(over).is_some() {
            self.settled_seconds = 0.0;
        }
        self.wish.unwrap_or(room.slots)
    }
}
