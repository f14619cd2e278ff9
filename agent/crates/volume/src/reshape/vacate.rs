//! Moves extents out of the slots that another geometry lacks.

use std::ops::Range;

use anyhow::{Result, bail, ensure};
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent};

use crate::disk::PerTier;
use crate::geometry::{Geometry, Slot};
use crate::mover::UnreadableExtent;
use crate::state::State;
use crate::{Hop, Observer, Progress, Suspended, Tiered, Volume};

struct Vacating<'a> {
    state: &'a State,
    kept: &'a PerTier<Range<u32>>,
    /// The empty fast slots that must be left.
    wanted: usize,
    most: usize,
}

impl Vacating<'_> {
    /// The extents that have to move.
    fn doomed(&self, tier: Tier) -> Box<dyn Iterator<Item = Extent> + '_> {
        let (map, kept) = (&self.state.map, &self.kept[tier]);
        let [before, after] = [0..kept.start, kept.end..map.geometry().span(tier).slots];
        match tier {
            Tier::Fast => Box::new(map.fast_in(before).chain(map.fast_in(after))),
            Tier::Slow => Box::new(
                before.chain(after).filter_map(move |index| map.occupant(Slot { tier, index })),
            ),
        }
    }

    fn free(&self, tier: Tier) -> impl Iterator<Item = Slot> {
        let empty = self.state.map.empty_in(tier, self.kept[tier].clone());
        empty.filter(|slot| !self.state.bad.contains(slot))
    }

    fn destination(&self, extent: Extent, tier: Tier, hops: &[Hop]) -> Option<Slot> {
        let (map, geometry) = (&self.state.map, self.state.map.geometry());
        let home = geometry.home(extent).filter(|home| {
            home.tier == tier
                && self.kept.slow.contains(&home.index)
                && map.is_free(*home)
                && !self.state.bad.contains(home)
        });
        let any = (tier == Tier::Fast || !geometry.adopted).then(|| self.free(tier));
        home.into_iter()
            .chain(any.into_iter().flatten())
            .find(|slot| hops.iter().all(|hop| hop.to != *slot))
    }

    fn batch(&self, extents: impl Iterator<Item = Extent>, to: Tier) -> Vec<Hop> {
        let mut hops = Vec::new();
        if self.free(to).next().is_none() {
            return hops;
        }
        for extent in extents {
            let from = self.state.map.get(extent).filter(|slot| !self.state.bad.contains(slot));
            let Some(from) = from else { continue };
            if to != from.tier
                && to == Tier::Slow
                && self.state.pins.tier(extent) == Some(Tier::Fast)
            {
                continue;
            }
            hops.extend(self.destination(extent, to, &hops).map(|to| Hop { extent, from, to }));
            if hops.len() == self.most || self.free(to).nth(hops.len()).is_none() {
                break;
            }
        }
        hops.sort_by_key(|hop| hop.extent);
        hops
    }

    fn is_done(&self) -> bool {
        Tier::BOTH.into_iter().all(|tier| self.doomed(tier).next().is_none())
            && self.free(Tier::Fast).take(self.wanted).count() == self.wanted
    }

    /// Extents keep their tier while it has room. Others make way only for those that need the SSD.
    fn next_batch(&self) -> Option<Vec<Hop>> {
        let ways = [
            (Tier::Fast, Tier::Fast),
            (Tier::Slow, Tier::Slow),
            (Tier::Fast, Tier::Slow),
            (Tier::Slow, Tier::Fast),
        ];
        let batches = ways.into_iter().map(|(from, to)| self.batch(self.doomed(from), to));
        let is_full = self.free(Tier::Fast).nth(self.wanted).is_none();
        let others = is_full.then(|| self.state.map.fast_in(self.kept.fast.clone()));
        let making_way = others.into_iter().map(|others| self.batch(others, Tier::Slow));
        batches.chain(making_way).find(|hops| !hops.is_empty())
    }
}

impl Volume {
    /// Afterwards the fast member also has room for the new end of an adopted disk.
    pub(super) fn vacate(&mut self, next: &Geometry, observer: &mut dyn Observer) -> Result<()> {
        let now = *self.geometry();
        let kept = PerTier::from_fn(|tier| now.slots_kept_by(next, tier).0);
        let new_ends = next.guests().filter(|it| next.adopted && it.0 >= now.extents()).count();
        let wanted =
            new_ends.saturating_sub(next.fast.slots.saturating_sub(now.fast.slots) as usize);
        let (mut total, mut done, mut unreadable) = (None, Bytes(0), None);
        // A block that was unreadable may have been rewritten since, so each extent gets a try.
        let map = &self.state.map;
        self.state.bad.retain(|slot| kept[slot.tier].contains(&slot.index) || map.is_free(*slot));
        loop {
            ensure!(
                !observer.is_cancelled(),
                "interrupted; the volume works, and the same command does the rest"
            );
            let most = observer.batch_limit().min(self.gentle_batch()).max(1);
            let vacating = Vacating { state: &self.state, kept: &kept, wanted, most };
            if vacating.is_done() {
                return Ok(());
            }
            let count = || Tier::BOTH.into_iter().flat_map(|tier| vacating.doomed(tier)).count();
            let total = *total.get_or_insert_with(|| now.extent_size.times(count() as u64));
            let Some(hops) = vacating.next_batch() else {
                return unreadable.map_or_else(|| bail!(
                    "the extents that have to move find no room: unpin something, or retest bad slots with \
                     `tierlens volume check {} --repair`",
                    self.identity().name
                ), Err);
            };
            match self.move_observed(&hops, observer) {
                Ok(true) => {
                    done = (done + now.extent_size.times(hops.len() as u64)).min(total);
                    observer.advanced(Progress { done, total });
                }
                Ok(false) => {}
                Err(error) if error.is::<Suspended>() => self.mapper.wait(),
                Err(error) => match error.downcast_ref::<UnreadableExtent>() {
                    Some(found) if self.state.bad.contains(&found.hop.from) => {
                        _ = unreadable.get_or_insert(error)
                    }
                    _ => return Err(error),
                },
            }
            // A batch that was cut short may have moved after all.
            match self.settle() {
                Err(error) if error.is::<Suspended>() => self.mapper.wait(),
                other => other?,
            }
        }
    }
}
