//! The geometries that a volume goes through as it grows. No slot and no home ever changes its place
//! on its device: slots are only added, or given up to the metadata.

use std::ops::Range;

use anyhow::{Result, ensure};
use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use super::sizing::spare_slots;
use super::{Areas, Geometry, MARGIN, MAX_EXTENTS, MAX_FAST_SLOTS, Slot, Span};

/// More slots than any areas take from both members together.
const SLOTS_FOR_AREAS: u32 = 1 << 14;

impl Geometry {
    /// As the revision that follows `last`.
    pub fn after(self, last: &Self) -> Result<Self> {
        let salt = uuid::Uuid::new_v4().as_u128() as u32;
        let revision = ((last.revision >> 32) + 1) << 32 | u64::from(salt);
        Self { revision, ..self }.validated()
    }

    fn slots_within(&self, span: Span, size: Bytes) -> u64 {
        self.extent_size.extent_at(size - span.start - MARGIN).0
    }

    /// An adopted volume always keeps an extent on the slow member.
    fn most_fast(&self) -> u64 {
        if self.adopted { MAX_FAST_SLOTS.min(self.extents() - 1) } else { MAX_FAST_SLOTS }
    }

    fn with_fast(self, size: Bytes) -> Self {
        let slots = self.slots_within(self.fast, size).min(self.most_fast()) as u32;
        Self { fast: Span { size, slots: slots.max(self.fast.slots), ..self.fast }, ..self }
    }

    /// The same extents, with more empty slots, so that some can make way for larger areas.
    pub fn widened(self, fast: Bytes, slow: Bytes) -> Self {
        if self.adopted {
            return self.with_fast(fast);
        }
        let most = u64::from(self.natives + SLOTS_FOR_AREAS).max(self.slow.slots.into());
        let slots = self.slots_within(self.slow, slow).min(most) as u32;
        Self { slow: Span { size: slow, slots, ..self.slow }, ..self }.with_fast(fast)
    }

    /// All that devices of these sizes hold. A created volume leaves `buffer` slots over.
    pub fn grown(self, fast: Bytes, slow: Bytes, buffer: impl Fn(&Self) -> u64) -> Result<Self> {
        let most = self.extent_size.times(MAX_EXTENTS);
        ensure!(
            slow + if self.adopted { Bytes(0) } else { fast } <= most,
            "a volume with extents of {} holds at most {most}: copy the data to a new volume",
            self.extent_size
        );
        let slots = self.slots_within(self.slow, slow) as u32;
        let wide = Self { slow: Span { size: slow, slots, ..self.slow }, ..self };
        if self.adopted {
            return Ok(Self { size: slow, natives: slots, ..wide }.with_fast(fast));
        }
        let wide = wide.with_fast(fast);
        let homes = u64::from(slots) - spare_slots(slots.min(wide.fast.slots).into());
        let extents = (homes + u64::from(wide.fast.slots)).saturating_sub(buffer(&wide));
        let extents = extents.max(self.extents());
        let natives = homes.min(extents - u64::from(self.first_native) - 1) as u32;
        Ok(Self {
            size: self.extent_size.times(extents),
            natives: natives.max(self.natives),
            ..wide
        })
    }

    /// The span of an SSD that is to replace the present one. It starts clear of the areas that it
    /// will need.
    pub fn span_on(&self, size: Bytes, strays: u64) -> (Span, Areas) {
        let slots = self.extent_size.extent_at(size).0.min(self.most_fast()) as u32;
        let fast = Span { slots, ..self.fast };
        let areas = Self { fast, ..*self }.areas_for(strays);
        let span = Span::after_metadata(size, areas, self.extent_size);
        (Span { slots: span.slots.min(slots), ..span }, areas)
    }

    /// The areas for any map that it may come to have, if `strays` natives are in other slow slots
    /// than their homes.
    pub fn areas_for(&self, strays: u64) -> Areas {
        self.areas.enlarged_for(self.max_entries() + strays)
    }

    /// The natives whose homes they cover become guests.
    pub fn with_areas(self, areas: Areas) -> Self {
        let covered =
            |span: Span| (areas.end() - span.start).0.div_ceil(self.extent_size.bytes().0) as u32;
        let [fast, slow] = [self.fast, self.slow].map(|span| Span {
            start: span.start + self.extent_size.times(covered(span).into()),
            slots: span.slots.saturating_sub(covered(span)),
            ..span
        });
        let first_native = self.first_native + covered(self.slow);
        let natives = self.natives.saturating_sub(covered(self.slow));
        Self { areas, fast, slow, first_native, natives, ..self }
    }

    /// The slots that `next` has too, and the index that the first of them has there.
    pub fn slots_kept_by(&self, next: &Self, tier: Tier) -> (Range<u32>, u32) {
        let mut pairs = self
            .devices(tier)
            .flat_map(|ours| next.devices(tier).map(move |it| (ours.clone(), it)));
        let Some(((_, ours, own), (_, theirs, other))) = pairs.find(|(a, b)| a.0 == b.0) else {
            return (0..0, 0);
        };
        let start = own.start + self.extent_size.extent_at(theirs.start - ours.start).0 as u32;
        (start.min(own.end)..own.end.min(start + theirs.slots), other.start)
    }

    /// Tells what each slot is called in `next`.
    pub fn renumbering(&self, next: &Self) -> impl Fn(Slot) -> Option<Slot> + use<> {
        let [fast, slow] = Tier::BOTH.map(|tier| self.slots_kept_by(next, tier));
        move |slot| {
            let (kept, first) = if slot.tier == Tier::Fast { &fast } else { &slow };
            kept.contains(&slot.index)
                .then(|| Slot { index: slot.index - kept.start + first, ..slot })
        }
    }
}
