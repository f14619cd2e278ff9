//! Turns wanted moves into batches of hops that fit the free slots.

use std::collections::{BTreeSet, VecDeque};

use anyhow::{Result, bail, ensure};
use tierlens_core::units::Extent;
use tierlens_core::{Move, Tier};

use crate::geometry::Slot;
use crate::state::State;
use crate::table::Hop;

/// The most extents in one batch: each costs the kernel a mirror with its own copier.
pub const MAX_BATCH: usize = 64;
/// How far down the queue to look for moves that can start.
const WINDOW: usize = 2 * MAX_BATCH;

/// The next hops towards `wanted`, which loses the moves that are done. They are at most `most`, from
/// one tier, in ascending order. Empty when nothing is wanted or nothing can move.
pub fn next_batch(state: &mut State, wanted: &mut VecDeque<Move>, most: usize) -> Result<Vec<Hop>> {
    let mut window = Vec::new();
    while window.len() < WINDOW
        && let Some(next) = wanted.pop_front()
    {
        if state.map.get(next.extent).is_some_and(|slot| slot.tier != next.to) {
            window.push(next);
        }
    }
    window.iter().rev().for_each(|next| wanted.push_front(*next));

    let geometry = *state.map.geometry();
    let demotions = window.iter().filter(|next| next.to == Tier::Slow);
    let reserved = demotions.filter_map(|next| geometry.home(next.extent)).collect();
    let mut batch = Batch { state, reserved, hops: Vec::new() };
    for next in window {
        if batch.hops.len() < most {
            batch.add(next)?;
        }
    }
    let Batch { state, mut hops, .. } = batch;
    hops.iter().rev().try_for_each(|hop| state.map.place(hop.extent, hop.from))?;
    hops.sort_by_key(|hop| hop.extent);
    Ok(hops)
}

/// Tries hops on the map, so that each sees the neighbours that the others make.
struct Batch<'a> {
    state: &'a mut State,
    /// Homes that their natives are about to need.
    reserved: BTreeSet<Slot>,
    hops: Vec<Hop>,
}

impl Batch<'_> {
    fn add(&mut self, wanted: Move) -> Result<()> {
        let Some(hop) = self.hop_for(wanted) else { return Ok(()) };
        let fits = |other: &Hop| other.extent != hop.extent && other.from.tier == hop.from.tier;
        if !self.state.map.geometry().is_held(hop.extent) && self.hops.iter().all(fits) {
            self.state.map.place(hop.extent, hop.to)?;
            self.hops.push(hop);
        }
        Ok(())
    }

    fn hop_for(&self, wanted: Move) -> Option<Hop> {
        let map = &self.state.map;
        let (extent, to) =
            match map.geometry().home(wanted.extent).filter(|_| wanted.to == Tier::Slow) {
                None => (wanted.extent, self.free_slot(wanted.extent, wanted.to)?),
                Some(home) => match map.occupant(home) {
                    None => (wanted.extent, Some(home).filter(|home| self.is_usable(*home))?),
                    Some(native) if native == wanted.extent => return None,
                    // A guest has the home, and makes way first.
                    Some(guest) => {
                        let own = map.geometry().home(guest).filter(|home| self.is_usable(*home));
                        (guest, own.or_else(|| self.free_slot(guest, Tier::Slow))?)
                    }
                },
            };
        let from = map.get(extent).filter(|from| !self.state.bad.contains(from))?;
        Some(Hop { extent, from, to })
    }

    /// A source slot holds live data until its batch has ended.
    fn is_usable(&self, slot: Slot) -> bool {
        self.state.map.is_free(slot)
            && !self.state.bad.contains(&slot)
            && self.hops.iter().all(|hop| hop.from != slot)
    }

    /// Prefers a guest's first slot, then one that joins a neighbour's line, then one that later neighbours can join.
    fn free_slot(&self, extent: Extent, tier: Tier) -> Option<Slot> {
        let map = &self.state.map;
        let after =
            extent.0.checked_sub(1).and_then(|previous| map.get(Extent(previous))).map(Slot::next);
        let before = map
            .get(Extent(extent.0 + 1))
            .and_then(|next| Some(Slot { index: next.index.checked_sub(1)?, ..next }));
        let wrapped = Slot {
            tier,
            index: (extent.0 % u64::from(map.geometry().span(tier).slots.max(1))) as u32,
        };
        let first = map.geometry().first_slot_of(extent);
        let mut candidates =
            [first, after, before, Some(wrapped)].into_iter().flatten().chain(map.free_slots(tier));
        candidates.find(|slot| {
            slot.tier == tier && self.is_usable(*slot) && !self.reserved.contains(slot)
        })
    }
}

/// Orders the moves of `extents` to `to`, each after a move the other way if that is needed to
/// make room. `stays` tells which extents must not be the ones that make room.
pub fn with_room(
    state: &State,
    extents: Vec<Extent>,
    to: Tier,
    stays: impl Fn(Extent) -> bool,
) -> Result<VecDeque<Move>> {
    let (map, geometry) = (&state.map, state.map.geometry());
    let room =
        map.free_slots(to).filter(|slot| !state.bad.contains(slot)).take(extents.len()).count();
    // The guests have not earned their place, and the others at least once did.
    let natives: Box<dyn Iterator<Item = Extent>> = match to {
        Tier::Fast => Box::new(map.fast_extents().filter(|it| geometry.home(*it).is_some())),
        Tier::Slow => Box::new(
            (u64::from(geometry.first_native)..).take(geometry.natives as usize).map(Extent),
        ),
    };
    let mut others = geometry.guests().chain(natives).filter(|&extent| {
        let fixed = stays(extent) || geometry.is_held(extent) || state.pins.tier(extent).is_some();
        map.tier(extent) == to && !fixed && !state.touches_bad_slot(extent)
    });
    let mut moves = VecDeque::new();
    for (position, &extent) in extents.iter().enumerate() {
        ensure!(
            geometry.home(extent).is_none_or(|home| to == Tier::Fast || !state.bad.contains(&home)),
            "the home of extent {} gave an I/O error; retest it with `tierlens volume check --repair`",
            extent.0
        );
        if position >= room {
            let Some(other) = others.next() else {
                let size = |count: usize| geometry.extent_size.times(count as u64);
                bail!(
                    "{} would have to move to the {to} tier, which has room for {}: choose a smaller range, or unpin something",
                    size(extents.len()),
                    size(position)
                );
            };
            moves.push_back(Move { extent: other, to: to.other() });
        }
        moves.push_back(Move { extent, to });
    }
    Ok(moves)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::created_geometry;
    use crate::state::Phase;

    /// Plays batches on the map until none can start, and gives the moves left.
    fn play(state: &mut State, mut wanted: VecDeque<Move>) -> usize {
        loop {
            let hops = next_batch(state, &mut wanted, MAX_BATCH).unwrap();
            if hops.is_empty() {
                return wanted.len();
            }
            assert!(
                hops.iter().all(|hop| state.map.is_free(hop.to) && !state.bad.contains(&hop.to))
            );
            hops.iter().for_each(|hop| state.map.place(hop.extent, hop.to).unwrap());
        }
    }

    fn wanted(state: &State, extents: &[u64], to: Tier) -> VecDeque<Move> {
        let moving =
            extents.iter().map(|n| Extent(*n)).filter(|extent| state.map.tier(*extent) != to);
        with_room(state, moving.collect(), to, |extent| extents.contains(&extent.0)).unwrap()
    }

    #[test]
    fn any_range_that_fits_gets_to_its_tier() {
        let mut state = State::initial(created_geometry(), Phase::Ready).unwrap();
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..300 {
            let start = random.u64(..state.map.all().end.0 - 40);
            let extents: Vec<_> = (start..start + random.u64(1..40)).collect();
            let to = random.choice(Tier::BOTH).unwrap();
            let moves = wanted(&state, &extents, to);
            assert_eq!(play(&mut state, moves), 0);
            assert!(extents.iter().all(|n| state.map.tier(Extent(*n)) == to));
        }
    }

    #[test]
    fn a_range_that_cannot_fit_is_refused_with_the_sizes() {
        let state = State::initial(created_geometry(), Phase::Ready).unwrap();
        let extents = (0..u64::from(state.map.geometry().fast.slots) + 1).map(Extent).collect();
        let error = with_room(&state, extents, Tier::Fast, |_| false).unwrap_err();
        assert!(error.to_string().contains("has room for 4 MiB"), "{error}");
    }
}
