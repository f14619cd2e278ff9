//! Data that was deleted and trimmed loses its heat, and gives up its slot.

use std::cmp::Reverse;

use tierlens_core::Tier;
use tierlens_core::units::Extent;

use crate::draft::Draft;
use crate::load::Cycle;
use crate::plan::is_movable;
use crate::{Hold, Placement, Policy};

/// A longer run of extents is not gone through one by one.
const FEW: u64 = 1024;

impl Policy {
    /// The heat has the cycle's requests in it already.
    pub(super) fn note_discards(&mut self, cycle: &Cycle, placement: &impl Placement) {
        if !self.discarded.is_empty() {
            let written = cycle.extents.iter().filter(|(_, load)| load.write_bytes().0 > 0);
            written.for_each(|(address, _)| _ = self.discarded.remove(&address.extent));
        }
        let mut emptied = Vec::new();
        for (_, range) in cycle.emptied.iter() {
            // One discard may cover millions of extents, and few of them have heat or a slot.
            if range.end.0 - range.start.0 <= FEW {
                emptied.extend((range.start.0..range.end.0).map(Extent));
            }
        }
        if cycle.emptied.iter().any(|(_, range)| range.end.0 - range.start.0 > FEW) {
            let known = self.heat.entries.keys().copied().chain(placement.fast_extents());
            emptied.extend(known.filter(|extent| cycle.emptied.contains(*extent)));
        }
        for extent in emptied {
            self.heat.erase(extent);
            if is_movable(placement, extent, Tier::Fast) && self.discarded.insert(extent) {
                self.queues.residents.push(Reverse(self.rank(extent)));
            }
        }
    }

    /// Whether the extent is on the fast tier, and was seen to be discarded whole since its last write.
    pub fn is_discarded(&self, extent: Extent) -> bool {
        self.discarded.contains(&extent)
    }

    /// It is for plans with nothing else to do. A swap takes such an extent first in any case.
    pub(super) fn demote_discarded(
        &mut self,
        placement: &impl Placement,
        draft: &mut Draft,
    ) -> Result<(), Hold> {
        let (mut gone, mut outcome) = (Vec::new(), Ok(()));
        for &extent in self.discarded.iter().filter(|_| !self.pressure.is_busy()) {
            if !is_movable(placement, extent, Tier::Fast) || !placement.can_demote(extent) {
                gone.push(extent);
            } else if let Err(hold) = draft.add(Some(extent), None) {
                outcome = Err(hold);
                break;
            }
        }
        gone.iter().for_each(|extent| _ = self.discarded.remove(extent));
        outcome
    }
}
