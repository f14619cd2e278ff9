//! Which slot holds each extent.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent};

use crate::disk::{CHUNK, pieces};
use crate::geometry::{Geometry, Slot};

/// Extents that follow each other both in the volume and on a member: one line of a table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    pub extents: Range<Extent>,
    pub first: Slot,
}

/// Holds only the extents that are away from home. No two extents ever share a slot.
///
/// Extents and slots are kept as 32-bit words, since there may be millions.
#[derive(Clone, Debug)]
pub struct Map {
    geometry: Geometry,
    away: BTreeMap<u32, u32>,
    occupants: BTreeMap<u32, u32>,
    /// Every slot that holds no extent, reserved or not.
    empty: BTreeSet<u32>,
    empty_fast: u64,
    /// The first of the fast slots that are kept for the write buffer.
    reserved_from: u32,
    empty_reserved: u64,
    runs: u64,
}

impl PartialEq for Map {
    fn eq(&self, other: &Self) -> bool {
        self.geometry == other.geometry && self.away == other.away
    }
}

impl Eq for Map {}

/// No volume has an extent that this cuts short.
fn word(extent: Extent) -> u32 {
    extent.0.try_into().unwrap_or(u32::MAX)
}

impl Map {
    /// Natives at home, and guests in order on the fast member.
    pub fn initial(geometry: Geometry) -> Result<Self> {
        let slots = (0..).map(|index| Slot { tier: Tier::Fast, index });
        Self::from_entries(geometry, &geometry.guests().zip(slots).collect::<Vec<_>>())
    }

    /// Cuts bytes of the volume into pieces, each with its tier and its bytes on that member.
    pub fn places(
        &self,
        range: Range<Bytes>,
    ) -> impl Iterator<Item = (Range<Bytes>, Tier, Range<Bytes>)> {
        let extent_size = self.geometry.extent_size;
        pieces(range, extent_size.bytes().min(CHUNK)).filter_map(move |piece| {
            let extent = extent_size.extent_at(piece.start);
            let slot = self.get(extent)?;
            let start =
                self.geometry.offset_of(slot) + (piece.start - extent_size.start_of(extent));
            Some((piece.clone(), slot.tier, start..start + (piece.end - piece.start)))
        })
    }

    /// Builds the map from the extents that are away from home, refusing any contradiction.
    pub fn from_entries(geometry: Geometry, entries: &[(Extent, Slot)]) -> Result<Self> {
        let words = || entries.iter().map(|(extent, slot)| (word(*extent), slot.word()));
        let away: BTreeMap<_, _> = words().collect();
        ensure!(away.len() == entries.len(), "an extent is mapped twice");
        let occupants: BTreeMap<_, _> = words().map(|(extent, slot)| (slot, extent)).collect();
        ensure!(occupants.len() == entries.len(), "two extents share a slot");
        let fast = (0..geometry.fast.slots).map(|index| Slot { tier: Tier::Fast, index });
        let spare =
            (geometry.natives..geometry.slow.slots).map(|index| Slot { tier: Tier::Slow, index });
        let vacated = entries.iter().filter_map(|(extent, _)| geometry.home(*extent));
        let usable = fast.chain(spare).chain(vacated).map(Slot::word);
        let empty: BTreeSet<_> = usable.filter(|slot| !occupants.contains_key(slot)).collect();
        let mut map = Self {
            geometry,
            empty_fast: empty.range(..geometry.fast.slots).count() as u64,
            reserved_from: geometry.fast.slots,
            empty_reserved: 0,
            runs: 0,
            away,
            occupants,
            empty,
        };
        for &(extent, slot) in entries {
            let is_vacated = |native| map.away.contains_key(&word(native));
            let exists = slot.index < geometry.span(slot.tier).slots;
            let is_away = geometry.home(extent) != Some(slot);
            map.check(
                extent,
                slot,
                exists && is_away && geometry.native_of(slot).is_none_or(is_vacated),
            )?;
        }
        ensure!(
            geometry.guests().all(|guest| map.away.contains_key(&word(guest))),
            "an extent has no slot"
        );
        let pieces = (0..geometry.extents()).step_by(1 << 16);
        map.runs = 1 + pieces.map(|start| map.breaks_from(start, 1 << 16)).sum::<u64>();
        Ok(map)
    }

    /// The runs that start in the `count` extents after this one. Counting in pieces saves memory.
    fn breaks_from(&self, start: u64, count: u64) -> u64 {
        self.runs(Extent(start)..Extent(start + count + 1).min(self.all().end)).len() as u64 - 1
    }

    fn check(&self, extent: Extent, slot: Slot, is_available: bool) -> Result<()> {
        let allowed = self.geometry.may_hold(extent, slot);
        ensure!(
            extent.0 < self.geometry.extents() && allowed && is_available,
            "extent {} cannot take {} slot {}",
            extent.0,
            slot.tier,
            slot.index
        );
        Ok(())
    }

    /// Moves an extent to an empty slot and frees the one it had.
    pub fn place(&mut self, extent: Extent, slot: Slot) -> Result<()> {
        let old = self.get(extent).with_context(|| format!("there is no extent {}", extent.0))?;
        self.check(extent, slot, self.empty.contains(&slot.word()))?;
        let breaks = self.breaks_around(extent);
        if self.geometry.home(extent) == Some(slot) {
            self.away.remove(&word(extent));
        } else {
            self.away.insert(word(extent), slot.word());
            self.occupants.insert(slot.word(), word(extent));
        }
        self.occupants.remove(&old.word());
        self.empty.remove(&slot.word());
        self.empty.insert(old.word());
        let is_fast = |slot: Slot| u64::from(slot.tier == Tier::Fast);
        self.empty_fast = self.empty_fast + is_fast(old) - is_fast(slot);
        self.empty_reserved = self.empty_reserved + u64::from(self.is_reserved(old))
            - u64::from(self.is_reserved(slot));
        self.runs = self.runs + self.breaks_around(extent) - breaks;
        Ok(())
    }

    /// Keeps the last `slots` of the fast member from being given out. Extents may still be there.
    pub fn reserve(&mut self, slots: u32) {
        let all = self.geometry.fast.slots;
        self.reserved_from = all.saturating_sub(slots);
        self.empty_reserved = self.empty.range(self.reserved_from..all).count() as u64;
    }

    fn is_reserved(&self, slot: Slot) -> bool {
        slot.tier == Tier::Fast && slot.index >= self.reserved_from
    }

    /// The extents that are in reserved slots.
    pub fn intruders(&self) -> impl Iterator<Item = Extent> {
        self.fast_in(self.reserved_from..self.geometry.fast.slots)
    }

    /// How many slots at the end of the fast member hold no extent.
    pub fn empty_tail(&self) -> u32 {
        let all = self.geometry.fast.slots;
        self.occupants.range(..all).next_back().map_or(all, |(slot, _)| all - slot - 1)
    }

    fn breaks_around(&self, extent: Extent) -> u64 {
        let breaks_before = |number: u64| {
            let previous = number.checked_sub(1).and_then(|number| self.get(Extent(number)));
            previous.zip(self.get(Extent(number))).is_some_and(|(a, b)| a.next() != b)
        };
        u64::from(breaks_before(extent.0)) + u64::from(breaks_before(extent.0 + 1))
    }

    pub fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    pub fn all(&self) -> Range<Extent> {
        Extent(0)..Extent(self.geometry.extents())
    }

    fn away_at(&self, extent: Extent) -> Option<Slot> {
        self.away.get(&word(extent)).copied().map(Slot::from_word)
    }

    /// `None` past the end of the volume.
    pub fn get(&self, extent: Extent) -> Option<Slot> {
        self.away_at(extent).or_else(|| self.geometry.home(extent))
    }

    pub fn tier(&self, extent: Extent) -> Tier {
        self.away_at(extent).map_or(Tier::Slow, |slot| slot.tier)
    }

    pub fn occupant(&self, slot: Slot) -> Option<Extent> {
        let native = || self.geometry.native_of(slot).filter(|it| self.away_at(*it).is_none());
        self.occupants.get(&slot.word()).map(|extent| Extent((*extent).into())).or_else(native)
    }

    /// Whether the slot is empty and not reserved.
    pub fn is_free(&self, slot: Slot) -> bool {
        self.empty.contains(&slot.word()) && !self.is_reserved(slot)
    }

    pub fn free_slots(&self, tier: Tier) -> impl Iterator<Item = Slot> {
        let end = if tier == Tier::Fast { self.reserved_from } else { self.geometry.slow.slots };
        self.empty_in(tier, 0..end)
    }

    /// The empty slots among these.
    pub fn empty_in(&self, tier: Tier, slots: Range<u32>) -> impl Iterator<Item = Slot> {
        let [start, end] = [slots.start, slots.end].map(|index| Slot { tier, index }.word());
        self.empty.range(start..end).copied().map(Slot::from_word)
    }

    /// The extents in these slots of the fast member.
    pub fn fast_in(&self, slots: Range<u32>) -> impl Iterator<Item = Extent> {
        self.occupants.range(slots).map(|(_, extent)| Extent((*extent).into()))
    }

    pub fn free_count(&self, tier: Tier) -> u64 {
        self.empty_count(tier) - if tier == Tier::Fast { self.empty_reserved } else { 0 }
    }

    /// The slots that hold no extent, reserved or not.
    pub fn empty_count(&self, tier: Tier) -> u64 {
        match tier {
            Tier::Fast => self.empty_fast,
            Tier::Slow => self.empty.len() as u64 - self.empty_fast,
        }
    }

    /// The extents that are away from home, in ascending order.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = (Extent, Slot)> {
        self.away.iter().map(|(extent, slot)| (Extent((*extent).into()), Slot::from_word(*slot)))
    }

    pub fn fast_extents(&self) -> impl Iterator<Item = Extent> {
        self.entries().filter(|(_, slot)| slot.tier == Tier::Fast).map(|(extent, _)| extent)
    }

    /// The natives that are in another slow slot than their home.
    pub fn strays(&self) -> u64 {
        let is_stray = |(extent, slot): &(Extent, Slot)| {
            slot.tier == Tier::Slow && self.geometry.home(*extent).is_some()
        };
        self.entries().filter(is_stray).count() as u64
    }

    pub fn run_count(&self) -> u64 {
        self.runs
    }

    /// The runs that cover `extents`, in time that follows the runs and not the extents.
    pub fn runs(&self, extents: Range<Extent>) -> Vec<Run> {
        let mut runs: Vec<Run> = Vec::new();
        let mut push = |extents: Range<Extent>, first: Option<Slot>| {
            let Some(first) = first.filter(|_| !extents.is_empty()) else { return };
            match runs.last_mut() {
                Some(last)
                    if last.first.tier == first.tier
                        && u64::from(last.first.index)
                            + (last.extents.end.0 - last.extents.start.0)
                            == u64::from(first.index) =>
                {
                    last.extents.end = extents.end;
                }
                _ => runs.push(Run { extents, first }),
            }
        };
        let mut next = extents.start;
        for (&extent, &slot) in self.away.range(word(extents.start)..word(extents.end)) {
            let (extent, slot) = (Extent(extent.into()), Slot::from_word(slot));
            push(next..extent, self.geometry.home(next));
            next = Extent(extent.0 + 1);
            push(extent..next, Some(slot));
        }
        push(next..extents.end, self.geometry.home(next));
        runs
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::created_geometry;

    #[test]
    fn random_placements_keep_runs_and_occupants_true() {
        let mut map = Map::initial(created_geometry()).unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        let mut placed = 0;
        for _ in 0..3000 {
            let extent = Extent(random.u64(..map.geometry.extents()));
            map.reserve(random.u32(..8));
            let slot = Slot::from_word(random.choice(map.empty.clone()).unwrap());
            let before = map.clone();
            if map.place(extent, slot).is_err() {
                assert_eq!(map, before);
                continue;
            }
            placed += 1;
            assert_eq!(map.occupant(slot), Some(extent));
            let rebuilt =
                Map::from_entries(map.geometry, &map.entries().collect::<Vec<_>>()).unwrap();
            assert_eq!(
                (&map.occupants, &map.empty, map.runs),
                (&rebuilt.occupants, &rebuilt.empty, rebuilt.runs)
            );
            for tier in Tier::BOTH {
                assert_eq!(map.free_count(tier), map.free_slots(tier).count() as u64);
            }
            let from_runs = map.runs(map.all()).into_iter().flat_map(|run| {
                let count = (run.extents.end.0 - run.extents.start.0) as usize;
                std::iter::successors(Some(run.first), |slot| Some(slot.next())).take(count)
            });
            assert!(from_runs.eq((0..map.geometry.extents()).map(|n| map.get(Extent(n)).unwrap())));
        }
        assert!(placed > 500, "{placed}");
    }

    #[test]
    fn contradictions_are_refused() {
        let geometry = created_geometry();
        let good: Vec<_> = Map::initial(geometry).unwrap().entries().collect();
        let with_first = |slot| [&[(good[0].0, slot)], &good[1..]].concat();
        assert!(Map::from_entries(geometry, &good[1..]).is_err());
        assert!(Map::from_entries(geometry, &with_first(good[1].1)).is_err());
        assert!(
            Map::from_entries(geometry, &with_first(Slot { tier: Tier::Slow, index: 0 })).is_err()
        );
    }
}
