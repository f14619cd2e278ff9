//! What the policy knows of a volume, and what it asks of it.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::units::Extent;

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    clap::ValueEnum,
)]
#[serde(rename_all = "snake_case")]
pub enum Tier {
    Fast,
    Slow,
}

impl Tier {
    pub const BOTH: [Self; 2] = [Self::Fast, Self::Slow];

    pub const fn other(self) -> Self {
        match self {
            Self::Fast => Self::Slow,
            Self::Slow => Self::Fast,
        }
    }
}

impl fmt::Display for Tier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Fast => "fast",
            Self::Slow => "slow",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Move {
    pub extent: Extent,
    pub to: Tier,
}

/// Where extents are now: a live volume, or the simulator's model of one.
pub trait Placement {
    fn tier(&self, extent: Extent) -> Tier;

    /// The extents on the fast tier, in ascending order. Some may never have been accessed.
    fn fast_extents(&self) -> impl Iterator<Item = Extent>;

    /// How many extents can be promoted without demoting any.
    fn fast_room(&self) -> u64;

    /// Whether the policy must leave this extent where it is, as when it is pinned.
    fn is_fixed(&self, extent: Extent) -> bool;
}
