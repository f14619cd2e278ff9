//! A volume as the user names it.

use std::path::PathBuf;

use tierlens_volume::Name;
use tierlens_volume::disk::PerTier;

/// A volume, as the user names it.
#[derive(Clone, Debug)]
pub struct Target {
    /// The volume's name.
    pub name: Name,
    /// Use this fast member instead of searching for it.
    pub fast: Option<PathBuf>,
    /// Use this slow member instead of searching for it.
    pub slow: Option<PathBuf>,
    /// Take `fast` and `slow` even if they are part of a RAID array or the like.
    pub allow_component: bool,
    /// Search only among the volumes that this host knows.
    pub known_only: bool,
}

impl Target {
    pub fn named(name: Name) -> Self {
        Self { name, fast: None, slow: None, allow_component: false, known_only: false }
    }

    pub(super) fn given(&self) -> PerTier<Option<&PathBuf>> {
        PerTier { fast: self.fast.as_ref(), slow: self.slow.as_ref() }
    }
}
