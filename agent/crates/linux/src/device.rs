//! A real block device, read and written past the page cache.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Seek, SeekFrom};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use rustix::fs::{FallocateFlags, fallocate};
use tierlens_core::units::Bytes;

use super::missing::Presence;
use super::sink::Sink;
use super::sysfs::Block;
use tierlens_volume::disk::{CHUNK, Disk};
use tierlens_volume::geometry::Shape;

/// `BLKRRPART` of linux/fs.h.
const REREAD_PARTITIONS: libc::Ioctl = 0x125f;
/// `BLKDISCARD` of linux/fs.h.
const DISCARD: libc::Ioctl = 0x1277;
const ALIGNMENT: usize = 4096;

pub struct Device {
    file: File,
    name: String,
    shape: Shape,
    presence: Presence,
    pub block: Block,
}

impl Device {
    pub fn open(path: &Path, write: bool) -> Result<Self> {
        let name = path.display().to_string();
        let explain = |error: io::Error| match error.kind() {
            ErrorKind::NotFound => anyhow!("there is no device {name}: `lsblk` lists the devices"),
            ErrorKind::PermissionDenied => anyhow!("no permission to open {name}: run as root"),
            _ => anyhow!("cannot open {name}: {error}"),
        };
        let metadata = fs::metadata(path).map_err(explain)?;
        ensure!(
            metadata.file_type().is_block_device(),
            "{name} is not a block device: give a disk, a partition or a logical volume, or attach a file with losetup"
        );
        let mut file = OpenOptions::new()
            .read(true)
            .write(write)
            .custom_flags(libc::O_DIRECT)
            .open(path)
            .map_err(explain)?;
        let shape = Shape {
            size: Bytes(file.seek(SeekFrom::End(0)).map_err(explain)?),
            block: Bytes(
                rustix::fs::ioctl_blksszget(&file)
                    .with_context(|| format!("cannot ask {name} for its sector size"))?
                    .into(),
            ),
        };
        ensure!(
            shape.block <= Bytes(4096),
            "{name} has {}-byte sectors, and the most that works is 4096",
            shape.block.0
        );
        let block = Block(metadata.rdev());
        Ok(Self { file, name, shape, presence: Presence::of(block), block })
    }
}

/// Makes the kernel's partitions and udev's links agree with a device's new first sectors.
pub fn announce_change(block: Block) {
    if let Ok(file) = File::open(block.node()) {
        // SAFETY: this request takes no argument, and the descriptor is open.
        unsafe { libc::ioctl(file.as_raw_fd(), REREAD_PARTITIONS) };
    }
    block.raise_event();
}

/// Direct I/O needs memory that is aligned like the sectors.
fn with_aligned<T>(len: usize, work: impl FnOnce(&mut [u8]) -> T) -> T {
    let mut memory = vec![0; len + ALIGNMENT];
    let start = memory.as_ptr().addr().wrapping_neg() % ALIGNMENT;
    work(&mut memory[start..start + len])
}

impl Disk for Device {
    fn name(&self) -> &str {
        &self.name
    }

    fn shape(&self) -> Shape {
        self.shape
    }

    fn read_at(&self, offset: Bytes, buffer: &mut [u8]) -> io::Result<()> {
        with_aligned(buffer.len(), |aligned| {
            self.file.read_exact_at(aligned, offset.0)?;
            buffer.copy_from_slice(aligned);
            Ok(())
        })
    }

    fn write_at(&self, offset: Bytes, data: &[u8]) -> io::Result<()> {
        with_aligned(data.len(), |aligned| {
            aligned.copy_from_slice(data);
            self.file.write_all_at(aligned, offset.0)
        })
    }

    fn try_reading(&self, range: Range<Bytes>) -> io::Result<()> {
        Sink::holding(range.end - range.start).take(&self.file, range)
    }

    /// All at once, so that a busy disk can take them in one sweep.
    fn try_reading_each(&self, ranges: &[Range<Bytes>]) -> Vec<io::Result<()>> {
        let sink = &Sink::holding(CHUNK);
        let were_read: Vec<_> = std::thread::scope(|scope| {
            let start = |range: &Range<Bytes>| {
                let (thread, range) =
                    (std::thread::Builder::new().stack_size(64 << 10), range.clone());
                thread.spawn_scoped(scope, move || sink.take(&self.file, range).is_ok()).ok()
            };
            let threads: Vec<_> = ranges.iter().map(start).collect();
            threads.into_iter().map(|it| it.is_some_and(|it| it.join().unwrap_or(false))).collect()
        });
        // A device that checks what it has read can fail reads that share their memory.
        let settle = |(range, was_read): (&Range<Bytes>, bool)| {
            if was_read { Ok(()) } else { sink.take(&self.file, range.clone()) }
        };
        ranges.iter().zip(were_read).map(settle).collect()
    }

    fn discard(&self, range: Range<Bytes>) -> io::Result<()> {
        let span = [range.start.0, (range.end - range.start).0];
        // SAFETY: this request reads two u64, which `span` is, and the descriptor is open.
        match unsafe { libc::ioctl(self.file.as_raw_fd(), DISCARD, span.as_ptr()) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }

    fn punch(&self, range: Range<Bytes>) -> io::Result<()> {
        let mode = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        Ok(fallocate(&self.file, mode, range.start.0, (range.end - range.start).0)?)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn is_missing(&self) -> bool {
        self.presence.is_missing()
    }
}
