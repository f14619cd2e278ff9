//! Where a file's data lies on its device.

use std::ffi::OsStr;
use std::fs::{File, OpenOptions};
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use rustix::fs::{AtFlags, Dir, FileType, StatxFlags, statx};
use tierlens_core::units::Bytes;
use tracer_user::Mount;

use super::layers::Mapping;
use super::sysfs::Block;
use tierlens_volume::ByteRange;

/// `FS_IOC_FIEMAP` and its flags, of linux/fs.h and linux/fiemap.h.
const FIEMAP: libc::Ioctl = 0xc020_660b_u32 as libc::Ioctl;
const SYNC: u32 = 1;
const LAST: u32 = 1;
/// The data has no place yet, or lies among the filesystem's own records.
const UNKNOWN: u32 = 0x2 | 0x200;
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

/// Never waits on a pipe, and leaves the access time alone where that is allowed.
fn open(path: &Path, flags: i32) -> io::Result<File> {
    let open = |more| {
        OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK | flags | more).open(path)
    };
    open(libc::O_NOATIME).or_else(|_| open(0))
}

/// The ranges of `volume` that hold a file, after writing out its dirty pages, or that hold a
/// folder and all below it.
pub fn file_ranges(path: &Path, volume: Block) -> Result<Vec<ByteRange>> {
    let name = path.display();
    let metadata = path.metadata().with_context(|| format!("cannot find {name}"))?;
    ensure!(
        metadata.is_file() || metadata.is_dir(),
        "{name} is no file or folder: give one, or an offset"
    );
    let file = open(path, 0).with_context(|| format!("cannot open {name}"))?;
    let mounts = Mount::all().context("cannot read the mount table")?;
    let mount = mounts.iter().find(|mount| Some(mount.id) == mount_of(&file));
    let (mount, shown) =
        (mount.with_context(|| format!("cannot find the mount of {name}"))?, volume.path());
    let shown = shown.display();
    let mapping = Mapping::of_mount(mount, volume).with_context(|| {
        format!("cannot follow {name} down to {shown}, so give offsets instead")
    })?;
    ensure!(
        mapping != Mapping::default(),
        "{name} is not on {shown}: give a file that is, or offsets"
    );
    let mut ranges = Vec::new();
    if metadata.is_dir() {
        rustix::fs::syncfs(&file).with_context(|| format!("cannot write out {name}"))?;
        for_each_file(&path.canonicalize()?, |_, found| ranges.extend(found));
    } else {
        ranges = ranges_of(&file, SYNC)
            .with_context(|| format!("the filesystem does not tell where {name} is"))?;
    }
    ensure!(
        !ranges.is_empty(),
        "{name} has no data on the volume yet: write or fallocate it first"
    );
    let places = ranges.into_iter().flat_map(|range| mapping.places(range));
    let places: Vec<_> =
        places.map(|it| ByteRange { offset: it.start, length: Some(it.end - it.start) }).collect();
    ensure!(!places.is_empty(), "{name} lies on another device of its logical volume than {shown}");
    Ok(places)
}

/// Unlike the device number, this is the same throughout the subvolumes of btrfs.
fn mount_of(file: &File) -> Option<u64> {
    Some(statx(file, c"", AtFlags::EMPTY_PATH, StatxFlags::MNT_ID).ok()?.stx_mnt_id)
}

/// Gives the addresses of each file and folder from `root` down, on that
/// filesystem alone. It follows no link, and passes over what it can't read.
pub fn for_each_file(root: &Path, mut take: impl FnMut(&Path, Vec<Range<Bytes>>)) {
    let Some(mount) = open(root, 0).ok().and_then(|root| mount_of(&root)) else { return };
    let mut waiting = vec![root.to_owned()];
    while let Some(path) = waiting.pop() {
        let Ok(file) = open(&path, libc::O_NOFOLLOW) else { continue };
        if mount_of(&file) != Some(mount) {
            continue;
        }
        take(&path, ranges_of(&file, 0).unwrap_or_default());
        let entries = Dir::new(file).into_iter().flatten().map_while(Result::ok);
        for entry in entries.filter(|entry| entry.file_name() != c"." && entry.file_name() != c"..")
        {
            let child = path.join(OsStr::from_bytes(entry.file_name().to_bytes()));
            let looked_up = || {
                child
                    .symlink_metadata()
                    .map_or(FileType::Unknown, |metadata| FileType::from_raw_mode(metadata.mode()))
            };
            let kind = Some(entry.file_type())
                .filter(|kind| *kind != FileType::Unknown)
                .unwrap_or_else(looked_up);
            waiting.extend(
                matches!(kind, FileType::RegularFile | FileType::Directory).then_some(child),
            );
        }
    }
}

fn ranges_of(file: &File, flags: u32) -> io::Result<Vec<Range<Bytes>>> {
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
        ranges.extend(
            placed.map(|extent| {
                Bytes(extent.physical)..Bytes(extent.physical) + Bytes(extent.length)
            }),
        );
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
