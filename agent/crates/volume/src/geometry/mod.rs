//! Where a volume's metadata and slots lie on its members. Only `grow` and `replace` change it.

mod areas;
mod joint;
mod revision;
mod sizing;

use std::ops::Range;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent, ExtentSize};

pub use areas::{Areas, BLOCK, MAX_BAD_SLOTS, MAX_PINS, RECORD_HEADER_LEN};
pub use joint::Joint;
pub use sizing::{coarse_extent_size, default_extent_size};

/// Kept free of volume data at both ends of a member, where other software looks for signatures.
pub const MARGIN: Bytes = Bytes::mib(1);
const MIN_EXTENT: Bytes = Bytes::kib(64);
const MAX_EXTENTS: u64 = 1 << 26;
const MAX_FAST_SLOTS: u64 = 1 << 22;

/// The room for one extent on a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Slot {
    pub tier: Tier,
    pub index: u32,
}

impl Slot {
    const SLOW_BIT: u32 = 1 << 31;

    /// As records store it.
    pub fn word(self) -> u32 {
        self.index | if self.tier == Tier::Slow { Self::SLOW_BIT } else { 0 }
    }

    pub fn from_word(word: u32) -> Self {
        let tier = if word & Self::SLOW_BIT == 0 { Tier::Fast } else { Tier::Slow };
        Self { tier, index: word & !Self::SLOW_BIT }
    }

    pub fn next(self) -> Self {
        Self { index: self.index + 1, ..self }
    }
}

/// What geometry needs to know of a device.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub size: Bytes,
    pub block: Bytes,
}

/// One member's share of the volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// The device's size when it joined.
    pub size: Bytes,
    /// The offset of slot 0.
    pub start: Bytes,
    pub slots: u32,
}

/// An extent is *native* when it has a home slot on the slow member. A native is at home or on the
/// fast member, never elsewhere, so the map and the table are bounded by the fast member's size.
/// The others are *guests*: the capacity that the fast member adds to a created volume, or the
/// two ends of an adopted disk, whose place the metadata took.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    pub adopted: bool,
    pub extent_size: ExtentSize,
    pub size: Bytes,
    /// The volume's logical block size.
    pub block: Bytes,
    /// The extent whose home is slow slot 0.
    pub first_native: u32,
    pub natives: u32,
    pub areas: Areas,
    pub fast: Span,
    pub slow: Span,
    /// Zero as the volume was made. Each change raises the upper half, and draws the lower anew.
    pub revision: u64,
    /// Tells the fast member from any earlier one. The first is zero.
    pub ssd: u32,
    /// While the fast member is being replaced.
    pub joint: Option<Joint>,
}

impl Geometry {
    /// Refuses a geometry whose parts overlap or overrun, so the rest of the code need not check.
    pub fn validated(self) -> Result<Self> {
        let natives_end = u64::from(self.first_native) + u64::from(self.natives);
        let fits = |span: Span| {
            let end = span.start + self.extent_size.times(span.slots.into()) + MARGIN;
            let aligned = span.start.0.is_multiple_of(4096) && span.size.0.is_multiple_of(512);
            aligned
                && span.start >= self.areas.end().max(MARGIN)
                && end <= span.size
                && span.size.0 < 1 << 62
        };
        let layout = if self.adopted {
            self.size == self.slow.size
                && self.slow.slots == self.natives
                && self.slow.start == self.extent_size.times(self.first_native.into())
        } else {
            self.size == self.extent_size.times(self.extents())
        };
        // A revised volume's records are checked for room at each move instead.
        let bounded = || {
            if self.revision == 0 {
                (self.adopted || self.first_native == 0)
                    && self.joint.is_none()
                    && self.areas.hold(self.max_entries())
            } else {
                self.areas.hold(0)
            }
        };
        let most_fast = if self.joint.is_some() { 3 * MAX_FAST_SLOTS } else { MAX_FAST_SLOTS };
        let most_guests =
            if self.revision == 0 { self.fast.slots.into() } else { 3 * MAX_FAST_SLOTS };
        ensure!(
            matches!(self.block.0, 512 | 1024 | 2048 | 4096)
                && self.size.0.is_multiple_of(self.block.0)
                && self.extent_size.bytes() >= MIN_EXTENT
                && (1..=MAX_EXTENTS).contains(&self.extents())
                && u64::from(self.fast.slots) <= most_fast
                && (1..=self.slow.slots).contains(&self.natives)
                && u64::from(self.slow.slots - self.natives) <= MAX_FAST_SLOTS
                && natives_end < self.extents()
                && self.guest_count() <= most_guests
                && fits(self.fast)
                && fits(self.slow)
                && self.joint.is_none_or(|joint| joint.fits(&self))
                && layout
                && bounded(),
            "the volume's geometry is inconsistent"
        );
        Ok(self)
    }

    /// The most extents that can be away from home at once.
    fn max_entries(&self) -> u64 {
        u64::from(self.fast.slots) + if self.adopted { 0 } else { self.guest_count() }
    }

    pub fn span(&self, tier: Tier) -> Span {
        match tier {
            Tier::Fast => self.fast,
            Tier::Slow => self.slow,
        }
    }

    pub fn extents(&self) -> u64 {
        self.size.0.div_ceil(self.extent_size.bytes().0)
    }

    pub fn guest_count(&self) -> u64 {
        self.extents() - u64::from(self.natives)
    }

    pub fn guests(&self) -> impl Iterator<Item = Extent> + use<> {
        let first = u64::from(self.first_native);
        (0..first).chain(first + u64::from(self.natives)..self.extents()).map(Extent)
    }

    pub fn home(&self, extent: Extent) -> Option<Slot> {
        let index = extent.0.checked_sub(self.first_native.into())?;
        (index < self.natives.into()).then_some(Slot { tier: Tier::Slow, index: index as u32 })
    }

    /// Whether the map may put the extent there. A native has another slow slot than its home only
    /// where a created volume has grown over it.
    pub fn may_hold(&self, extent: Extent, slot: Slot) -> bool {
        let home = self.home(extent);
        slot.tier == Tier::Fast
            || home == Some(slot)
            || !self.adopted && (home.is_none() || self.revision > 0)
    }

    /// The native whose home this is.
    pub fn native_of(&self, slot: Slot) -> Option<Extent> {
        (slot.tier == Tier::Slow && slot.index < self.natives)
            .then(|| Extent(u64::from(slot.index) + u64::from(self.first_native)))
    }

    /// The slot that a guest has when a volume is created.
    pub fn first_slot_of(&self, extent: Extent) -> Option<Slot> {
        let index = extent.0.checked_sub(self.natives.into()).filter(|_| !self.adopted)?;
        Some(Slot { tier: Tier::Fast, index: index as u32 })
    }

    /// The two ends of an adopted disk stay on the fast member until it is detached.
    pub fn is_held(&self, extent: Extent) -> bool {
        self.adopted && self.home(extent).is_none()
    }

    /// The bytes of an adopted volume that are its two ends.
    pub fn ends(&self) -> [Range<Bytes>; 2] {
        [Bytes(0)..self.slow.start, self.slots_end(Tier::Slow)..self.size]
    }

    /// The bytes of the volume that these extents cover. The last extent may be short.
    pub fn bytes_of(&self, extents: Range<Extent>) -> Range<Bytes> {
        self.extent_size.start_of(extents.start)
            ..self.extent_size.start_of(extents.end).min(self.size)
    }

    pub fn len_of(&self, extent: Extent) -> Bytes {
        (self.size - self.extent_size.start_of(extent)).min(self.extent_size.bytes())
    }

    pub fn offset_of(&self, slot: Slot) -> Bytes {
        self.span(slot.tier).start + self.extent_size.times(slot.index.into())
    }

    pub fn slot_at(&self, tier: Tier, offset: Bytes) -> Option<Slot> {
        let span = self.span(tier);
        let index = self.extent_size.extent_at(Bytes(offset.0.checked_sub(span.start.0)?)).0;
        (index < span.slots.into()).then_some(Slot { tier, index: index as u32 })
    }

    /// The bytes of the fast member that are its last `slots`.
    pub fn last_slots(&self, slots: u32) -> Range<Bytes> {
        let end = self.slots_end(Tier::Fast);
        end - self.extent_size.times(slots.into())..end
    }

    /// Where the margin after a member's last slot begins.
    pub fn slots_end(&self, tier: Tier) -> Bytes {
        self.offset_of(Slot { tier, index: self.span(tier).slots })
    }
}
