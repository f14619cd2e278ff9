//! Where a file's data lies on its device.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::sysfs::Block;
use crate::units::Bytes;
use crate::volume::ByteRange;

/// `FS_IOC_FIEMAP` and its flags, of linux/fs.h and linux/fiemap.h.
const FIEMAP: libc::Ioctl = 0xc020_660b_u32 as libc::Ioctl;
const SYNC: u32 = 1;
const LAST: u32 = 1;
/// The data has no place yet.
const UNKNOWN: u32 = 2;
const BATCH: usize = 256;

#[repr(C)]
#[derive(Clone, Copy, Default)]
struct FileExtent {
    logical: u64,
    physical: u64,
    length: u64,
    reserved64: [u64; 2],
    flags: u32,
    reserved: [u32; 3],
}

#[repr(C)]
struct Query {
    start: u64,
    length: u64,
    flags: u32,
    mapped: u32,
    capacity: u32,
    reserved: u32,
    extents: [FileExtent; BATCH],
}

/// The ranges of `volume` that hold a file, after writing out its dirty pages.
pub fn file_ranges(path: &Path, volume: Block) -> Result<Vec<ByteRange>> {
    let name = path.display();
    let file = OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(path);
    let file = file.with_context(|| format!("cannot open {name}"))?;
    let metadata = file.metadata()?;
    ensure!(
        metadata.is_file(),
        "{name} is not a regular file: give a file, or --offset and --length"
    );
    ensure!(
        metadata.dev() == volume.0,
        "{name} is not on a filesystem that sits directly on {}, such as ext4 or XFS: give --offset and --length instead",
        volume.path().display()
    );
    let ranges = ranges_of(&file, SYNC)
        .with_context(|| format!("the filesystem does not tell where {name} is"))?;
    ensure!(
        !ranges.is_empty(),
        "{name} has no data on the volume yet: write or fallocate it first"
    );
    Ok(ranges)
}

fn ranges_of(file: &File, flags: u32) -> io::Result<Vec<ByteRange>> {
    let (mut ranges, mut start) = (Vec::new(), 0);
    loop {
        let extents = [FileExtent::default(); BATCH];
        let mut query = Query {
            start,
            length: u64::MAX - start,
            flags,
            mapped: 0,
            capacity: BATCH as u32,
            reserved: 0,
            extents,
        };
        // SAFETY: `Query` is `struct fiemap` followed by the `capacity` extents that the kernel
        // may fill, and it outlives the call.
        if unsafe { libc::ioctl(file.as_raw_fd(), FIEMAP, &raw mut query) } < 0 {
            return Err(io::Error::last_os_error());
        }
        let found = &query.extents[..(query.mapped as usize).min(BATCH)];
        let placed = found.iter().filter(|extent| extent.flags & UNKNOWN == 0 && extent.length > 0);
        ranges.extend(placed.map(|extent| ByteRange {
            offset: Bytes(extent.physical),
            length: Some(Bytes(extent.length)),
        }));
        match found
            .last()
            .filter(|last| last.flags & LAST == 0)
            .map(|last| last.logical.saturating_add(last.length))
        {
            Some(next) if next > start => start = next,
            _ => return Ok(ranges),
        }
    }
}
