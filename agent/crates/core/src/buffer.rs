//! What the policy and a volume tell each other about the write buffer.

use serde::{Deserialize, Serialize};

/// What the write buffer does with writes that fall on the slow tier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BufferMode {
    /// Takes them, and writes back only when it is nearly full.
    #[default]
    Absorb,
    /// Keeps what it holds, and lets new blocks go straight to the slow member.
    Bypass,
    /// Takes them, and writes back all that it holds.
    Drain,
    /// Lets new blocks go straight to the slow member, and writes back all that it holds.
    Rest,
}

impl BufferMode {
    pub fn absorbs(self) -> bool {
        matches!(self, Self::Absorb | Self::Drain)
    }
}

/// The fast slots that the write buffer has, and the range in which the policy may resize it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BufferRoom {
    pub slots: u64,
    pub least: u64,
    pub most: u64,
}
