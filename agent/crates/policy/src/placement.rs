//! What the policy knows of a volume.

use tierlens_core::units::{Bytes, Extent};
use tierlens_core::{BufferRoom, Tier};

/// Where extents are now: a live volume, or the simulator's model of one.
pub trait Placement {
    fn tier(&self, extent: Extent) -> Tier;

    /// The extents on the fast tier, in ascending order. Some may never have been accessed.
    fn fast_extents(&self) -> impl Iterator<Item = Extent>;

    /// How many extents can be promoted without demoting any.
    fn fast_room(&self) -> u64;

    /// Whether the policy must leave this extent where it is, as when it is pinned.
    fn is_fixed(&self, extent: Extent) -> bool;

    /// Whether the slow tier has a place for this extent.
    fn can_demote(&self, _: Extent) -> bool {
        true
    }

    /// The promotions that the wear budget allows now.
    fn promotions_left(&self) -> u64 {
        u64::MAX
    }

    /// The write buffer's slots, which [`Self::fast_room`] leaves out. All zero without a buffer.
    fn buffer(&self) -> BufferRoom {
        BufferRoom::default()
    }

    /// How much the write buffer holds that the slow device does not have yet.
    fn dirty(&self) -> Bytes {
        Bytes(0)
    }
}
