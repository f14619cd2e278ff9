//! Chooses the moves that are expected to repay their cost.

use std::cmp::Reverse;
use std::fmt;

use serde::{Deserialize, Serialize};
use tierlens_core::units::Extent;
use tierlens_core::{BufferMode, Move, Tier};

use crate::draft::Draft;
use crate::{Placement, Policy};

/// Standard deviations between two extents' values that chance does not explain.
const SIGNIFICANT: f64 = 3.0;
/// The same on a busy device, where each needless swap delays applications. The luckiest of many
/// extents is compared with the unluckiest in every cycle.
const SIGNIFICANT_WHEN_BUSY: f64 = 5.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// In groups, the most urgent first. A group has demotions and then the promotions that they make
    /// room for, each in ascending order, as suits a disk that seeks.
    pub moves: Vec<Move>,
    /// Why there are no more moves than these.
    pub reason: Hold,
    /// The size that the write buffer should have. Before it grows, `moves` make the room.
    pub buffer_slots: u64,
    pub buffer_mode: BufferMode,
}

/// What keeps extents where they are. It displays as plain words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Hold {
    NoLoad,
    NotWorthIt,
    NoRoom,
    NoGain,
    Chance,
    Busy,
    Budget,
    Wear,
}

impl fmt::Display for Hold {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::NoLoad => "no I/O has been seen yet",
            Self::NotWorthIt => "nothing on the slow tier gets enough random I/O to repay a move",
            Self::NoRoom => "the fast tier is full, and nothing on it may be moved",
            Self::NoGain => "the fast tier is full, and no swap would gain more than it costs",
            Self::Chance => {
                "the fast tier is full, and the load is too even to tell hotter extents from chance"
            }
            Self::Busy => "the slow disk is busy, so moves of little gain wait until it is idle",
            Self::Wear => "more extents deserve the fast tier, and wait for the wear budget",
            Self::Budget => "more extents deserve the fast tier, and wait for the rate limit",
        })
    }
}

impl Policy {
    /// Plans at most `budget` moves, of both directions together. It is safe to carry out only
    /// the first few, or none.
    pub fn plan(&mut self, placement: &impl Placement, budget: u64) -> Plan {
        self.has_planned = true;
        if self.queues.planned.iter().any(|it| placement.tier(it.extent) == it.to) {
            self.mode_rule.unheeded = 0;
        }
        let buffer = placement.buffer();
        if buffer.slots != self.buffer_slots {
            self.credit = u64::MAX;
        }
        self.review(placement);
        self.requeue_the_planned(placement);
        let proven = self.proven(placement);
        self.weigh_buffer_against(&proven, placement);
        let buffer_slots = self.size_rule.wanted(buffer);

        let (room, growth) = (placement.fast_room(), buffer_slots.saturating_sub(buffer.slots));
        let mut draft =
            Draft::new(room.saturating_sub(growth), budget, placement.promotions_left());
        draft.expects_room = buffer_slots < buffer.slots;
        let outcome = self
            .vacate(growth.saturating_sub(room), placement, &mut draft)
            .and_then(|()| self.promote_proven(proven, placement, &mut draft))
            .and_then(|()| self.promote_waiting(placement, &mut draft));
        let outcome = if draft.chosen.is_empty() {
            self.demote_discarded(placement, &mut draft).and(outcome)
        } else {
            outcome
        };
        let moves = draft.moves();
        let size = self.config.extent_size;
        self.mode_rule.expect(&moves, size, size.times(buffer.slots), placement.dirty());
        self.queues.planned = moves.clone();
        let quiet = if self.heat.entries.is_empty() { Hold::NoLoad } else { Hold::NotWorthIt };
        let reason = outcome.err().unwrap_or(quiet);
        Plan { moves, reason, buffer_slots, buffer_mode: self.mode_rule.mode }
    }

    fn requeue_the_planned(&mut self, placement: &impl Placement) {
        for Move { extent, .. } in std::mem::take(&mut self.queues.planned) {
            let rank = self.rank(extent);
            match placement.tier(extent) {
                Tier::Fast => self.queues.residents.push(Reverse(rank)),
                Tier::Slow => {
                    self.discarded.remove(&extent);
                    self.queues.waiting.push(rank);
                }
            }
            // Each move leaves entries in the queues, which only a review clears out.
            self.credit = self.credit.saturating_add(crate::TOUCH_CREDIT);
        }
    }

    /// Demotes the coldest extents, to make room for the buffer.
    fn vacate(
        &mut self,
        slots: u64,
        placement: &impl Placement,
        draft: &mut Draft,
    ) -> Result<(), Hold> {
        for _ in 0..slots {
            let victim = self.coldest_resident(placement, draft).ok_or(Hold::NoRoom)?;
            self.pay_ration(1.0, false)?;
            draft.add(Some(victim), None)?;
        }
        Ok(())
    }

    fn promote_waiting(
        &mut self,
        placement: &impl Placement,
        draft: &mut Draft,
    ) -> Result<(), Hold> {
        while let Some(extent) = self.queues.waiting.peek().map(|rank| rank.extent()) {
            if is_movable(placement, extent, Tier::Slow)
                && !draft.chosen.contains(&extent)
                && self.is_worthy(extent)
            {
                let mut victim = None;
                if draft.room == 0 {
                    if draft.expects_room {
                        return Err(Hold::Budget);
                    }
                    let coldest = self.coldest_resident(placement, draft).ok_or(Hold::NoRoom)?;
                    self.judge_swap(extent, coldest)?;
                    victim = Some(coldest);
                }
                let urgent = self.demand.urgent.contains(&extent);
                self.pay_ration(
                    if victim.is_some() { self.config.moves_in_a_swap() } else { 1.0 },
                    urgent,
                )?;
                draft.add(victim, Some(extent))?;
            }
            self.queues.waiting.pop();
        }
        Ok(())
    }

    /// Books the time of moves that are not shown to repay soon. It is free on an idle device.
    fn pay_ration(&mut self, moves: f64, urgent: bool) -> Result<(), Hold> {
        let batches = moves * self.config.batch_seconds();
        let is_paid = self.pressure.pay(moves * self.config.move_seconds(), batches, urgent);
        if is_paid { Ok(()) } else { Err(Hold::Busy) }
    }

    /// Whether `extent` leads `rival` by more than a swap costs, and by more than chance.
    pub(super) fn judge_swap(&self, extent: Extent, rival: Extent) -> Result<(), Hold> {
        let (high, low) = (self.value(extent), self.value(rival));
        let due = self.heat.calendar.promise(extent) > 0.0;
        // Chance does not leave most of the fast tier without a request.
        let is_vacant = low == 0.0 && self.is_mostly_unused || self.is_discarded(rival);
        let bar = if self.pressure.is_busy() { SIGNIFICANT_WHEN_BUSY } else { SIGNIFICANT };
        if high - low <= self.config.moves_in_a_swap() * self.config.move_seeks() {
            Err(Hold::NoGain)
        } else if high - low <= bar * (high + low).sqrt() && !due && !is_vacant {
            Err(Hold::Chance)
        } else {
            Ok(())
        }
    }

    /// The next extent to demote. It stays in its queue until the draft has taken it.
    pub(super) fn coldest_resident(
        &mut self,
        placement: &impl Placement,
        draft: &Draft,
    ) -> Option<Extent> {
        loop {
            let Reverse(queued) = *self.queues.residents.peek()?;
            let extent = queued.extent();
            let usable =
                is_movable(placement, extent, Tier::Fast) && !draft.chosen.contains(&extent);
            let rank = usable.then(|| self.rank(extent));
            if rank.is_some_and(|rank| rank <= queued) {
                return Some(extent);
            }
            self.queues.residents.pop();
            self.queues.residents.extend(rank.map(Reverse));
        }
    }
}

pub(super) fn is_movable(placement: &impl Placement, extent: Extent, from: Tier) -> bool {
    placement.tier(extent) == from && !placement.is_fixed(extent)
}
