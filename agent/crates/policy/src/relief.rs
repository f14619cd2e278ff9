//! Relieves a busy slow device, with the moves that [`Pressure`](crate::pressure::Pressure) shows to
//! repay themselves within seconds.

use std::cmp::Reverse;

use rustc_hash::FxHashSet;
use tierlens_core::units::Extent;
use tierlens_core::{BufferMode, Tier};

use crate::buffer::{Contested, has_room_for_demotions};
use crate::draft::Draft;
use crate::plan::is_movable;
use crate::pressure::HORIZON;
use crate::victims::{Victims, WATCHED};
use crate::{Hold, Placement, Policy};

/// The heat that residents are left with when the load has left them.
const FADED: f64 = 0.25;
/// A victim is taken to earn this share of the average resident's seeks at least. When relief has
/// just let much more load through, the rates of the slow extents are still those of the hot ones.
const LEAST_LOSS: f64 = 0.25;

impl Policy {
    /// The seconds of a busy device that gaining this many seeks a second soon saves, less its moves.
    fn profit(&self, rate: f64, moves: f64) -> f64 {
        rate * HORIZON * self.config.model.seek_saving() - moves * self.config.move_seconds()
    }

    pub(super) fn repays(&self, rate: f64, moves: f64) -> bool {
        self.profit(rate, moves) > 0.0
    }

    /// The moves of a swap that take a busy device's time. A demotion that the buffer absorbs can wait
    /// there until the device is idle.
    pub(super) fn moves_of_a_swap(&self, placement: &impl Placement) -> f64 {
        let size = self.config.extent_size.times(placement.buffer().slots);
        let absorbs = self.mode_rule.mode == BufferMode::Absorb;
        if absorbs && has_room_for_demotions(size, placement.dirty()) {
            1.0
        } else {
            self.config.moves_in_a_swap()
        }
    }

    /// The extents that keep a busy slow device busy and would soon repay a free slot, each with its
    /// seeks a second. The best first.
    pub(super) fn proven(&self, placement: &impl Placement) -> Vec<(Extent, f64)> {
        let touched = self.awaited.iter().filter(|_| self.pressure.is_busy());
        let rated = touched.map(|&it| (it, self.pressure.rate(self.heat.get(it).seeks)));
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
        let share =
            contested.share_of_buffer(self.demand.new_bytes * cycles, self.config.extent_size);
        let (extents, buffer) = (extents * cycles, buffer * cycles * share);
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
        let (average, swap) = (self.pressure.resident_rate(), self.moves_of_a_swap(placement));
        let overdue =
            proven.iter().filter(|(_, rate)| *rate > average && self.repays(*rate, swap)).count();
        if overdue as u64 > draft.room && !draft.expects_room {
            self.fade_residents(overdue, placement, draft);
        }
        let is_resident = |extent| placement.tier(extent) == Tier::Fast;
        if proven.len() as u64 > draft.room && self.pressure.victims.are_spent(is_resident) {
            self.pressure.victims =
                Victims::watch(&self.coldest_residents(WATCHED, placement, draft));
        }
        let (moves, batches) = if draft.room > 0 { (1.0, 1.0) } else { (swap, 2.0) };
        let profit: f64 = proven.iter().map(|(_, rate)| self.profit(*rate, moves).max(0.0)).sum();
        if profit < batches * self.config.batch_seconds() {
            return Ok(());
        }
        for (extent, rate) in proven {
            let mut victim = None;
            if draft.room == 0 {
                let coldest = self.coldest_resident(placement, draft).ok_or(Hold::NoRoom)?;
                let rival = self.value(coldest);
                let loss = self.pressure.victims.greatest_rate(coldest);
                let gain = rate - loss.max(LEAST_LOSS * average).min(average);
                if draft.expects_room || rival >= self.value(extent) || !self.repays(gain, swap) {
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
        let coldest = self.coldest_residents(count, placement, draft);
        let warmest = coldest.last().map_or(0.0, |extent| self.heat.get(*extent).seeks);
        if warmest > 2.0 * FADED {
            self.heat.fade(FADED / warmest, &self.demand);
        }
    }

    /// The coldest first. They stay in their queue.
    fn coldest_residents(
        &mut self,
        count: usize,
        placement: &impl Placement,
        draft: &Draft,
    ) -> Vec<Extent> {
        let mut coldest = Vec::new();
        while coldest.len() < count
            && let Some(extent) = self.coldest_resident(placement, draft)
        {
            coldest.push(extent);
            self.queues.residents.pop();
        }
        for extent in &coldest {
            self.queues.residents.push(Reverse(self.rank(*extent)));
        }
        coldest
    }
}
