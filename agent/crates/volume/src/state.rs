//! Everything about a volume that changes and must survive a power cut.

use std::collections::BTreeSet;

use anyhow::Result;
use tierlens_core::units::Extent;

use crate::buffer::BufferSetting;
use crate::geometry::{Geometry, Slot};
use crate::map::Map;
use crate::pins::Pins;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Ready,
    /// The ends of an adopted disk are on their way to or from the fast member.
    Handover,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// Rises with each change of the map or of the buffer's slots, and with nothing else.
    pub generation: u64,
    pub completed: u64,
    pub failed: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Buffer {
    pub setting: BufferSetting,
    /// The last slots of the fast member, which hold it. The slow member lacks what they hold.
    pub slots: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct State {
    pub phase: Phase,
    pub map: Map,
    pub pins: Pins,
    /// Slots that gave an I/O error and have not passed a retest.
    pub bad: BTreeSet<Slot>,
    pub buffer: Buffer,
    pub counters: Counters,
    /// The geometry has just changed: labels and live tables may still be those of the last one.
    pub is_revised: bool,
}

impl State {
    pub const MAX_BAD: usize = crate::geometry::MAX_BAD_SLOTS;

    pub fn initial(geometry: Geometry, phase: Phase) -> Result<Self> {
        let map = Map::initial(geometry)?;
        Ok(Self {
            phase,
            map,
            pins: Pins::default(),
            bad: BTreeSet::new(),
            buffer: Buffer::default(),
            counters: Counters::default(),
            is_revised: false,
        })
    }

    pub fn place(&mut self, placements: &[(Extent, Slot)]) -> Result<()> {
        self.counters.generation = self.counters.generation.saturating_add(1);
        placements.iter().try_for_each(|&(extent, slot)| self.map.place(extent, slot))
    }

    pub fn set_buffer(&mut self, buffer: Buffer) {
        let moved = u64::from(buffer.slots != self.buffer.slots);
        self.counters.generation = self.counters.generation.saturating_add(moved);
        self.buffer = buffer;
    }

    pub fn mark_bad(&mut self, slot: Slot) {
        if self.bad.len() < Self::MAX_BAD {
            self.bad.insert(slot);
        }
    }

    /// Whether moving this extent would read a bad slot, or write its bad home.
    pub fn touches_bad_slot(&self, extent: Extent) -> bool {
        let slots =
            || [self.map.get(extent), self.map.geometry().home(extent)].into_iter().flatten();
        !self.bad.is_empty() && slots().any(|slot| self.bad.contains(&slot))
    }
}
