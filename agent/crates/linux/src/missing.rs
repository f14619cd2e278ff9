//! Members that have dropped off the bus under an active volume.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use tierlens_core::units::Bytes;

use super::device::Device;
use super::sysfs::Block;
use tierlens_volume::disk::Disk;
use tierlens_volume::geometry::Shape;

/// Tells when a device goes. It holds the device's size in sysfs open, so a later device with the
/// same name or number is not taken for it.
pub struct Presence(Option<File>);

impl Presence {
    pub fn of(block: Block) -> Self {
        Self(File::open(block.folder().join("size")).ok())
    }

    /// A driver that gives up on a device may leave it in place with a size of zero.
    pub fn is_missing(&self) -> bool {
        let mut digit = [0];
        self.0.as_ref().is_none_or(|size| size.read_at(&mut digit, 0).is_err() || digit == *b"0")
    }
}

/// Stands in for a member that was already gone when the volume was opened.
pub struct MissingDisk {
    pub name: String,
    pub shape: Shape,
}

/// Opens a member of an active volume, or gives a stand-in with this shape.
pub fn open_or_missing(block: Block, is_held: bool, shape: Shape) -> anyhow::Result<Box<dyn Disk>> {
    let is_present = is_held && !Presence::of(block).is_missing();
    let name = match is_present.then(|| Device::open(&block.path(), true)) {
        Some(Ok(device)) => return Ok(Box::new(device)),
        // An offline disk cannot be opened even for reading.
        Some(Err(error)) if Device::open(&block.node(), false).is_ok() => return Err(error),
        Some(Err(_)) => block.path().display().to_string(),
        None => format!("device {}", block.number()),
    };
    Ok(Box::new(MissingDisk { name, shape }))
}

fn gone() -> io::Result<()> {
    Err(io::Error::from_raw_os_error(libc::ENODEV))
}

impl Disk for MissingDisk {
    fn name(&self) -> &str {
        &self.name
    }

    fn shape(&self) -> Shape {
        self.shape
    }

    fn read_at(&self, _: Bytes, _: &mut [u8]) -> io::Result<()> {
        gone()
    }

    fn write_at(&self, _: Bytes, _: &[u8]) -> io::Result<()> {
        gone()
    }

    fn sync(&self) -> io::Result<()> {
        gone()
    }

    fn is_missing(&self) -> bool {
        true
    }
}
