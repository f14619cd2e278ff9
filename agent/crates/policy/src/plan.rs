//! Chooses the moves that are expected to repay their cost.

use std::fmt;

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};
use tierlens_core::units::Extent;
use tierlens_core::{BufferMode, Move, Tier};

use crate::demand::Situation;
use crate::heat::Heat;
use crate::queues::Rank;
use crate::shift::Shift;
use crate::swap_trial::PAIRS;
use crate::{Placement, Policy};

/// While the slow device is busy, a move must be expected to repay its cost this many times.
const URGENT: f64 = 1.25;

#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// The most urgent first. A demotion comes directly before the promotion it makes room for.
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
            Self::Budget => "more extents deserve the fast tier, and wait for the rate limit",
        })
    }
}

impl Policy {
    /// Plans at most `budget` moves, of both directions together. It is safe to carry out only
    /// the first few, or none.
    pub fn plan(&mut self, placement: &impl Placement, budget: u64) -> Plan {
        self.review(placement);
        for extent in std::mem::take(&mut self.queues.planned) {
            match placement.tier(extent) {
                Tier::Fast => self.queues.push_resident(self.rank(extent)),
                Tier::Slow => self.queues.reconsider([extent]),
            }
        }
        let situation = self.situation(placement);
        if !situation.busy {
            let deferred = std::mem::take(&mut self.queues.deferred);
            self.queues.reconsider(deferred);
        }
        let mut candidates = self.candidates(placement).into_iter().map(Rank::extent);
        let mut moves = Vec::new();
        let mut reason = None;
        let mut room = placement.fast_room();
        let Shift { mut abandoned, successors } = match candidates.len() {
            // Looking for a shift is a pass over the whole fast tier.
            0 => Shift::default(),
            _ => self.shift(placement, situation),
        };
        let (mut demoted, mut doubtful) = (FxHashSet::default(), Vec::new());
        let mut victim = None;
        for extent in candidates.by_ref() {
            if room == 0 && victim.is_none() {
                victim = self.coldest_resident(placement, &demoted);
            }
            let rival = victim.map(|rank| self.heat.get(rank.extent()));
            if let Err(hold) = self.judge(extent, room, rival.as_ref(), situation) {
                while abandoned.pop_if(|rank| demoted.contains(&rank.extent())).is_some() {}
                let successor = room == 0 && successors.contains(&extent);
                let Some(left) = abandoned.pop_if(|_| successor) else {
                    if hold == Hold::Busy {
                        self.queues.deferred.insert(extent);
                    } else if hold == Hold::Chance && doubtful.len() < *PAIRS.end() {
                        doubtful.push(extent);
                    }
                    reason.get_or_insert(hold);
                    continue;
                };
                if let Some(spared) = victim.replace(left) {
                    self.queues.push_resident(spared);
                }
            }
            let demotion = victim.map(|rank| Move { extent: rank.extent(), to: Tier::Slow });
            if moves.len() as u64 + 1 + u64::from(demotion.is_some()) > budget {
                // A budget of one would never fit a swap, so that takes two plans.
                if budget == 1 && moves.is_empty() {
                    moves.extend(demotion);
                    victim = None;
                }
                self.queues.reconsider([extent]);
                reason = Some(Hold::Budget);
                break;
            }
            demoted.extend(victim.map(Rank::extent));
            moves.extend(demotion.into_iter().chain([Move { extent, to: Tier::Fast }]));
            (room, victim) = (room.saturating_sub(1), None);
        }
        self.queues.reconsider(candidates);
        if let Some(rank) = victim {
            self.queues.push_resident(rank);
        }
        if !self.trial.is_under_way() {
            self.begin_trial(placement, doubtful, &demoted);
        }
        self.queues.planned = moves.iter().map(|planned| planned.extent).collect();
        let quiet = if self.heat.entries.is_empty() { Hold::NoLoad } else { Hold::NotWorthIt };
        let (buffer_slots, buffer_mode) = (placement.buffer().slots, BufferMode::Absorb);
        Plan { moves, reason: reason.unwrap_or(quiet), buffer_slots, buffer_mode }
    }

    /// Pairs the best of `doubtful` with the coldest residents, for as long as a swap would pay.
    fn begin_trial(
        &mut self,
        placement: &impl Placement,
        doubtful: Vec<Extent>,
        demoted: &FxHashSet<Extent>,
    ) {
        let (mut pairs, mut taken) = (Vec::new(), Vec::new());
        for challenger in doubtful.into_iter().take(self.heat.capacity as usize / 4) {
            let Some(rank) = self.coldest_resident(placement, demoted) else { break };
            taken.push(rank);
            if self.value(challenger) - self.value(rank.extent()) <= self.swap_cost() {
                break;
            }
            pairs.push([challenger, rank.extent()]);
        }
        taken.into_iter().for_each(|rank| self.queues.push_resident(rank));
        self.trial.begin(pairs);
    }

    /// The waiting extents that would repay a move into free space, the best first.
    fn candidates(&mut self, placement: &impl Placement) -> Vec<Rank> {
        let waiting = self.queues.take_waiting().filter(|&extent| {
            self.value(extent) > self.move_cost()
                && placement.tier(extent) == Tier::Slow
                && !placement.is_fixed(extent)
        });
        let mut candidates: Vec<_> = waiting.map(|extent| self.rank(extent)).collect();
        candidates.sort_unstable_by(|a, b| b.cmp(a));
        candidates
    }

    /// Takes the next extent to demote out of its queue.
    fn coldest_resident(
        &mut self,
        placement: &impl Placement,
        demoted: &FxHashSet<Extent>,
    ) -> Option<Rank> {
        loop {
            let queued = self.queues.pop_resident()?;
            let extent = queued.extent();
            if placement.tier(extent) == Tier::Fast
                && !placement.is_fixed(extent)
                && !demoted.contains(&extent)
            {
                let rank = self.rank(extent);
                if rank <= queued {
                    return Some(rank);
                }
                self.queues.push_resident(rank);
            }
        }
    }

    pub(super) fn situation(&self, placement: &impl Placement) -> Situation {
        self.demand.situation(placement, self.heat.capacity, self.heat.entries.len())
    }

    /// Whether to promote an extent now: into free `room`, or else in place of `rival`.
    pub(super) fn judge(
        &self,
        extent: Extent,
        room: u64,
        rival: Option<&Heat>,
        Situation { busy, deserted }: Situation,
    ) -> Result<(), Hold> {
        let heat = &self.heat.get(extent);
        let (gain, cost) = match rival {
            _ if room > 0 => (heat.value, self.move_cost()),
            Some(rival) => (heat.value - rival.value, self.swap_cost()),
            None => return Err(Hold::NoRoom),
        };
        let outdated = room == 0 && rival.is_some_and(|rival| self.is_outdated(heat, rival));
        if gain <= cost || outdated {
            Err(if room > 0 { Hold::NotWorthIt } else { Hold::NoGain })
        } else if room == 0
            && !deserted
            && !self.trial.proven.contains(&extent)
            && rival.is_some_and(|rival| !self.heat.separates(heat, rival))
        {
            Err(Hold::Chance)
        } else if busy && (Shift::holds_back(heat) || gain <= URGENT * cost) {
            Err(Hold::Busy)
        } else {
            Ok(())
        }
    }
}
