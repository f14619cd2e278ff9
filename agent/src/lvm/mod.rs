//! Tiers an existing logical volume across the physical volumes of its group.
//!
//! Only LVM's own commands change anything: we never load a table that LVM owns.

mod backend;
mod layout;
mod name;
mod pvmove;
mod tool;

use std::path::PathBuf;

pub use backend::Lvm;
pub use name::LogicalVolume;

use crate::units::{Bytes, ExtentSize};

/// What the user asked to tier.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Choice {
    pub volume: LogicalVolume,
    pub fast: PathBuf,
    pub fast_size: Option<Bytes>,
    pub extent_size: Option<ExtentSize>,
}
