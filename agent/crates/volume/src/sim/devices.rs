//! The simulated disks and device-mapper, behind the traits that the production code uses.

use std::io;
use std::ops::Range;

use anyhow::{Result, ensure};
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Nanos};

use super::platter::sector;
use super::world::{Host, Mistake, Sim, World};
use crate::disk::{Disk, PerTier};
use crate::geometry::{MARGIN, Shape};
use crate::mapper::{BufferStatus, Mapper, Mirrors, Swap};
use crate::stack::Stack;
use crate::table::{Node, Table, Target};

pub struct SimDisk {
    pub sim: Sim,
    pub tier: Tier,
    /// Whether this is [`Node::Slow`], and not the member itself.
    pub is_node: bool,
}

fn outcome(succeeded: bool) -> io::Result<()> {
    if succeeded { Ok(()) } else { Err(io::Error::from_raw_os_error(libc::EIO)) }
}

impl SimDisk {
    fn sectors(&self, offset: Bytes, len: usize) -> Range<u64> {
        let end = offset + Bytes(len as u64);
        assert!(
            offset.0.is_multiple_of(512) && len.is_multiple_of(512) && end <= self.shape().size
        );
        offset.whole_sectors().0..end.whole_sectors().0
    }
}

impl Disk for SimDisk {
    fn name(&self) -> &str {
        PerTier { fast: "ssd", slow: "hdd" }[self.tier]
    }

    fn shape(&self) -> Shape {
        super::shape(self.sim.world().identity.geometry.span(self.tier).size)
    }

    fn read_at(&self, offset: Bytes, buffer: &mut [u8]) -> io::Result<()> {
        let sectors = self.sectors(offset, buffer.len());
        let mut world = self.sim.step()?;
        world.disks[self.tier].read_into(sectors.start, buffer);
        outcome(!world.fails(self.tier) && world.can_read(self.tier, sectors))
    }

    fn try_reading(&self, range: Range<Bytes>) -> io::Result<()> {
        let start = if self.is_node { range.start - MARGIN } else { range.start };
        let sectors = self.sectors(start, (range.end - range.start).0 as usize);
        let mut world = self.sim.step()?;
        let skipped = world.mistake == Some(Mistake::UnreadSource);
        let can_read = if self.is_node { World::can_read_data } else { World::can_read };
        outcome(skipped || (!world.fails(self.tier) && can_read(&world, self.tier, sectors)))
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

impl Mapper for Sim {
    fn table(&self, node: Node) -> Result<Option<Table>> {
        let world = self.step()?;
        let mut table = world.kernel.tables.get(&node).cloned();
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
        world.swap(node, table);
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
            let noticed = world.kernel.status().have_failed();
            world.violate(if noticed { Ok(()) } else { Err("the swap hangs on held I/O".into()) });
            return Ok(Swap::Blocked);
        }
        world.kernel.set_table(node, table);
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
        world.kernel.set_table(Node::Helper, table);
        world.kernel.held_flush = false;
        for (number, data) in std::mem::take(&mut world.kernel.held) {
            world.volume_write(number, data);
        }
        Ok(())
    }

    fn mirrors(&self) -> Result<Mirrors> {
        Ok(self.step()?.kernel.status())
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

    fn open_slow(&self) -> Result<Box<dyn Disk>> {
        Ok(Box::new(SimDisk { sim: self.clone(), tier: Tier::Slow, is_node: true }))
    }

    fn buffer_status(&self) -> Result<Option<BufferStatus>> {
        Ok(self.step()?.kernel.cache.as_ref().map(|cache| cache.status()))
    }

    fn load_past_buffer(&mut self, table: &Table) -> Result<Swap> {
        let mut world = self.step()?;
        world.require_resumed()?;
        let stack = Stack::new(world.identity.geometry, true);
        let drain = *table == stack.slow_table(None) && world.mistake != Some(Mistake::NoLastDrain);
        let is_sound = world.stop_cache(drain) || world.mistake == Some(Mistake::BlindReload);
        if is_sound {
            world.swap(Node::Slow, table);
            let status = world.kernel.cache.as_ref().map(|cache| cache.status());
            if !status.is_some_and(|it| it.failed && it.dirty == Bytes(0)) {
                return Ok(Swap::Done);
            }
        }
        world.swap(Node::Slow, &stack.fence());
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
