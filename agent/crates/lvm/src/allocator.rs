//! Reads a layout as two tiers, and chooses the physical extents for a move.

use std::collections::VecDeque;
use std::ops::Range;

use tierlens_core::units::{Bytes, Extent, ExtentSize};
use tierlens_core::{Move, Tier};

use super::layout::{Area, Layout, Segment};

#[derive(Clone, Copy)]
pub struct Allocator<'a> {
    pub layout: &'a Layout,
    /// The unit that we move: a whole number of LVM's extents.
    pub extent_size: ExtentSize,
    /// The most of the fast physical volume to use.
    pub fast_limit: Option<Bytes>,
}

impl Allocator<'_> {
    /// LVM's extents in each of ours.
    fn per_extent(&self) -> u64 {
        self.extent_size.bytes().0 / self.layout.unit.bytes().0
    }

    pub fn logical(&self, extent: Extent) -> Range<u64> {
        extent.0.saturating_mul(self.per_extent())
            ..(extent.0 + 1).saturating_mul(self.per_extent()).min(self.layout.extent_count())
    }

    /// Whether the extent is past the volume's end, or keeps its sector size from changing.
    pub fn is_fixed(&self, extent: Extent) -> bool {
        let logical = self.logical(extent);
        logical.is_empty() || self.layout.anchor.is_some_and(|anchor| logical.contains(&anchor))
    }

    pub fn tier_of(&self, area: &Area) -> Tier {
        if area.device == self.layout.fast { Tier::Fast } else { Tier::Slow }
    }

    /// The parts of an extent that are not on `tier`.
    pub fn elsewhere(&self, extent: Extent, tier: Tier) -> impl Iterator<Item = Segment> {
        self.layout
            .pieces(self.logical(extent))
            .filter(move |piece| self.tier_of(&piece.area) != tier)
    }

    pub fn used(&self, tier: Tier) -> u64 {
        self.layout
            .segments
            .iter()
            .filter(|segment| self.tier_of(&segment.area) == tier)
            .map(|segment| segment.area.extent_count())
            .sum()
    }

    pub fn free(&self, tier: Tier) -> impl Iterator<Item = &Area> {
        self.layout.free.iter().filter(move |area| self.tier_of(area) == tier)
    }

    /// In LVM's extents.
    pub fn room(&self, tier: Tier) -> u64 {
        let limit = self
            .fast_limit
            .filter(|_| tier == Tier::Fast)
            .map_or(u64::MAX, |size| self.layout.unit.extent_at(size).0);
        self.free(tier)
            .map(Area::extent_count)
            .sum::<u64>()
            .min(limit.saturating_sub(self.used(tier)))
    }

    /// Up to `most` of the wanted moves to one tier that fit there, with their parts on one device.
    pub fn choose(
        &self,
        wanted: &VecDeque<Move>,
        to: Tier,
        most: usize,
    ) -> (Vec<Extent>, Vec<Segment>) {
        let (mut extents, mut pieces, mut room) =
            (Vec::new(), Vec::<Segment>::new(), self.room(to));
        for extent in wanted
            .iter()
            .filter(|next| next.to == to && !self.is_fixed(next.extent))
            .map(|next| next.extent)
        {
            let parts: Vec<_> = self.elsewhere(extent, to).collect();
            let Some(source) =
                pieces.first().or(parts.first()).map(|piece| piece.area.device.clone())
            else {
                continue;
            };
            let parts: Vec<_> =
                parts.into_iter().filter(|part| part.area.device == source).collect();
            let needed = parts.iter().map(|part| part.area.extent_count()).sum();
            if extents.len() < most && (1..=room).contains(&needed) {
                room -= needed;
                extents.push(extent);
                pieces.extend(parts);
            }
        }
        pieces.sort_by_key(|piece| piece.start);
        (extents, pieces)
    }

    /// LVM fills the areas that it is given in an order of its own, so only one run of extents
    /// can go home at a time. It shortens `pieces` to that run.
    pub fn destination(&self, pieces: &mut Vec<Segment>, to: Tier) -> Vec<Area> {
        let run = pieces
            .chunk_by(|a, b| a.start + a.area.extent_count() == b.start)
            .next()
            .unwrap_or_default();
        if let (Tier::Slow, Some(first), Some(last)) = (to, run.first(), run.last())
            && let Some(home) = self.layout.home(first.start..last.start + last.area.extent_count())
        {
            pieces.truncate(run.len());
            return vec![home];
        }
        let mut needed: u64 = pieces.iter().map(|piece| piece.area.extent_count()).sum();
        let taken = self.free(to).map_while(|free| {
            let len = free.extent_count().min(needed);
            needed -= len;
            (len > 0).then(|| Area {
                device: free.device.clone(),
                extents: free.extents.start..free.extents.start + len,
            })
        });
        taken.collect()
    }
    /// An extent that lies on both counts as slow.
    pub fn tier(&self, extent: Extent) -> Tier {
        let whole =
            !self.logical(extent).is_empty() && self.elsewhere(extent, Tier::Fast).next().is_none();
        if whole { Tier::Fast } else { Tier::Slow }
    }

    pub fn fast_extents(&self) -> impl Iterator<Item = Extent> {
        let per = self.per_extent();
        let fast =
            self.layout.segments.iter().filter(|segment| self.tier_of(&segment.area) == Tier::Fast);
        let starting_there = fast.flat_map(move |segment| {
            segment.start.div_ceil(per)..(segment.start + segment.area.extent_count()).div_ceil(per)
        });
        starting_there.map(Extent).filter(|extent| self.tier(*extent) == Tier::Fast)
    }

    /// How many more of our extents the fast tier takes.
    pub fn fast_room(&self) -> u64 {
        self.room(Tier::Fast) / self.per_extent()
    }
}
