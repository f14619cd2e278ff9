//! Relieves a busy slow device, with the moves that [`Pressure`](crate::pressure::Pressure) shows to
//! repay themselves within seconds.

use std::cmp::Reverse;

use rustc_hash::FxHashSet;
use tierlens_core::Tier;
use tierlens_core::units::Extent;

use crate::buffer::Contested;
use crate::draft::Draft;
use crate::plan::is_movable;
use crate::pressure::HORIZON;
use crate::{Hold, Placement, Policy};

/// The heat that residents are left with when the load has left them.
const FADED: f64 = 0.25;
/// The coldest resident is the unluckiest of many in every cycle, so it gets this much more credit.
const UNLUCKIEST: f64 = 1.5;
/// The buffer is expected to earn at least this share of its heat again, so that a few seconds of
/// another load do not shrink one that has served well.
const PAST_SERVICE: f64 = 0.125;

impl Policy {
    /// Whether gaining this many seeks a second soon repays some moves on a busy device.
    pub(super) fn repays(&self, rate: f64, moves: f64) -> bool {
        let gain = rate * HORIZON * self.config.model.seek_saving();
        gain > moves * self.config.move_seconds()
    }

    /// The extents that keep a busy slow device busy and would soon repay a free slot, each with its
    /// seeks a second. The best first.
    pub(super) fn proven(&self, placement: &impl Placement) -> Vec<(Extent, f64)> {
        let touched =
            self.demand.on_slow().filter(|it| self.pressure.is_busy() && it.awaited > 0.0);
        let rated =
            touched.map(|it| (it.extent, self.pressure.rate(self.heat.get(it.extent).seeks)));
        let mut proven: Vec<_> = rated
            .filter(|&(extent, rate)| {
                self.repays(rate, 1.0) && is_movable(placement, extent, Tier::Slow)
            })
            .collect();
        proven.sort_by_cached_key(|(extent, _)| Reverse(self.rank(*extent)));
        proven
    }

    /// Shrinks the buffer without waiting for a review, since that takes longer the more is dirty.
    pub(super) fn weigh_buffer_against(
        &mut self,
        proven: &[(Extent, f64)],
        placement: &impl Placement,
    ) {
        if proven.len() as u64 <= placement.fast_room() {
            return;
        }
        let (room, rates) = (placement.buffer(), proven.iter().map(|(_, rate)| rate));
        let contested = Contested::new(room, self.movable);
        let most = rates.sum::<f64>() / proven.len() as f64 * contested.slots() as f64;
        let proven: FxHashSet<_> = proven.iter().map(|(extent, _)| *extent).collect();
        let (mut extents, mut buffer) = (0.0, 0.0);
        for touch in self.demand.on_slow() {
            if proven.contains(&touch.extent) {
                extents += touch.awaited;
            } else {
                buffer += touch.spared + touch.earned - touch.awaited;
            }
        }
        let extents = f64::min(extents, most * self.demand.seconds);
        let cycles = self.pressure.long_horizon() / self.demand.seconds.max(1e-3);
        let (extents, buffer) =
            (extents * cycles, f64::max(buffer * cycles, PAST_SERVICE * self.heat.buffered()));
        if extents > buffer {
            self.size_rule.weigh(contested, room.slots, extents, buffer);
        }
    }

    pub(super) fn promote_proven(
        &mut self,
        proven: Vec<(Extent, f64)>,
        placement: &impl Placement,
        draft: &mut Draft,
    ) -> Result<(), Hold> {
        let average = self.pressure.resident_rate();
        let overdue =
            proven.iter().filter(|(_, rate)| *rate > average && self.repays(*rate, 2.0)).count();
        if overdue as u64 > draft.room && !draft.expects_room {
            self.fade_residents(overdue, placement, draft);
        }
        for (extent, rate) in proven {
            let mut victim = None;
            if draft.room == 0 {
                let coldest = self.coldest_resident(placement, draft).ok_or(Hold::NoRoom)?;
                let rival = self.value(coldest);
                let gain = rate - average.min(UNLUCKIEST * self.heat.greatest_rate(rival));
                if draft.expects_room || rival >= self.value(extent) || !self.repays(gain, 2.0) {
                    continue;
                }
                victim = Some(coldest);
            }
            draft.add(victim, Some(extent))?;
        }
        Ok(())
    }

    /// Ages all heat until `count` residents have less than one fresh request gives.
    ///
    /// It is for when the load has left the residents. Heat ages with load, and a saturated device
    /// lets little through, so waiting would be slowest when it matters most.
    fn fade_residents(&mut self, count: usize, placement: &impl Placement, draft: &Draft) {
        let mut coldest = Vec::new();
        while coldest.len() < count
            && let Some(extent) = self.coldest_resident(placement, draft)
        {
            coldest.push(extent);
            self.queues.residents.pop();
        }
        let warmest = coldest.last().map_or(0.0, |extent| self.heat.get(*extent).seeks);
        if warmest > 2.0 * FADED {
            self.heat.fade(FADED / warmest, &self.demand);
        }
        for extent in coldest {
            self.queues.residents.push(Reverse(self.rank(extent)));
        }
    }
}
