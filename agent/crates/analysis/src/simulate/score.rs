//! The policies that a simulation compares, and the score of each.

use serde::{Serialize, Serializer};
use tierlens_core::units::Bytes;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contender {
    /// The agent's own policy.
    Tierlens,
    SlowOnly,
    Frequency,
    ExtentLru,
    BlockCache,
    Hindsight,
    /// The agent's policy on a write-through volume.
    WriteThrough,
}

impl Contender {
    pub const ALL: [Self; 7] = [
        Self::Tierlens,
        Self::SlowOnly,
        Self::Frequency,
        Self::ExtentLru,
        Self::BlockCache,
        Self::Hindsight,
        Self::WriteThrough,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Tierlens => "tierlens",
            Self::SlowOnly => "slow-only",
            Self::Frequency => "frequency",
            Self::ExtentLru => "lru-extents",
            Self::BlockCache => "lru-blocks",
            Self::Hindsight => "hindsight",
            Self::WriteThrough => "write-through",
        }
    }
}

impl Serialize for Contender {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

/// What a run adds up.
#[derive(Default)]
pub struct RunTotals {
    /// Of both devices, moves included.
    pub seconds: f64,
    pub fast_requests: u64,
    pub moved: Bytes,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Score {
    pub name: Contender,
    /// Device time with the slow tier alone, over `device_seconds`.
    pub speedup: f64,
    /// Of requests, from 0 to 1.
    pub fast_share: f64,
    /// In both directions.
    pub moved_bytes: Bytes,
    pub device_seconds: f64,
}
