//! Notices when the load has left extents on the fast tier for others, and the slow disk can't cope.
//!
//! Heat ages with load, and a saturated disk lets little through. So waiting for old heat to fade
//! would be slowest when it matters most.

use super::heat::Heat;
use super::queues::Rank;
use super::{Placement, Policy};

/// A shift is believed when extents with this share of the fast tier's heat have been forsaken.
/// A few always are, by chance.
const SHIFTED: f64 = 0.1;

impl Policy {
    /// The extents on the fast tier that the load has left, the coldest last. Their heat is kept,
    /// so they return if the shift does not last.
    pub(super) fn forsaken_residents(&self, placement: &impl Placement) -> Vec<Rank> {
        let (mut forsaken, mut left, mut all) = (Vec::new(), 0.0, 0.0);
        for extent in placement.fast_extents().filter(|&extent| !placement.is_fixed(extent)) {
            let heat = self.heat.get(extent);
            all += heat.long;
            if heat.forsaken {
                left += heat.long;
                forsaken.push(self.rank(extent));
            }
        }
        if left < SHIFTED * all {
            forsaken.clear();
        }
        forsaken.sort_unstable_by(|a, b| b.cmp(a));
        forsaken
    }

    /// Whether an extent may take the place of a forsaken one: it has lately earned a whole swap.
    pub(super) fn may_succeed(&self, heat: &Heat) -> bool {
        !heat.forsaken && heat.value > 2.0 * self.config.move_seeks()
    }
}
