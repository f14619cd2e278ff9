//! Two SSDs as one disk. See [`Joint`](crate::geometry::Joint).

use std::io;

use tierlens_core::units::Bytes;

use crate::disk::Disk;
use crate::geometry::{Geometry, Shape};

/// No request lies on both.
struct Joined {
    disks: [Box<dyn Disk>; 2],
    at: Bytes,
    name: String,
}

/// The fast member of this geometry, from its SSDs by their numbers.
pub fn fast_member(
    geometry: &Geometry,
    open: impl Fn(u32) -> anyhow::Result<Box<dyn Disk>>,
) -> anyhow::Result<Box<dyn Disk>> {
    let first = open(geometry.ssd)?;
    let Some(joint) = geometry.joint else { return Ok(first) };
    let second = open(joint.ssd)?;
    let name = format!("{} and {}", first.name(), second.name());
    Ok(Box::new(Joined { disks: [first, second], at: joint.at, name }))
}

impl Joined {
    fn find(&self, offset: Bytes) -> (&dyn Disk, Bytes) {
        if offset < self.at {
            (&*self.disks[0], offset)
        } else {
            (&*self.disks[1], offset - self.at)
        }
    }
}

impl Disk for Joined {
    fn name(&self) -> &str {
        &self.name
    }

    fn shape(&self) -> Shape {
        let [first, second] = self.disks.each_ref().map(|disk| disk.shape());
        Shape { size: self.at + second.size, block: first.block.max(second.block) }
    }

    fn read_at(&self, offset: Bytes, buffer: &mut [u8]) -> io::Result<()> {
        let (disk, offset) = self.find(offset);
        disk.read_at(offset, buffer)
    }

    fn write_at(&self, offset: Bytes, data: &[u8]) -> io::Result<()> {
        let (disk, offset) = self.find(offset);
        disk.write_at(offset, data)
    }

    fn sync(&self) -> io::Result<()> {
        self.disks.iter().try_for_each(|disk| disk.sync())
    }

    fn is_missing(&self) -> bool {
        self.disks.iter().any(|disk| disk.is_missing())
    }

    fn answers(&self) -> bool {
        self.disks.iter().all(|disk| disk.answers())
    }
}
