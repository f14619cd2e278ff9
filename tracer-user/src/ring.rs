//! The size of the ring that carries events out of the kernel.

use tracer_ebpf::BlockRecord;

use crate::Error;

/// A power of two from one page to 1 GiB. A block event takes 32 bytes of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RingSize(u32);

impl RingSize {
    /// Holds over a second of events at 200,000 requests a second.
    pub const DEFAULT: Self = Self(8 << 20);

    /// Holds about 150,000 file events, which carry their paths.
    pub const FOR_FILES: Self = Self(32 << 20);

    /// The smallest ring of at least `bytes`.
    pub fn at_least(bytes: u64) -> Result<Self, Error> {
        if !(4 << 10..=1 << 30).contains(&bytes) {
            return Err(Error::RingSize { bytes });
        }
        Ok(Self((bytes as u32).next_power_of_two().max(rustix::param::page_size() as u32)))
    }

    pub const fn bytes(self) -> u32 {
        self.0
    }

    /// The consumer is woken once an eighth of the ring has filled.
    pub(crate) const fn wake_bytes(self) -> u32 {
        self.0 / 8
    }

    pub(crate) const fn records(self) -> u32 {
        self.0 / BlockRecord::RING_BYTES
    }
}
