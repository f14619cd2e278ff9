//! The two tiers, and a move between them.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::units::Extent;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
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

/// What promoting an extent means.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// It moves to the fast tier.
    #[default]
    Tier,
    /// It gets a copy there, which serves reads. Writes go to both.
    WriteThrough,
}
