//! The two alternating areas in which a member keeps its records.

use std::ops::Range;

use tierlens_core::units::Bytes;

pub const BLOCK: Bytes = Bytes(4096);
/// Past the offsets at which filesystems keep their magic numbers.
const START: Bytes = Bytes::kib(128);

pub const RECORD_HEADER_LEN: usize = 100;
/// The pinned ranges and the bad slots that a snapshot has room for.
pub const MAX_PINS: usize = 4096;
pub const MAX_BAD_SLOTS: usize = 1024;

fn max_snapshot_len(entries: u64) -> Bytes {
    Bytes((RECORD_HEADER_LEN + 16 + 12 * MAX_PINS + 4 * MAX_BAD_SLOTS) as u64 + 8 * entries)
}

/// Each area is a snapshot of the whole state, then a log of one-block changes to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Areas {
    pub snapshot_blocks: u32,
    pub log_blocks: u32,
}

impl Areas {
    /// The log grows with the snapshot, so a commit writes at most five blocks on average.
    pub fn holding(entries: u64) -> Self {
        let snapshot_blocks = max_snapshot_len(entries).0.div_ceil(BLOCK.0) as u32;
        Self { snapshot_blocks, log_blocks: snapshot_blocks.div_ceil(4).max(16) }
    }

    pub fn hold(self, entries: u64) -> bool {
        let sane = self.snapshot_blocks < 1 << 15 && self.log_blocks < 1 << 15;
        sane && max_snapshot_len(entries) <= self.log_offset(0)
    }

    /// Whether a snapshot with so many entries and pins fits, whatever slots go bad.
    pub fn take(self, entries: u64, pins: usize) -> bool {
        max_snapshot_len(entries)
            <= self.log_offset(0) + Bytes(12 * MAX_PINS.saturating_sub(pins) as u64)
    }

    /// These if they will do. Larger ones are at least twice as large, so that the second lies
    /// clear of both the present ones.
    pub fn enlarged_for(self, entries: u64) -> Self {
        if self.hold(entries) {
            return self;
        }
        // The homes that they cover add a few entries.
        let least = Self::holding(entries + entries / 64 + 64);
        Self {
            snapshot_blocks: least.snapshot_blocks.max(2 * self.snapshot_blocks),
            log_blocks: least.log_blocks.max(2 * self.log_blocks),
        }
    }

    /// The offset of a log block within its area.
    pub fn log_offset(self, index: u32) -> Bytes {
        Bytes((u64::from(self.snapshot_blocks) + u64::from(index)) * BLOCK.0)
    }

    pub fn area(self, number: usize) -> Range<Bytes> {
        let len = self.log_offset(self.log_blocks);
        let start = START + Bytes(len.0 * number as u64);
        start..start + len
    }

    pub fn end(self) -> Bytes {
        self.area(1).end
    }
}
