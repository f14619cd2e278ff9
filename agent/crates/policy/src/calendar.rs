//! Look-ahead: promotes extents before a daily or weekly job needs them.
//!
//! The calendar cuts time into slots of 15 minutes, and lists the extents that were busy in each slot
//! of the last two weeks.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use tierlens_core::units::{Extent, Nanos};

const SLOT: Nanos = Nanos::seconds(15 * 60);
const DAY: u64 = 96;
const WEEK: u64 = 7 * DAY;
/// Fewer seeks than this in a slot would not repay a swap there and back.
const BUSY: f32 = 9.0;
/// The most that a forecast adds to an extent's value, so that load here and now can outbid it.
const MOST_PROMISE: f32 = crate::heat::WINDOW as f32;
/// The most extents remembered over all slots, at 16 bytes each.
const MOST_ENTRIES: usize = 1 << 19;

/// Extents and the seeks they earned, the busiest first.
pub type BusyExtents = Vec<(Extent, f32)>;

#[derive(Default)]
pub struct Calendar {
    /// The quarter of an hour under way, counted from the Unix epoch.
    pub current: u64,
    /// The past two weeks. Slots without a busy extent are left out.
    pub past: BTreeMap<u64, BusyExtents>,
    /// Extents that are quiet now and should be busy in this slot or the next, with their value.
    due: FxHashMap<Extent, f32>,
}

impl Calendar {
    pub fn slot_at(now: Nanos) -> u64 {
        now.0 / SLOT.0
    }

    /// The start of the next slot, if anything could come due then or later.
    pub fn next_turn(&self) -> Option<Nanos> {
        let next = self.current.checked_add(1)?.checked_mul(SLOT.0)?;
        (!self.past.is_empty()).then_some(Nanos(next))
    }

    /// Files what extents earned in the current slot, at most `capacity` of them, and starts `slot`.
    pub fn turn(
        &mut self,
        slot: u64,
        earned: impl Iterator<Item = (Extent, f32)>,
        capacity: usize,
    ) {
        let mut busy: BusyExtents = earned.filter(|(_, seeks)| *seeks >= BUSY).collect();
        busy.sort_by(|a, b| b.1.total_cmp(&a.1));
        busy.truncate(capacity);
        busy.shrink_to_fit();
        self.past.insert(self.current, busy);
        self.current = slot;
        let kept = slot.saturating_sub(2 * WEEK)..slot;
        self.past.retain(|slot, busy| kept.contains(slot) && !busy.is_empty());
        while self.past.values().map(Vec::len).sum::<usize>() > MOST_ENTRIES
            && let Some(largest) = self.past.values_mut().max_by_key(|busy| busy.len())
        {
            largest.truncate(largest.len() / 2);
            largest.shrink_to_fit();
        }
        self.forecast();
    }

    /// An extent is due if it was busy at this time on both of the last two days, or in both of
    /// the last two weeks.
    pub fn forecast(&mut self) {
        let mut due = FxHashMap::default();
        for period in [DAY, WEEK] {
            let before = self.earned(2 * period);
            for (extent, last) in self.earned(period) {
                if let Some(before) = before.get(&extent) {
                    let promise = due.entry(extent).or_insert(0f32);
                    *promise = promise.max(last.min(*before)).min(MOST_PROMISE);
                }
            }
        }
        // What is busy already has its heat to speak for it.
        for (extent, _) in self.past.get(&self.current.wrapping_sub(1)).into_iter().flatten() {
            due.remove(extent);
        }
        self.due = due;
    }

    /// What extents earned in this slot and the next, `lag` slots ago.
    fn earned(&self, lag: u64) -> FxHashMap<Extent, f32> {
        let mut earned = FxHashMap::default();
        let slots = self.current.checked_sub(lag).map_or(0..0, |first| first..first + 2);
        for (extent, seeks) in self.past.range(slots).flat_map(|(_, busy)| busy) {
            *earned.entry(*extent).or_default() += seeks;
        }
        earned
    }

    pub fn due(&self) -> impl Iterator<Item = Extent> {
        self.due.keys().copied()
    }

    /// The value that an extent has from being due, or zero.
    pub fn promise(&self, extent: Extent) -> f64 {
        self.due.get(&extent).copied().map_or(0.0, f64::from)
    }
}
