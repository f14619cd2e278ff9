//! What sysfs says of block devices.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rustix::fs::{Dev, major, makedev, minor};
use tierlens_core::units::{Bytes, Sectors};
use tracer_user::Mount;

use tierlens_volume::Name;

/// Starts the device-mapper UUID of each of our devices.
pub const UUID_PREFIX: &str = "TIERLENS-";

/// A block device, by its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Block(pub Dev);

impl Block {
    /// Reads `major:minor`.
    pub fn parse(text: &str) -> Option<Self> {
        let (major, minor) = text.trim().split_once(':')?;
        Some(Self(makedev(major.parse().ok()?, minor.parse().ok()?)))
    }

    pub fn number(self) -> String {
        format!("{}:{}", major(self.0), minor(self.0))
    }

    pub fn all() -> Vec<Self> {
        Self::listed_in(Path::new("/sys/class/block"))
    }

    pub(super) fn listed_in(folder: &Path) -> Vec<Self> {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let mut blocks: Vec<_> = entries
            .filter_map(|entry| Self::parse(&fs::read_to_string(entry.path().join("dev")).ok()?))
            .collect();
        blocks.sort();
        blocks
    }

    pub(super) fn folder(self) -> PathBuf {
        Path::new("/sys/dev/block").join(self.number())
    }

    pub fn attribute(self, name: &str) -> Option<String> {
        Some(fs::read_to_string(self.folder().join(name)).ok()?.trim().to_owned())
    }

    pub(super) fn has(self, name: &str) -> bool {
        self.folder().join(name).exists()
    }

    pub(super) fn raise_event(self) {
        let _ = fs::write(self.folder().join("uevent"), "change");
    }

    /// The device of a mounted filesystem. btrfs gives its files a number that is no device's.
    pub(super) fn of_mount(mount: &Mount) -> Option<Self> {
        if mount.filesystem != "btrfs" {
            return Some(Self(mount.device()));
        }
        let source = mount.source.metadata().ok().filter(|it| it.file_type().is_block_device())?;
        Some(Self(source.rdev()))
    }

    /// Where its filesystem is mounted, whole if possible.
    pub fn mount_point(self) -> Option<PathBuf> {
        let mounts =
            Mount::all().ok()?.into_iter().filter(|mount| Self::of_mount(mount) == Some(self));
        mounts.min_by_key(|mount| mount.top.as_os_str().len()).map(|mount| mount.point)
    }

    /// The kernel's own name for the device, under /dev.
    pub fn node(self) -> PathBuf {
        let uevent = self.attribute("uevent").unwrap_or_default();
        let name = uevent.lines().find_map(|line| line.strip_prefix("DEVNAME="));
        Path::new("/dev")
            .join(name.map_or_else(|| format!("block/{}", self.number()), str::to_owned))
    }

    /// The path that people know the device by.
    pub fn path(self) -> PathBuf {
        let mapped = self.attribute("dm/name").map(|name| Path::new("/dev/mapper").join(name));
        let is_this =
            |path: &PathBuf| fs::metadata(path).is_ok_and(|metadata| metadata.rdev() == self.0);
        mapped.filter(is_this).unwrap_or_else(|| self.node())
    }

    pub fn holders(self) -> Vec<Self> {
        Self::listed_in(&self.folder().join("holders"))
    }

    pub fn partitions(self) -> Vec<Self> {
        let mut children = Self::listed_in(&self.folder());
        children.retain(|child| child.attribute("partition").is_some());
        children
    }

    /// The devices that this one is mapped onto.
    pub fn under(self) -> Vec<Self> {
        Self::listed_in(&self.folder().join("slaves"))
    }

    /// The disk that this is a partition of.
    pub fn disk(self) -> Option<Self> {
        self.has("partition").then(|| Self::parse(&self.attribute("../dev")?))?
    }

    /// The next devices down, whether this one is a mapping, a partition or a loop device.
    pub(super) fn beneath(self) -> Vec<Self> {
        let looped = self.attribute("loop/backing_file").and_then(|file| fs::metadata(file).ok());
        let looped = looped.filter(|file| file.file_type().is_block_device());
        let others = self.disk().into_iter().chain(looped.map(|device| Self(device.rdev())));
        self.under().into_iter().chain(others).collect()
    }

    /// Whether I/O to this device ends up on `other`.
    pub fn rests_on(self, other: Self) -> bool {
        self == other || self.beneath().into_iter().any(|next| next.rests_on(other))
    }

    /// What follows our prefix in the device-mapper UUID: the volume's UUID, and a suffix if this
    /// is one of the devices under it.
    pub(super) fn our_uuid(self) -> Option<String> {
        Some(self.attribute("dm/uuid")?.strip_prefix(UUID_PREFIX)?.to_owned())
    }

    /// Whether this is one of our own devices under a volume's.
    pub fn is_hidden(self) -> bool {
        self.our_uuid().is_some_and(|uuid| uuid.contains('-'))
    }

    /// The members under a volume's device, without any that is gone. Another device may since have
    /// taken the name of that one, but is not held by the volume.
    pub fn members(self) -> Vec<Self> {
        let (mut seen, mut pending) = (BTreeSet::new(), vec![self]);
        while let Some(above) = pending.pop() {
            for next in above.under() {
                let is_held = || next.holders().contains(&above);
                if !seen.contains(&next) && (next.is_hidden() || is_held()) {
                    seen.insert(next);
                    pending.extend(next.is_hidden().then_some(next));
                }
            }
        }
        seen.into_iter().filter(|block| !block.is_hidden()).collect()
    }

    /// The device-mapper device of this name, whoever made it.
    pub fn mapped(name: &Name) -> Option<Self> {
        Self::all()
            .into_iter()
            .find(|block| block.attribute("dm/name").as_deref() == Some(name.as_str()))
    }

    pub fn has_write_cache(self) -> bool {
        self.disk().unwrap_or(self).attribute("queue/write_cache").as_deref() == Some("write back")
    }

    pub fn size(self) -> Bytes {
        self.sectors("size")
    }

    /// An attribute that counts sectors, or zero.
    pub(super) fn sectors(self, name: &str) -> Bytes {
        Sectors(self.attribute(name).and_then(|text| text.parse().ok()).unwrap_or(0)).bytes()
    }

    pub fn is_suspended(self) -> bool {
        self.attribute("dm/suspended").as_deref() == Some("1")
    }

    pub fn is_live_volume(self) -> bool {
        self.our_uuid().is_some()
            && !self.is_hidden()
            && self.attribute("size").is_some_and(|size| size != "0")
    }
}

/// The device of this name in /dev/mapper, which may be LVM's.
pub fn mapped_device(name: &Name) -> Result<Block> {
    Block::mapped(name).with_context(|| {
        format!("there is no active volume {name}: see `tierlens volume list`, then `tierlens volume activate {name}`")
    })
}

/// The device of a tierlens volume that must be active.
pub fn active_volume(name: &Name) -> Result<Block> {
    let block = mapped_device(name)?;
    ensure!(
        block.is_live_volume(),
        "{} is no tierlens volume; a volume of LVM is tiered by `tierlens run --lvm VG/LV --fast PV`",
        name.device_path()
    );
    Ok(block)
}
