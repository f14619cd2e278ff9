//! Follows a path down to the devices that store it, through filesystems and the layers under them.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use tracer_user::Mount;

use super::blkid::Signature;
use super::sysfs::Block;

/// More filesystems than anyone stacks. A mount may name its own mount point as its source.
const MAX_DEPTH: u32 = 8;
/// The mount options that name another place to which a filesystem writes.
const WRITTEN_TO: [&str; 3] = ["upperdir=", "logdev=", "rtdev="];

/// Whether a write to `path`, which need not exist yet, would end up on `device`.
pub fn is_stored_on(path: &Path, device: Block) -> bool {
    Search { device, mounts: Mount::all().unwrap_or_default() }.under_path(path, MAX_DEPTH)
}

struct Search {
    device: Block,
    mounts: Vec<Mount>,
}

impl Search {
    fn under_path(&self, path: &Path, depth: u32) -> bool {
        let existing = std::path::absolute(path)
            .ok()
            .and_then(|path| path.ancestors().find_map(|path| path.canonicalize().ok()));
        let (Some(path), Some(depth)) = (existing, depth.checked_sub(1)) else { return false };
        let Ok(metadata) = path.metadata() else { return false };
        if metadata.file_type().is_block_device() {
            return self.under_block(Block(metadata.rdev()), depth);
        }
        // btrfs, overlayfs and FUSE give their files a device number that is no device's.
        let mounts = self.mounts.iter().filter(|mount| path.starts_with(&mount.point));
        let mount = mounts.max_by_key(|mount| mount.point.as_os_str().len());
        self.under_block(Block(metadata.dev()), depth)
            || mount.is_some_and(|mount| self.under_mount(mount, depth))
    }

    fn under_block(&self, block: Block, depth: u32) -> bool {
        let file = block.attribute("loop/backing_file");
        block == self.device
            || block.beneath().into_iter().any(|next| self.under_block(next, depth))
            || file.is_some_and(|file| self.under_path(file.as_ref(), depth))
    }

    fn under_mount(&self, mount: &Mount, depth: u32) -> bool {
        let source = mount.source.to_string_lossy();
        let options = mount.options.iter().filter_map(|option| {
            WRITTEN_TO.iter().find_map(|key| option.to_str()?.strip_prefix(key))
        });
        // A filesystem over several devices or folders lists them with colons.
        let is_remote = !source.starts_with('/') || source.starts_with("//");
        let sources = [&*source].into_iter().chain(source.split(':')).filter(|_| !is_remote);
        let mut places = sources.chain(options).map(PathBuf::from).filter(|place| place.exists());
        let pool = match mount.filesystem.as_str() {
            "btrfs" => btrfs_devices(&mount.source),
            "zfs" => self.zfs_devices(source.split('/').next().unwrap_or_default()),
            _ => Vec::new(),
        };
        places.any(|place| self.under_path(&place, depth))
            || pool.into_iter().any(|block| self.under_block(block, depth))
    }

    /// Only those that rest on the device: sysfs does not list a pool's, so each must be read.
    fn zfs_devices(&self, pool: &str) -> Vec<Block> {
        let is_of_pool = |found: Signature| {
            found.get("TYPE") == Some("zfs_member") && found.get("LABEL") == Some(pool)
        };
        let mut blocks = Block::all();
        blocks.retain(|block| {
            block.rests_on(self.device) && Signature::of(&block.node()).is_ok_and(is_of_pool)
        });
        blocks
    }
}

/// All the devices of the btrfs that has this one. A mount names only one of them.
fn btrfs_devices(source: &Path) -> Vec<Block> {
    let Ok(named) = source.metadata().map(|source| Block(source.rdev())) else { return Vec::new() };
    let filesystems = fs::read_dir("/sys/fs/btrfs").into_iter().flatten().flatten();
    let mut devices = filesystems.map(|folder| Block::listed_in(&folder.path().join("devices")));
    devices.find(|devices| devices.contains(&named)).unwrap_or_default()
}
