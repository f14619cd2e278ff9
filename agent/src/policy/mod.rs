//! Decides which extents belong on the fast tier. Pure: no clock, device or file.

mod placement;

pub use placement::{Move, Placement, Tier};
