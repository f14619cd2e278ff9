//! Limits the segments of a logical volume.
//!
//! LVM loads the tables, so no gate stands in front of them, and older kernels send each flush down
//! every segment. Each segment also takes room in the group's metadata.

use std::sync::LazyLock;

use tierlens_core::units::Bytes;
use tierlens_linux::flushes_every_line;

/// The default on kernels that flush once for every line.
const FOR_QUICK_FLUSHES: u64 = 1024;
/// Metadata space for each segment: it is kept twice, and a move adds to it.
const METADATA_PER_SEGMENT: u64 = 1024;

/// The segments that a logical volume gets by default, if this kernel calls for a limit.
pub fn kernel_segment_limit() -> Option<u64> {
    static EVERY_LINE: LazyLock<bool> = LazyLock::new(flushes_every_line);
    EVERY_LINE.then_some(FOR_QUICK_FLUSHES)
}

/// The most segments that promotions may lead to.
#[derive(Clone, Copy)]
pub struct Budget(pub u64);

impl Budget {
    pub fn new(wanted: Option<u64>, metadata: Bytes) -> Self {
        let wanted = wanted.or_else(kernel_segment_limit).unwrap_or(u64::MAX);
        Self(wanted.min(metadata.0 / METADATA_PER_SEGMENT))
    }

    /// Each can cut a segment in three.
    pub fn promotions_left(self, segments: usize) -> u64 {
        self.0.saturating_sub(segments as u64) / 2
    }

    /// The last few are kept back, so that a swap still fits.
    pub fn is_spent(self, segments: usize) -> bool {
        segments as u64 + 4 > self.0.saturating_sub((self.0 / 32).max(2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_metadata_caps_any_budget_and_a_spent_one_still_fits_a_swap() {
        assert_eq!(Budget::new(Some(5000), Bytes::mib(1)).0, 1024);
        let budget = Budget::new(Some(100), Bytes::mib(1));
        assert_eq!([93, 94].map(|segments| budget.is_spent(segments)), [false, true]);
        assert_eq!([94, 100, 200].map(|segments| budget.promotions_left(segments)), [3, 0, 0]);
    }
}
