//! Claims a device for ourselves, or says who has it.

use std::fs::{self, File, OpenOptions};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::sysfs::Block;

/// While the file is open, nothing can mount or map the device.
pub fn claim(block: Block) -> Result<File> {
    let path = block.path();
    let open = || OpenOptions::new().read(true).custom_flags(libc::O_EXCL).open(&path);
    // A device that was just unmapped can stay claimed for a moment.
    for _ in 0..20 {
        if let Some(user) = user_of(block) {
            bail!("{} is in use: {user}", path.display());
        }
        match open() {
            Err(error) if error.raw_os_error() == Some(libc::EBUSY) => {
                std::thread::sleep(Duration::from_millis(50))
            }
            other => return other.with_context(|| format!("cannot open {}", path.display())),
        }
    }
    bail!(
        "{} is in use: the kernel or a program holds it, or the disk it is part of; see `lsblk` and `fuser`",
        path.display()
    )
}

/// Who is using the device or one of its partitions, and what to do about it.
pub fn user_of(disk: Block) -> Option<String> {
    [disk].into_iter().chain(disk.partitions()).find_map(|block| {
        let user = mount_of(block)
            .or_else(|| holder_of(block))
            .or_else(|| swap_on(block))
            .or_else(|| writer_of(block))?;
        Some(if block == disk {
            format!("it {user}")
        } else {
            format!("its partition {} {user}", block.path().display())
        })
    })
}

fn mount_of(block: Block) -> Option<String> {
    Some(format!("is mounted at {}; unmount it first", block.mount_point()?.display()))
}

fn holder_of(block: Block) -> Option<String> {
    let is_loop_over = |other: &Block| {
        other.attribute("loop/backing_file").is_some_and(|file| Path::new(&file) == block.node())
    };
    let holders = block.holders().into_iter().min_by_key(|holder| holder.is_hidden());
    let holder = holders.or_else(|| Block::all().into_iter().find(is_loop_over))?;
    Some(format!("is held by {}; deactivate that first", holder.path().display()))
}

fn swap_on(block: Block) -> Option<String> {
    let (swaps, node) = (fs::read_to_string("/proc/swaps").ok()?, block.node());
    let mut devices = swaps.lines().filter_map(|line| line.split(' ').next());
    devices
        .any(|device| Path::new(device) == node)
        .then(|| "is swap space; run swapoff first".into())
}

/// A virtual machine or a database may write a raw device without claiming it.
fn writer_of(block: Block) -> Option<String> {
    let (node, path) = (block.node(), block.path());
    fs::read_dir("/proc").ok()?.flatten().find_map(|process| {
        let id = process
            .file_name()
            .to_str()?
            .parse::<u32>()
            .ok()
            .filter(|id| *id != std::process::id())?;
        let writes = fs::read_dir(process.path().join("fd")).ok()?.flatten().any(|descriptor| {
            fs::read_link(descriptor.path()).is_ok_and(|target| target == node || target == path)
                && descriptor.metadata().is_ok_and(|link| link.mode() & libc::S_IWUSR != 0)
        });
        let name = || fs::read_to_string(process.path().join("comm")).unwrap_or_default();
        writes.then(|| {
            format!("is open for writing in process {id} ({}); stop that first", name().trim())
        })
    })
}
