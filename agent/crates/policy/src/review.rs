//! The pass over all extents, which is made only as often as the load pays for it.

use std::cmp::Reverse;

use tierlens_core::Tier;

use crate::buffer::Contested;
use crate::queues::Queues;
use crate::{Placement, Policy};

/// Credit for each plan, so that a volume with little load is still reviewed.
const PLAN_CREDIT: u64 = 8;
/// Clustering takes this much work however few the extents are.
const LEAST_COST: u64 = 256;
/// The most extents in line for promotion that a review keeps. The next finds the others.
const MOST_WAITING: usize = 1 << 16;

impl Policy {
    /// Brings the labels up to date. Under a light load they otherwise lag by many cycles.
    pub fn review_now(&mut self, placement: &impl Placement) {
        self.credit = u64::MAX;
        self.review(placement);
    }

    /// If that is due, clusters the extents, rebuilds the queues and weighs the buffer's size.
    pub(super) fn review(&mut self, placement: &impl Placement) {
        self.credit = self.credit.saturating_add(PLAN_CREDIT);
        let cost = (self.heat.entries.len() + self.queues.residents.len()) as u64;
        if self.credit < cost + LEAST_COST {
            return;
        }
        (self.credit, self.queues) = (0, Queues::default());
        self.heat.forget_the_cold();
        if self.config.clusters {
            self.labels.update(&self.heat, self.config.model.seek_saving());
        }

        let (mut residents, mut fixed) = (Vec::new(), 0);
        for extent in placement.fast_extents() {
            if placement.is_fixed(extent) {
                fixed += 1;
            } else {
                residents.push(Reverse(self.rank(extent)));
            }
        }
        let unused = residents.iter().filter(|it| !self.heat.entries.contains_key(&it.0.extent()));
        self.is_mostly_unused = 2 * unused.count() > residents.len();
        self.movable = (residents.len() as u64).saturating_add(placement.fast_room());
        self.buffer_slots = placement.buffer().slots;
        self.heat.capacity = self.movable.saturating_add(fixed + self.buffer_slots);

        let known = self.heat.entries.keys().copied();
        let forgotten = self.heat.calendar.due().filter(|it| !self.heat.entries.contains_key(it));
        let slow = known.chain(forgotten).filter(|&extent| placement.tier(extent) == Tier::Slow);
        let worthy = slow.filter(|&extent| self.is_worthy(extent) && !placement.is_fixed(extent));
        let mut waiting: Vec<_> = worthy.map(|extent| self.rank(extent)).collect();
        if waiting.len() > MOST_WAITING {
            waiting.select_nth_unstable_by_key(MOST_WAITING, |rank| Reverse(*rank));
            waiting.truncate(MOST_WAITING);
            waiting.shrink_to_fit();
        }
        (self.queues.residents, self.queues.waiting) = (residents.into(), waiting.into());
        self.weigh_buffer(placement);
    }

    /// Compares the heat of the extents that the contested slots would hold with the buffer's.
    fn weigh_buffer(&mut self, placement: &impl Placement) {
        let room = placement.buffer();
        let contested = Contested::new(room, self.movable);
        if contested.slots() == 0 {
            return;
        }
        // A resident would cost a move to displace, and any other extent costs one to bring in.
        let cost = self.config.move_seeks();
        let residents = self.queues.residents.iter().map(|it| self.value(it.0.extent()) + cost);
        let waiting =
            self.queues.waiting.iter().map(|it| (self.value(it.extent()) - cost).max(0.0));
        let mut gains: Vec<_> = residents.chain(waiting).collect();
        gains.sort_unstable_by(|a, b| b.total_cmp(a));
        let gains = gains.iter().skip(contested.uncontested as usize);
        let extents = gains.take(contested.slots() as usize).sum();
        let share = contested.share_of_buffer(self.heat.absorbed(), self.config.extent_size);
        self.size_rule.weigh(contested, room.slots, extents, share * self.heat.buffered());
    }
}
