//! Tiers an existing logical volume across the physical volumes of its group.
//!
//! Only LVM's own commands change anything: we never load a table that LVM owns.
//!
//! This crate is internal to tierlens, and may change in any release.

pub mod allocator;
pub mod layout;
#[cfg(test)]
mod mutation_tests;
pub mod pvmove;
pub mod tool;

use std::path::PathBuf;

use tierlens_core::units::{Bytes, ExtentSize};
use tierlens_volume::LogicalVolume;

/// What the user asked to tier.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Choice {
    pub volume: LogicalVolume,
    pub fast: PathBuf,
    pub fast_size: Option<Bytes>,
    pub extent_size: Option<ExtentSize>,
}
