//! What dm-writecache keeps on its device: a superblock, an entry for each block, and the blocks.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use bytes::{Buf, BufMut};
use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use crate::disk::{CHUNK, Disk, chunks, pieces};
use crate::geometry::Geometry;
use crate::metadata::Unreadable;

const MAGIC: u32 = 0x2348_9321;
const VERSION: u32 = 1;
const SUPERBLOCK_LEN: u64 = 64;
/// The sector of the slow member, and the commit that the block belongs to.
const ENTRY_LEN: u64 = 16;

/// Bytes of the slow member whose current content is at `copy` on the fast one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dirty {
    pub home: Range<Bytes>,
    pub copy: Bytes,
}

#[derive(Debug, Default)]
pub struct Contents {
    /// In the order of their homes, and each at most a chunk long.
    pub runs: Vec<Dirty>,
    /// The room of the blocks whose entries are lost.
    pub unknown: Bytes,
}

/// The layout of one buffer.
#[derive(Clone, Debug)]
pub struct Format {
    /// On the fast member.
    pub place: Range<Bytes>,
    pub blocks: u64,
    block: Bytes,
    /// The slots of the slow member. Nothing else is written through it.
    homes: Range<Bytes>,
}

impl Format {
    /// As many blocks as the kernel would make: it takes no more.
    pub fn new(geometry: &Geometry, slots: u32) -> Self {
        let (place, block) = (geometry.last_slots(slots), geometry.block);
        let blocks = (place.end - place.start).0 / (block.0 + ENTRY_LEN);
        let homes = geometry.slow.start..geometry.slots_end(Tier::Slow);
        let mut format = Self { place, blocks, block, homes };
        while format.blocks > 0 && format.block_at(format.blocks) > format.place.end {
            format.blocks -= 1;
        }
        format
    }

    pub fn entry_at(&self, index: u64) -> Bytes {
        self.place.start + Bytes(SUPERBLOCK_LEN + ENTRY_LEN * index)
    }

    /// The superblock and the entries.
    pub fn metadata(&self) -> Range<Bytes> {
        self.place.start..Bytes(self.entry_at(self.blocks).0.next_multiple_of(self.block.0))
    }

    pub fn block_at(&self, index: u64) -> Bytes {
        self.metadata().end + Bytes(self.block.0 * index)
    }

    /// Entries count only if they belong to a commit before `sequence`.
    pub fn superblock(&self, sequence: u64) -> Vec<u8> {
        let mut out = Vec::new();
        [MAGIC, VERSION, self.block.0 as u32, 0].into_iter().for_each(|word| out.put_u32_le(word));
        out.put_u64_le(self.blocks);
        out.put_u64_le(sequence);
        out.resize(SUPERBLOCK_LEN as usize, 0);
        out
    }

    /// Makes an empty buffer, durably. The kernel would take zeros for one too, but then a buffer
    /// that had been wiped could not be told from a new one.
    pub fn write_empty(&self, fast: &dyn Disk) -> Result<()> {
        let (Range { start, end }, mut first) = (self.metadata(), self.superblock(0));
        first.resize(self.block.0 as usize, 0xff);
        fast.fill(start + self.block..end, 0xff)?;
        fast.write(start, &first)?;
        fast.flush()
    }

    /// The number of the commit under way, if the superblock is the one that we wrote.
    pub fn sequence(&self, fast: &dyn Disk) -> Result<u64> {
        let first = fast.read(self.place.start..self.place.start + self.block)?;
        ensure!(first[..24] == self.superblock(0)[..24], "its superblock is damaged");
        Ok((&first[24..]).get_u64_le())
    }

    /// What the kernel would find in it: for each block, the copy of the latest commit.
    pub fn read(&self, fast: &dyn Disk, unreadable: Unreadable) -> Result<Contents> {
        let lenient = unreadable == Unreadable::Skip;
        let sequence = match self.sequence(fast) {
            Ok(sequence) => sequence,
            Err(_) if lenient => return Ok(self.lost()),
            Err(error) => return Err(error),
        };
        let (mut entries, mut unknown) = (Vec::new(), 0);
        let mut pending: Vec<_> = chunks(self.metadata()).collect();
        while let Some(piece) = pending.pop() {
            let first = piece.start.max(self.entry_at(0));
            let index_at = |at: Bytes| ((at - self.entry_at(0)).0 / ENTRY_LEN).min(self.blocks);
            let indices = index_at(first)..index_at(piece.end);
            let bytes = match fast.read(piece.clone()) {
                Ok(bytes) => bytes,
                Err(error) if !lenient => return Err(error),
                Err(_) if piece.end - piece.start > self.block => {
                    pending.extend(pieces(piece, self.block));
                    continue;
                }
                Err(_) => {
                    unknown += indices.end - indices.start;
                    continue;
                }
            };
            let mut input = &bytes[(first - piece.start).0 as usize..];
            for index in indices {
                let (sector, commit) = (input.get_u64_le(), input.get_u64_le());
                if commit >= sequence {
                    continue;
                }
                let home = sector.checked_mul(512).map(Bytes).filter(|home| self.can_hold(*home));
                match home.context("one of its entries is damaged") {
                    Ok(home) => entries.push((home, std::cmp::Reverse(commit), index)),
                    Err(_) if lenient => unknown += 1,
                    Err(error) => return Err(error),
                }
            }
        }
        entries.sort_unstable();
        entries.dedup_by_key(|(home, ..)| *home);
        let blocks = entries.into_iter().map(|(home, _, index)| (home, self.block_at(index)));
        Ok(Contents { runs: self.runs(blocks), unknown: Bytes(unknown * self.block.0) })
    }

    /// The contents of a buffer of which nothing can be read.
    pub fn lost(&self) -> Contents {
        Contents { runs: Vec::new(), unknown: self.place.end - self.place.start }
    }

    fn can_hold(&self, home: Bytes) -> bool {
        home.0.is_multiple_of(self.block.0) && self.homes.contains(&home)
    }

    fn runs(&self, blocks: impl Iterator<Item = (Bytes, Bytes)>) -> Vec<Dirty> {
        let mut runs: Vec<Dirty> = Vec::new();
        for (home, copy) in blocks {
            match runs.last_mut() {
                Some(last)
                    if last.home.end == home
                        && last.copy + (home - last.home.start) == copy
                        && home - last.home.start < CHUNK =>
                {
                    last.home.end += self.block;
                }
                _ => runs.push(Dirty { home: home..home + self.block, copy }),
            }
        }
        runs
    }
}
