//! Two SSDs as one fast member, while extents move from one to the other.

use std::ops::Range;

use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use super::{Geometry, MARGIN, Slot, Span};

/// The second SSD's bytes follow those of the first. The slots that would cover the end of the one
/// and the start of the other are never used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Joint {
    /// The second SSD's number, which is never zero.
    pub ssd: u32,
    /// Where its first byte is.
    pub at: Bytes,
    pub first_size: Bytes,
    pub first_slots: u32,
    /// Its first slot.
    pub second_from: u32,
}

impl Joint {
    pub(super) fn fits(self, geometry: &Geometry) -> bool {
        let offset = |index| geometry.offset_of(Slot { tier: Tier::Fast, index });
        self.first_slots < self.second_from
            && self.second_from < geometry.fast.slots
            && offset(self.first_slots) + MARGIN <= self.first_size
            && self.first_size <= self.at
            && self.at.0.is_multiple_of(4096)
            && self.at + MARGIN <= offset(self.second_from)
            && self.ssd != geometry.ssd
    }
}

impl Geometry {
    /// With a second SSD after the first.
    pub fn joined(self, ssd: u32, second: Span) -> Self {
        let lead = self.fast.size + second.start - self.fast.start;
        let second_from = lead.0.div_ceil(self.extent_size.bytes().0) as u32;
        let at = self.offset_of(Slot { tier: Tier::Fast, index: second_from }) - second.start;
        let (first_size, first_slots) = (self.fast.size, self.fast.slots);
        Self {
            fast: Span { size: at + second.size, slots: second_from + second.slots, ..self.fast },
            joint: Some(Joint { ssd, at, first_size, first_slots, second_from }),
            ..self
        }
    }

    /// With only this one of its SSDs.
    pub fn keeping(self, ssd: u32) -> Option<Self> {
        let (_, fast, _) = self.devices(Tier::Fast).find(|(number, ..)| *number == ssd)?;
        Some(Self { fast, ssd, joint: None, ..self })
    }

    /// Each device of a tier: its number, its own span, and its slots in this geometry.
    pub fn devices(&self, tier: Tier) -> impl Iterator<Item = (u32, Span, Range<u32>)> + use<> {
        let whole = self.span(tier);
        let devices = match (tier, self.joint) {
            (Tier::Slow, _) => vec![(0, whole, 0..whole.slots)],
            (Tier::Fast, None) => vec![(self.ssd, whole, 0..whole.slots)],
            (Tier::Fast, Some(Joint { ssd, at, first_size, first_slots, second_from })) => {
                let start = self.offset_of(Slot { tier, index: second_from }) - at;
                let second =
                    Span { size: whole.size - at, start, slots: whole.slots - second_from };
                let first = Span { size: first_size, slots: first_slots, ..whole };
                vec![(self.ssd, first, 0..first_slots), (ssd, second, second_from..whole.slots)]
            }
        };
        devices.into_iter()
    }

    /// The slots that can hold an extent.
    pub fn usable_slots(&self, tier: Tier) -> u64 {
        self.devices(tier).map(|(_, span, _)| u64::from(span.slots)).sum()
    }

    /// Where the margin begins on the device that has this slot.
    pub fn margin_after(&self, slot: Slot) -> Bytes {
        let own = self.devices(slot.tier).find(|(.., slots)| slots.contains(&slot.index));
        self.offset_of(Slot { index: own.map_or(0, |(.., slots)| slots.end), ..slot })
    }

    /// A byte of the fast member as one of the second SSD, if it is there.
    pub fn on_second(&self, offset: Bytes) -> Option<Bytes> {
        self.joint.filter(|joint| offset >= joint.at).map(|joint| offset - joint.at)
    }
}
