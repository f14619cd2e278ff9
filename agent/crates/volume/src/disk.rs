//! The narrow interface to a member, real or simulated.

use std::io;
use std::ops::Range;

use anyhow::{Context, Result};
use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use crate::geometry::{BLOCK, Shape};

/// The most that one read or write moves.
pub const CHUNK: Bytes = Bytes::mib(1);

/// Uncached I/O in whole sectors. A write is durable only after a later flush succeeds.
pub trait Disk: Send {
    fn name(&self) -> &str;
    fn shape(&self) -> Shape;
    fn read_at(&self, offset: Bytes, buffer: &mut [u8]) -> io::Result<()>;
    fn write_at(&self, offset: Bytes, data: &[u8]) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;

    /// Lets the device drop these bytes. What they read as afterwards is up to the device.
    fn discard(&self, _: Range<Bytes>) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Makes these bytes read as zeros for good without writing them, where the device can.
    fn punch(&self, _: Range<Bytes>) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Whether the device has left the machine. It then fails all I/O, and never comes back as the
    /// same device.
    fn is_missing(&self) -> bool;

    /// Reads the range, only to learn whether it can be read.
    fn try_reading(&self, range: Range<Bytes>) -> io::Result<()> {
        let mut buffer = vec![0; CHUNK.min(range.end - range.start).0 as usize];
        chunks(range).try_for_each(|chunk| {
            self.read_at(chunk.start, &mut buffer[..(chunk.end - chunk.start).0 as usize])
        })
    }

    /// The same for several ranges, in whatever order suits the device.
    fn try_reading_each(&self, ranges: &[Range<Bytes>]) -> Vec<io::Result<()>> {
        ranges.iter().map(|range| self.try_reading(range.clone())).collect()
    }

    /// Whether the device gives its first block.
    fn answers(&self) -> bool {
        self.try_reading(Bytes(0)..BLOCK).is_ok()
    }
}

impl dyn Disk + '_ {
    pub fn read(&self, range: Range<Bytes>) -> Result<Vec<u8>> {
        let mut buffer = vec![0; (range.end - range.start).0 as usize];
        let context = || format!("cannot read {} at byte {}", self.name(), range.start.0);
        self.read_at(range.start, &mut buffer).with_context(context)?;
        Ok(buffer)
    }

    pub fn write(&self, offset: Bytes, data: &[u8]) -> Result<()> {
        self.write_at(offset, data)
            .with_context(|| format!("cannot write {} at byte {}", self.name(), offset.0))
    }

    pub fn flush(&self) -> Result<()> {
        self.sync().with_context(|| format!("cannot flush {}", self.name()))
    }

    pub fn fill(&self, range: Range<Bytes>, byte: u8) -> Result<()> {
        chunks(range).try_for_each(|chunk| {
            self.write(chunk.start, &vec![byte; (chunk.end - chunk.start).0 as usize])
        })
    }
}

/// Cuts a range at every multiple of `size`.
pub fn pieces(range: Range<Bytes>, size: Bytes) -> impl Iterator<Item = Range<Bytes>> {
    let piece = move |start: Bytes| {
        (start < range.end).then(|| start..Bytes((start.0 / size.0 + 1) * size.0).min(range.end))
    };
    std::iter::successors(piece(range.start), move |last| piece(last.end))
}

pub fn chunks(range: Range<Bytes>) -> impl Iterator<Item = Range<Bytes>> {
    pieces(range, CHUNK)
}

/// One of something for each tier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct PerTier<T> {
    pub fast: T,
    pub slow: T,
}

impl<T> PerTier<T> {
    pub fn from_fn(mut make: impl FnMut(Tier) -> T) -> Self {
        Self { fast: make(Tier::Fast), slow: make(Tier::Slow) }
    }

    pub fn try_from_fn(mut make: impl FnMut(Tier) -> Result<T>) -> Result<Self> {
        Ok(Self { fast: make(Tier::Fast)?, slow: make(Tier::Slow)? })
    }
}

impl<T> std::ops::Index<Tier> for PerTier<T> {
    type Output = T;

    fn index(&self, tier: Tier) -> &T {
        match tier {
            Tier::Fast => &self.fast,
            Tier::Slow => &self.slow,
        }
    }
}

impl<T> std::ops::IndexMut<Tier> for PerTier<T> {
    fn index_mut(&mut self, tier: Tier) -> &mut T {
        match tier {
            Tier::Fast => &mut self.fast,
            Tier::Slow => &mut self.slow,
        }
    }
}

pub type Members = PerTier<Box<dyn Disk>>;
