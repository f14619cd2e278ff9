//! Volumes: the map from extents to slots, its metadata, and moves under live I/O. This is the code
//! that users trust with their data.
//!
//! [`Volume`] keeps the map in checksummed records on both members, and presents it as
//! device-mapper tables. A move mirrors an extent to its new slot, and commits the new map before
//! the old slot is let go. Part of the fast member may be a write buffer in front of the slow one.
//! All but [`linux`] and [`owners`] reaches disks and device-mapper
//! through two traits, so that the tests in `sim` can run the same code under crashes and faults.
//!
//! It may use `tierlens-core` and `tracer-user`, and never an analysis, the policy or a report.
//!
//! This crate is internal to tierlens, and may change in any release.

mod batch;
mod buffer;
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
pub mod owners;
mod pins;
mod relabel;
mod release;
mod request;
mod rescue;
#[cfg(test)]
mod sim;
mod stack;
mod state;
mod summary;
mod table;
mod teardown;

pub use buffer::{BufferSetting, BufferState, BufferSummary, Stale};
pub use check::Findings;
pub use disk::{Disk, PerTier, chunks};
pub use engine::{TableDiffers, Volume};
pub use geometry::{coarse_extent_size, default_extent_size};
pub use mapper::Suspended;
pub use name::{LogicalVolume, Name};
pub use pins::{ByteRange, Pins};
pub use request::{Observer, Progress};
pub use state::State;
pub use summary::{MoveCounts, StuckExtent, Summary, TierUse};
pub use table::Hop;
