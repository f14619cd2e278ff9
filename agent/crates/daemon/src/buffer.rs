//! The write buffer, as the agent follows it from one summary of the volume to the next.

use serde::{Deserialize, Serialize};
use tierlens_core::BufferMode;
use tierlens_core::units::Bytes;
use tierlens_volume::{BufferState, BufferSummary};

use crate::scheduler::Buffering;

/// Reads that the buffer answered, and writes that it absorbed. Those of moves count too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Served {
    #[serde(rename = "read_bytes")]
    pub read: Bytes,
    #[serde(rename = "write_bytes")]
    pub written: Bytes,
}

impl Served {
    /// The kernel's own counts, which start again whenever the buffer is reloaded.
    pub fn by(buffer: &BufferSummary) -> Self {
        Self { read: buffer.read_hits_bytes, written: buffer.absorbed_bytes }
    }

    /// Adds what the kernel has counted between two looks.
    pub fn add(&mut self, before: Self, now: Self) {
        let restarted = now.read < before.read || now.written < before.written;
        let before = if restarted { Self::default() } else { before };
        self.read += now.read - before.read;
        self.written += now.written - before.written;
    }
}

impl From<BufferState> for Buffering {
    fn from(state: BufferState) -> Self {
        match state {
            BufferState::Off | BufferState::Inactive | BufferState::Failed => Self::Off,
            BufferState::Absorbing => Self::In(BufferMode::Absorb),
            BufferState::Bypassing => Self::In(BufferMode::Bypass),
            BufferState::Draining => Self::In(BufferMode::Drain),
            BufferState::Resting => Self::In(BufferMode::Rest),
            BufferState::Resizing => Self::Resizing,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn totals_go_on_rising_through_a_reload() {
        let looks = [(5, 50), (7, 80), (7, 10), (9, 30)]
            .map(|(read, written)| Served { read: Bytes(read), written: Bytes(written) });
        let mut total = Served::default();
        looks.windows(2).for_each(|pair| total.add(pair[0], pair[1]));
        assert_eq!(total, Served { read: Bytes(11), written: Bytes(60) });
    }
}
