//! The extents in line for promotion and demotion, kept between plans.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use tierlens_core::Move;
use tierlens_core::units::Extent;

/// Orders extents by value. Among equals the lower extent ranks higher.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    /// The bits of a float that is not negative sort as the float does.
    value: u32,
    extent: Reverse<Extent>,
}

impl Rank {
    /// The value is times the heat's scale, so that a rank holds until the extent is touched.
    pub fn new(scaled_value: f64, extent: Extent) -> Self {
        Self { value: (scaled_value as f32).abs().to_bits(), extent: Reverse(extent) }
    }

    pub fn extent(self) -> Extent {
        self.extent.0
    }
}

/// Entries may be out of date or repeated: whoever takes one checks it against the placement and
/// the heat.
#[derive(Default)]
pub struct Queues {
    /// Extents on the fast tier, the coldest first.
    pub residents: BinaryHeap<Reverse<Rank>>,
    /// Extents on the slow tier that are worth a free slot, the hottest first.
    pub waiting: BinaryHeap<Rank>,
    /// The last plan, which may or may not have been carried out.
    pub planned: Vec<Move>,
}
