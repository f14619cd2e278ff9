//! A write buffer that behaves like dm-writecache on an SSD, and keeps its format.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use super::platter::{Platter, Sector, sector};
use super::world::{Mistake, World};
use crate::buffer::Format;
use crate::disk::Disk;
use crate::geometry::Shape;
use crate::mapper::BufferStatus;
use crate::metadata::Unreadable;
use crate::table::{Caching, Line, Node, Target};

/// It uses no more, so that it is often full.
const BLOCKS: u64 = 10;

#[derive(Clone)]
pub struct Cache {
    format: Format,
    caching: Caching,
    pub failed: bool,
    sequence: u64,
    /// For each sector of the slow member, its block and whether that is committed.
    entries: BTreeMap<u64, (u64, bool)>,
}

impl Cache {
    pub fn status(&self) -> BufferStatus {
        let dirty = Bytes(512 * self.entries.len() as u64);
        BufferStatus { failed: self.failed, dirty, ..BufferStatus::default() }
    }

    fn block(&self, index: u64) -> u64 {
        self.format.block_at(index).whole_sectors().0
    }
}

/// A disk as the kernel reads it, with no step of the process.
struct Bare<'a>(&'a Platter);

impl Disk for Bare<'_> {
    fn name(&self) -> &str {
        "ssd"
    }

    fn shape(&self) -> Shape {
        super::shape(Bytes(u64::MAX))
    }

    fn read_at(&self, offset: Bytes, buffer: &mut [u8]) -> io::Result<()> {
        self.0.read_into(offset.whole_sectors().0, buffer);
        Ok(())
    }

    fn write_at(&self, _: Bytes, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn is_missing(&self) -> bool {
        false
    }
}

impl World {
    /// As a new table does when it is resumed: it knows only what is committed.
    pub fn start_cache(&mut self, caching: Caching) {
        let geometry = self.identity.geometry;
        let Line { len, target: Target::Linear(place) } = self.kernel.tables[&Node::Buffer][0]
        else {
            panic!("the buffer is not linear")
        };
        let mut format =
            Format::new(&geometry, geometry.extent_size.extent_at(len.bytes()).0 as u32);
        format.place = place.offset.bytes()..(place.offset + len).bytes();
        let fast = Bare(&self.disks.fast);
        let (sequence, found) = (format.sequence(&fast), format.read(&fast, Unreadable::Refuse));
        let mut entries = BTreeMap::new();
        for run in found.expect("a buffer that is damaged was loaded").runs {
            let homes = run.home.start.whole_sectors().0..run.home.end.whole_sectors().0;
            let first = (run.copy - format.block_at(0)).whole_sectors().0;
            entries.extend(homes.zip((first..).map(|index| (index, true))));
        }
        let sequence = sequence.unwrap();
        let cache = Cache { format, caching, failed: false, sequence, entries };
        let unused: Vec<_> =
            (0..BLOCKS).filter(|n| !cache.entries.values().any(|it| it.0 == *n)).collect();
        self.kernel.cache = Some(cache);
        // Entries of a commit that never ended would count after the next.
        let erased: Vec<_> =
            unused.into_iter().map(|index| self.put_entry(index, u64::MAX, u64::MAX)).collect();
        self.cache_step(|world| erased.iter().all(|it| *it) && world.flush(Tier::Fast));
    }

    fn cache(&mut self) -> &mut Cache {
        self.kernel.cache.as_mut().unwrap()
    }

    /// Any error of its own I/O fails it for good.
    fn cache_step(&mut self, step: impl FnOnce(&mut Self) -> bool) -> bool {
        let succeeded = !self.cache().failed && step(self);
        self.cache().failed = !succeeded;
        succeeded
    }

    fn patch(&mut self, at: Bytes, bytes: &[u8]) -> bool {
        let (number, mut data) = (at.0 / 512, [0; 512]);
        self.disks.fast.read_into(number, &mut data);
        let place = &mut data[at.0 as usize % 512..][..bytes.len()];
        if place == bytes {
            return true;
        }
        place.copy_from_slice(bytes);
        self.write(Tier::Fast, [(number, sector(&data))])
    }

    fn put_entry(&mut self, index: u64, home: u64, sequence: u64) -> bool {
        let at = self.cache().format.entry_at(index);
        self.patch(at, &[home.to_le_bytes(), sequence.to_le_bytes()].concat())
    }

    /// Makes every block that it holds durable.
    pub fn commit_cache(&mut self) -> bool {
        self.cache_step(|world| {
            let Cache { format, sequence, entries, .. } = world.cache().clone();
            if entries.is_empty() {
                return true;
            }
            let mut new = entries.iter().filter(|(_, (_, committed))| !committed);
            let committed = new.all(|(home, (index, _))| world.put_entry(*index, *home, sequence))
                && world.flush(Tier::Fast)
                && world.patch(format.place.start, &format.superblock(sequence + 1))
                && world.flush(Tier::Fast);
            world.cache().sequence += 1;
            world.cache().entries.values_mut().for_each(|entry| entry.1 = true);
            committed
        })
    }

    /// Sometimes writes one block back, or with `all` every block.
    pub fn write_back(&mut self, all: bool) {
        while let Some(cache) = self.kernel.cache.as_ref().filter(|cache| !cache.failed) {
            let is_due = all || cache.caching.drains || cache.entries.len() as u64 == BLOCKS;
            let chosen = self.random.choice(&cache.entries).filter(|_| is_due);
            let Some((&home, &(index, _))) = chosen else { return };
            let block = cache.block(index);
            if self.commit_cache() {
                self.cache_step(|world| {
                    let data = world.disks.fast.read(block);
                    world.write(Tier::Slow, [(home, data)])
                        && world.flush(Tier::Slow)
                        && world.cache().entries.remove(&home).is_some()
                        && world.put_entry(index, u64::MAX, u64::MAX)
                        && world.flush(Tier::Fast)
                });
            }
            if !all {
                return;
            }
        }
    }

    /// Where a sector of a member really is.
    pub fn holder(&self, tier: Tier, at: u64) -> (Tier, u64) {
        let cache = self.kernel.cache.as_ref().filter(|_| tier == Tier::Slow);
        let held = cache.and_then(|cache| Some(cache.block(cache.entries.get(&at)?.0)));
        held.map_or((tier, at), |block| (Tier::Fast, block))
    }

    /// The sectors of this range of a member that the buffer holds.
    pub fn cached(&self, tier: Tier, range: Range<u64>) -> Vec<u64> {
        let cache = self.kernel.cache.iter().filter(|_| tier == Tier::Slow);
        cache.flat_map(|cache| cache.entries.range(range.clone()).map(|(home, _)| *home)).collect()
    }

    pub fn can_read_data(&self, tier: Tier, range: Range<u64>) -> bool {
        let cached = self.cached(tier, range.clone());
        let from_member = (cached.len() as u64) < range.end - range.start;
        let is_gone =
            (self.missing[tier] && from_member) || (self.missing.fast && !cached.is_empty());
        !is_gone && self.unreadable[tier].range(range).all(|at| cached.contains(at))
    }

    pub fn read_data(&self, tier: Tier, at: u64) -> Sector {
        let (tier, at) = self.holder(tier, at);
        self.disks[tier].read(at)
    }

    /// A write as the tables pass it on, through any buffer.
    pub fn write_data(&mut self, tier: Tier, at: u64, data: Sector, fua: bool) -> bool {
        let mut is_new = false;
        self.watched.iter_mut().for_each(|places| places.push((tier, at)));
        if let Some(cache) = self.kernel.cache.as_mut().filter(|_| tier == Tier::Slow) {
            if cache.failed {
                return false;
            }
            let free = (0..BLOCKS).find(|n| !cache.entries.values().any(|it| it.0 == *n));
            let takes = cache.caching.absorbs && !cache.entries.contains_key(&at);
            is_new = takes && free.is_some();
            cache.entries.extend(free.filter(|_| takes).map(|index| (at, (index, false))));
        }
        let (holder, place) = self.holder(tier, at);
        if !self.write(holder, [(place, data)]) {
            if is_new {
                self.cache().entries.remove(&at);
            }
            return false;
        }
        if fua {
            self.disks[holder].flush_sector(place);
        }
        !(fua && holder != tier && self.honours_fua()) || self.commit_cache()
    }

    /// A flush as the tables pass it on.
    pub fn flush_data(&mut self, tier: Tier) -> bool {
        (tier == Tier::Fast || self.kernel.cache.is_none() || self.commit_cache())
            && self.flush(tier)
    }

    /// As a suspend does. Tells whether the buffer is sound.
    pub fn stop_cache(&mut self, drain: bool) -> bool {
        if self.kernel.cache.is_none() {
            return true;
        }
        // What a failed buffer had not committed is lost. From then on its I/O fails.
        if !self.commit_cache() && self.mistake != Some(Mistake::BlindReload) {
            self.application.cut_power();
        }
        if drain {
            self.write_back(true);
        }
        self.kernel.cache.take().is_some_and(|cache| !cache.failed)
    }
}
