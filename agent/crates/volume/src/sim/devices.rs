//! The simulated disks and device-mapper, behind the traits that the production code uses.

use std::io;
use std::ops::Range;

use anyhow::{Result, ensure};
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Nanos, Sectors};

use super::platter::sector;
use super::world::{Host, Mistake, SSD_SECTORS, Sim, World};
use crate::disk::{Disk, PerTier};
use crate::geometry::{MARGIN, Shape};
use crate::mapper::{BufferStatus, Mapper, Mirrors, Swap};
use crate::stack::{Stack, places};
use crate::table::{Device, Node, Table, Target};

pub struct SimDisk {
    pub sim: Sim,
    pub tier: Tier,
    pub ssd: u32,
    /// Whether this is [`Node::Slow`], and not the member itself.
    pub is_node: bool,
}

fn outcome(succeeded: bool) -> io::Result<()> {
    if succeeded { Ok(()) } else { Err(io::Error::other("I/O error")) }
}

impl SimDisk {
    fn on_member(&self, offset: Bytes) -> Bytes {
        if self.is_node { offset - MARGIN } else { offset }
    }

    fn sectors(&self, offset: Bytes, len: usize) -> Range<u64> {
        let end = offset + Bytes(len as u64);
        assert!(
            offset.0.is_multiple_of(512) && len.is_multiple_of(512) && end <= self.shape().size
        );
        let base = u64::from(self.ssd) * SSD_SECTORS;
        base + offset.whole_sectors().0..base + end.whole_sectors().0
    }
}

impl Disk for SimDisk {
    fn name(&self) -> &str {
        PerTier { fast: "ssd", slow: "hdd" }[self.tier]
    }

    fn shape(&self) -> Shape {
        let world = self.sim.world();
        super::shape(if self.tier == Tier::Slow {
            world.slow_size
        } else {
            world.ssd_sizes[self.ssd as usize]
        })
    }

    fn read_at(&self, offset: Bytes, buffer: &mut [u8]) -> io::Result<()> {
        let sectors = self.sectors(self.on_member(offset), buffer.len());
        let mut world = self.sim.step()?;
        world.disks[self.tier].read_into(sectors.start, buffer);
        for at in world.cached(self.tier, sectors.clone()).into_iter().filter(|_| self.is_node) {
            let data = world.read_data(self.tier, at);
            buffer[(at - sectors.start) as usize * 512..][..512]
                .copy_from_slice(data.as_deref().unwrap_or(&[0; 512]));
        }
        outcome(!world.fails(self.tier) && world.can_read(self.tier, sectors))
    }

    fn try_reading(&self, range: Range<Bytes>) -> io::Result<()> {
        let sectors =
            self.sectors(self.on_member(range.start), (range.end - range.start).0 as usize);
        let mut world = self.sim.step()?;
        let skipped = world.mistake == Some(Mistake::UnreadSource);
        let can_read = if self.is_node { World::can_read_data } else { World::can_read };
        outcome(skipped || (!world.fails(self.tier) && can_read(&world, self.tier, sectors)))
    }

    /// Only the HDD takes them.
    fn discard(&self, range: Range<Bytes>) -> io::Result<()> {
        let sectors =
            self.sectors(self.on_member(range.start), (range.end - range.start).0 as usize);
        let mut world = self.sim.step()?;
        let mut used = world.cached(self.tier, sectors.clone());
        used.extend(world.disks[self.tier].written(sectors).map(|(at, _)| at));
        outcome(
            self.tier == Tier::Slow
                && used.into_iter().all(|at| world.write_data(Tier::Slow, at, None, false)),
        )
    }

    fn punch(&self, range: Range<Bytes>) -> io::Result<()> {
        self.discard(range)
    }

    fn is_missing(&self) -> bool {
        self.sim.world().missing[self.tier]
    }

    fn write_at(&self, offset: Bytes, data: &[u8]) -> io::Result<()> {
        let sectors = self.sectors(offset, data.len());
        let mut world = self.sim.step()?;
        world.committing = true;
        world.bytes_written += data.len() as u64;
        outcome(world.write(self.tier, sectors.zip(data.chunks(512).map(sector))))
    }

    fn sync(&self) -> io::Result<()> {
        let mut world = self.sim.step()?;
        let skipped = world.mistake == Some(Mistake::NoDestinationFlush) && !world.committing;
        if self.tier == Tier::Fast {
            return outcome(skipped || world.flush_ssd(self.ssd.into()));
        }
        let flush = if self.is_node { World::flush_data } else { World::flush };
        outcome(skipped || flush(&mut world, self.tier))
    }
}

impl World {
    fn swap(&mut self, node: Node, table: &Table) {
        let mut table = table.clone();
        if let (Node::Gate, Some(Mistake::NoGateFlush(tier))) = (node, self.mistake)
            && let target = &mut table[if tier == Tier::Fast { 0 } else { 2 }].target
            && let Target::Linear(place) = *target
        {
            *target = Target::Switch(place);
        }
        if node == Node::Slow {
            self.stop_cache(false);
        }
        self.kernel.set_table(node, &table);
        if let [_, line] = table[..]
            && let Target::Buffered(caching) = line.target
        {
            self.start_cache(caching);
        }
    }
}

impl Sim {
    /// Puts each SSD's sectors where the fast platter has them.
    fn spelled(&self, table: &Table) -> Table {
        let mut table = table.clone();
        for place in places(&mut table).filter(|it| it.device == Device::Member(Tier::Fast)) {
            let second = self.1.joint.zip(self.1.on_second(place.offset.bytes()));
            let (ssd, offset) = second
                .map_or((self.1.ssd, place.offset), |(joint, at)| (joint.ssd, at.whole_sectors()));
            place.offset = Sectors(u64::from(ssd) * SSD_SECTORS) + offset;
        }
        table
    }

    fn parse(&self, table: &mut Table) {
        for line in table {
            let mut is_foreign = false;
            for place in places(std::slice::from_mut(line))
                .filter(|it| it.device == Device::Member(Tier::Fast))
            {
                let (ssd, offset) =
                    ((place.offset.0 / SSD_SECTORS) as u32, Sectors(place.offset.0 % SSD_SECTORS));
                let second = self.1.joint.filter(|joint| joint.ssd == ssd);
                place.offset = second.map_or(offset, |joint| joint.at.whole_sectors() + offset);
                is_foreign |= second.is_none() && ssd != self.1.ssd;
            }
            if is_foreign {
                line.target = Target::Foreign;
            }
        }
    }
}

impl Mapper for Sim {
    fn table(&self, node: Node) -> Result<Option<Table>> {
        let world = self.step()?;
        let mut table = world.kernel.tables.get(&node).cloned();
        table.iter_mut().for_each(|table| self.parse(table));
        // The process does not see the mistake that is made on its behalf.
        for line in table.iter_mut().flatten().step_by(2).filter(|_| node == Node::Gate) {
            if let Target::Switch(place) = line.target {
                line.target = Target::Linear(place);
            }
        }
        Ok(table)
    }

    fn is_live(&self, node: Node) -> Result<bool> {
        Ok(self.step()?.is_live(node))
    }

    fn exists(&self, node: Node) -> Result<bool> {
        Ok(self.step()?.kernel.tables.contains_key(&node))
    }

    fn is_suspended(&self, _: Node) -> Result<bool> {
        Ok(self.step()?.suspended > 0)
    }

    fn load(&mut self, node: Node, table: &Table) -> Result<()> {
        self.step()?.kernel.tables.entry(node).or_default();
        let mut world = self.step()?;
        world.require_resumed()?;
        world.require_openable(node, table)?;
        let risky = world.kernel.is_open(Node::Helper) && !world.kernel.mirrors.is_empty();
        world.violate(if risky {
            Err(format!("a plain swap of {node:?} could hang on a mirror"))
        } else {
            Ok(())
        });
        world.identity.geometry = self.1;
        world.swap(node, &self.spelled(table));
        world.committing = false;
        Ok(())
    }

    fn load_past_mirrors(&mut self, node: Node, table: &Table) -> Result<Swap> {
        let mut world = self.step()?;
        if world.mistake == Some(Mistake::EarlyFree) {
            for [(tier, start), _] in
                world.kernel.mirrors.iter().map(|mirror| mirror.legs).collect::<Vec<_>>()
            {
                world.disks[tier].write(start, sector(&[0xee; 512]));
            }
        }
        drop(world);
        let mut world = self.step()?;
        world.require_resumed()?;
        world.require_openable(node, table)?;
        world.copy_regions(true);
        if world.kernel.is_holding() {
            let noticed = world.kernel.have_copies_failed();
            world.violate(if noticed { Ok(()) } else { Err("the swap hangs on held I/O".into()) });
            return Ok(Swap::Blocked);
        }
        world.kernel.set_table(node, &self.spelled(table));
        Ok(Swap::Done)
    }

    fn release_mirrors(&mut self, table: &Table) -> Result<()> {
        self.world().releasing = true;
        let stepped = self.step().map(drop);
        let mut world = self.world();
        world.releasing = false;
        stepped?;
        world.require_resumed()?;
        world.require_openable(Node::Helper, table)?;
        world.copy_regions(true);
        world.kernel.set_table(Node::Helper, &self.spelled(table));
        world.kernel.held_flush = false;
        for (number, data) in std::mem::take(&mut world.kernel.held) {
            world.volume_write(number, data);
        }
        Ok(())
    }

    fn mirrors(&self) -> Result<Mirrors> {
        Ok(self.step()?.kernel.status())
    }

    fn load_unless_written(&mut self, table: &Table, is_blank: &dyn Fn() -> bool) -> Result<Swap> {
        self.step()?.watched = Some(Vec::new());
        let is_blank = is_blank();
        let mut world = self.step()?;
        let written = world.watched.take().unwrap_or_default();
        let is_written = world.kernel.tables[&Node::Helper].iter().any(|line| match line.target {
            Target::Linear(to) if to.device == Device::Member(Tier::Fast) => {
                written.iter().any(|(tier, at)| {
                    *tier == Tier::Fast && (to.offset.0..to.offset.0 + line.len.0).contains(at)
                })
            }
            _ => false,
        });
        if !is_blank || is_written && world.mistake != Some(Mistake::BlindTwins) {
            return Ok(Swap::Blocked);
        }
        world.require_resumed()?;
        world.require_openable(Node::Helper, table)?;
        world.swap(Node::Helper, &self.spelled(table));
        Ok(Swap::Done)
    }

    fn have_copies_failed(&self) -> Result<bool> {
        Ok(self.step()?.kernel.have_copies_failed())
    }

    fn release_copies(&mut self) -> Result<()> {
        self.step()?.release_copies();
        Ok(())
    }

    fn guard_copies(&self) -> Result<()> {
        self.step()?.kernel.is_guarded = true;
        Ok(())
    }

    fn destination_leads(&self, position: u64) -> Result<bool> {
        Ok(self.step()?.reading_leg(position as usize, 0) == Some(1))
    }

    fn can_gate(&self) -> bool {
        self.world().host != Host::LacksSwitch
    }

    fn buffer_obstacle(&self) -> Option<String> {
        let host = self.world().host;
        (host != Host::Current).then(|| format!("{host:?}"))
    }

    /// So little that `auto` makes a buffer of two slots.
    fn memory(&self) -> Bytes {
        self.world().identity.geometry.extent_size.times(12)
    }

    fn has_write_cache(&self, _: Node) -> Result<bool> {
        Ok(true)
    }

    fn open_slow(&self, _: bool) -> Result<Box<dyn Disk>> {
        Ok(Box::new(SimDisk { sim: self.clone(), tier: Tier::Slow, ssd: 0, is_node: true }))
    }

    fn buffer_status(&self) -> Result<Option<BufferStatus>> {
        Ok(self.step()?.kernel.cache.as_ref().map(|cache| cache.status()))
    }

    fn load_past_buffer(&mut self, table: &Table) -> Result<Swap> {
        let mut world = self.step()?;
        world.require_resumed()?;
        let stack = Stack::new(self.1, true);
        let drain = *table == stack.slow_table(None) && world.mistake != Some(Mistake::NoLastDrain);
        let is_sound = world.stop_cache(drain) || world.mistake == Some(Mistake::BlindReload);
        if is_sound {
            world.swap(Node::Slow, &self.spelled(table));
            let status = world.kernel.cache.as_ref().map(|cache| cache.status());
            if !status.is_some_and(|it| it.failed && it.dirty == Bytes(0)) {
                return Ok(Swap::Done);
            }
        }
        world.swap(Node::Slow, &self.spelled(&stack.fence()));
        Ok(Swap::Blocked)
    }

    /// A table that was never made live has no effect here.
    fn reset(&mut self, _: Node) -> Result<()> {
        self.step()?.require_resumed()
    }

    fn remove(&mut self, node: Node) -> Result<()> {
        let mut world = self.step()?;
        ensure!(!world.kernel.is_open(node) && !world.kernel.is_holding(), "{node:?} is busy");
        if node == Node::Slow {
            world.stop_cache(false);
        }
        world.kernel.remove(node);
        if node == Node::Volume {
            world.suspended = 0;
        }
        Ok(())
    }

    fn wait(&self) {
        let mut world = self.world();
        world.copy_regions(false);
        world.write_back(false);
    }

    fn longest_pause(&self) -> Nanos {
        Nanos(0)
    }
}
