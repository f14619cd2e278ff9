//! Volumes: the map from extents to slots, its metadata, and moves under live I/O. This is the code
//! that users trust with their data.
//!
//! [`Volume`] keeps the map in checksummed records on both members, and presents it as
//! device-mapper tables. A move mirrors an extent to its new slot, and commits the new map before
//! the old slot is let go. Part of the fast member may be a write buffer in front of the slow one.
//! [`through`] is the other mode, in which the fast member holds only copies. Both reach disks and
//! device-mapper through two traits, so that the tests in `sim` can run the same code under crashes
//! and faults. `tierlens-linux` has the real ones.
//!
//! It may use only `tierlens-core`, and never an analysis, the policy or a report.
//!
//! This crate is internal to tierlens, and may change in any release.

mod batch;
pub mod buffer;
mod check;
pub mod create;
pub mod disk;
pub mod engine;
pub mod geometry;
pub mod handover;
pub mod joined;

pub mod map;
pub mod mapper;
pub mod metadata;
mod mover;
mod name;
mod pins;
pub mod relabel;
pub mod release;
mod request;
pub mod rescue;
mod reshape;
#[cfg(test)]
mod sim;
pub mod stack;
pub mod state;
mod summary;
pub mod table;
mod teardown;
pub mod through;

pub use buffer::{BufferSetting, BufferState, BufferSummary, Stale};
pub use check::Findings;
pub use disk::{Disk, PerTier, chunks};
pub use engine::{TableDiffers, Volume};
pub use geometry::{coarse_extent_size, default_extent_size};
pub use mapper::Suspended;
pub use mover::Contents;
pub use name::{LogicalVolume, Name};
pub use pins::{ByteRange, Pins};
pub use request::{Observer, Progress, Tiered};
pub use reshape::{NewSsd, Reopen};
pub use state::State;
pub use summary::{MoveCounts, StuckExtent, Summary, TierUse};
pub use table::Hop;
