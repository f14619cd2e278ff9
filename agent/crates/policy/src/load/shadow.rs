//! Guesses which blocks a write buffer would hold, from the writes alone.
//!
//! The kernel does not say which requests its buffer served, and for an extent on the fast tier the
//! question is what the buffer would serve if the extent were demoted.

use tierlens_core::units::Bytes;
use tierlens_core::{BlockEvent, BufferMode, Op};

const BLOCK: u64 = 4096;
/// The table has 4 MiB. Blocks that collide are forgotten early, so their extents seem to earn more.
const PLACE_BITS: u32 = 19;
/// Only this many blocks of one request are looked at.
const LONGEST: u64 = 1024;

#[derive(Default)]
pub struct Shadow {
    /// A digest of a block's address, and `clock` at its last write. Empty without a buffer.
    places: Vec<(u32, u32)>,
    /// Counts the blocks that have entered the buffer. It wraps.
    clock: u32,
    /// How many of the latest are taken to be there still, and the most that can be.
    held: u32,
    capacity: u32,
    /// Whether new blocks go around the buffer.
    is_bypassed: bool,
}

impl Shadow {
    pub fn set_buffer(&mut self, size: Bytes, dirty: Bytes, mode: BufferMode) {
        self.is_bypassed = !mode.absorbs();
        let blocks = |bytes: Bytes| bytes.0.div_ceil(BLOCK).min(1 << PLACE_BITS) as u32;
        self.capacity = blocks(size);
        // The clock also counts writes to the fast tier, so it runs ahead of the real buffer.
        self.held = self.held.min(blocks(dirty + dirty)).min(self.capacity);
        if self.capacity > 0 && self.places.is_empty() {
            self.places = vec![(0, 0); 1 << PLACE_BITS];
        }
    }

    pub fn is_on(&self) -> bool {
        self.capacity > 0
    }

    /// Notes a request with data, and tells whether all its blocks were in the buffer before it.
    pub fn holds(&mut self, event: &BlockEvent) -> bool {
        let first = event.offset.0 / BLOCK;
        let last = ((event.offset + (event.len - Bytes(1))).0 / BLOCK).min(first + LONGEST);
        let mut all = true;
        for block in first..=last {
            // Neighbours share a cache line.
            let group = (block / 8) ^ (u64::from(event.device.0) << 48);
            let hash = group.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let place = &mut self.places[((hash >> (64 - PLACE_BITS)) ^ (block % 8)) as usize];
            let digest = (hash >> 16) as u32 | 1;
            let found = place.0 == digest && self.clock.wrapping_sub(place.1) < self.held;
            all &= found;
            if event.op == Op::Write && !self.is_bypassed {
                if !found {
                    self.clock = self.clock.wrapping_add(1);
                    self.held = (self.held + 1).min(self.capacity);
                }
                *place = (digest, self.clock);
            } else if !found {
                break;
            }
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use tierlens_core::DeviceId;
    use tierlens_core::units::Nanos;

    use super::*;

    fn holds(shadow: &mut Shadow, op: Op, block: u64, blocks: u64) -> bool {
        let (offset, len) = (Bytes(block * BLOCK), Bytes(blocks * BLOCK));
        shadow.holds(&BlockEvent { time: Nanos(0), device: DeviceId(0), op, offset, len })
    }

    #[test]
    fn written_blocks_are_held_until_they_are_pushed_out_or_drained() {
        let (mut shadow, size) = (Shadow::default(), Bytes(16 * BLOCK));
        shadow.set_buffer(size, Bytes(0), BufferMode::Absorb);
        assert!(!holds(&mut shadow, Op::Read, 5, 1) && !holds(&mut shadow, Op::Read, 5, 1));
        assert!(!holds(&mut shadow, Op::Write, 5, 2));
        assert!(holds(&mut shadow, Op::Read, 5, 2) && holds(&mut shadow, Op::Write, 6, 1));
        assert!(!holds(&mut shadow, Op::Read, 5, 3));

        holds(&mut shadow, Op::Write, 100, 16);
        shadow.set_buffer(size, size, BufferMode::Absorb);
        assert!(!holds(&mut shadow, Op::Read, 5, 1) && holds(&mut shadow, Op::Read, 100, 16));
        shadow.set_buffer(size, Bytes(0), BufferMode::Absorb);
        assert!(!holds(&mut shadow, Op::Read, 115, 1));
    }

    #[test]
    fn blocks_that_bypass_the_buffer_are_not_held_and_push_nothing_out() {
        let (mut shadow, size) = (Shadow::default(), Bytes(16 * BLOCK));
        shadow.set_buffer(size, Bytes(0), BufferMode::Absorb);
        holds(&mut shadow, Op::Write, 5, 1);
        shadow.set_buffer(size, size, BufferMode::Bypass);
        holds(&mut shadow, Op::Write, 100, 16);
        assert!(holds(&mut shadow, Op::Write, 5, 1) && !holds(&mut shadow, Op::Read, 115, 1));
    }
}
