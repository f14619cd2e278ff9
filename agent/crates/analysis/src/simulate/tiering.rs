//! The simulated fast tier. It starts empty.

use std::collections::BTreeSet;

use tierlens_core::units::Extent;
use tierlens_core::{Move, Tier};

use super::Settings;
use super::score::RunTotals;

pub struct Tiers {
    capacity: u64,
    fast: BTreeSet<Extent>,
}

impl Tiers {
    pub fn new(capacity: u64) -> Self {
        Self { capacity, fast: BTreeSet::new() }
    }

    pub fn tier(&self, extent: Extent) -> Tier {
        if self.fast.contains(&extent) { Tier::Fast } else { Tier::Slow }
    }

    pub fn fast_extents(&self) -> impl Iterator<Item = Extent> {
        self.fast.iter().copied()
    }

    pub fn fast_room(&self) -> u64 {
        self.capacity - self.fast.len() as u64
    }

    /// Makes the moves, and charges for them.
    pub fn apply(&mut self, moves: &[Move], settings: &Settings, totals: &mut RunTotals) {
        for &Move { extent, to } in moves {
            let moved = match to {
                Tier::Fast => self.fast_room() > 0 && self.fast.insert(extent),
                Tier::Slow => self.fast.remove(&extent),
            };
            debug_assert!(moved, "an impossible move of {extent:?} to the {to} tier");
            totals.seconds += settings.model.move_cost(settings.extent_size);
            totals.moved += settings.extent_size.bytes();
        }
    }
}
