//! Volumes: the map from extents to slots, its metadata, and moves under live I/O.
//!
//! All but `linux` reaches disks and device-mapper through two traits, so that `sim` can run the
//! same code under crashes and faults.

mod check;
mod create;
mod disk;
mod engine;
mod geometry;
mod handover;
pub mod linux;
mod map;
mod mapper;
mod metadata;
mod mover;
mod name;
mod pins;
mod request;
mod schedule;
mod shedding;
#[cfg(test)]
mod sim;
mod state;
mod summary;
mod table;
mod transit;

pub use check::Findings;
pub use disk::{Disk, PerTier, chunks};
pub use engine::Volume;
pub use geometry::default_extent_size;
pub use name::Name;
pub use pins::Pins;
pub use request::{ByteRange, Observer, Progress};
pub use schedule::{Limits, LineBudget};
pub use shedding::moves_to_shed;
pub use state::State;
pub use summary::{MoveCounts, Summary, TierUse};
pub use table::Hop;
