//! The files on the host that stand behind a guest: its disks, console and shared folders.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsRawFd, FromRawFd};
use std::path::PathBuf;

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::config::{Guest, SlowDisk};
use super::tools::TOOLS;
use crate::{apt, process};

pub struct HostFiles {
    /// Fast, slow, and under systemd the changes to the root.
    pub(super) disks: Vec<Disk>,
    pub(super) console: PathBuf,
    pub(super) job: PathBuf,
    pub(super) output: PathBuf,
    _scratch: TempDir,
}

impl HostFiles {
    pub fn create(guest: &Guest) -> Result<Self> {
        apt::install_missing(TOOLS)?;
        let mut disks = Vec::new();
        for mib in [guest.fast_mib, guest.slow_mib] {
            disks.push(match guest.slow_disk {
                SlowDisk::Throttled { .. } => Disk::new(mib)?,
                // Stalls of the host's own disk would spoil the timing. Nor does ext4 hold 16 TiB.
                SlowDisk::Seeking => Disk::sized(file_in_memory()?, mib)?,
            });
        }
        if guest.systemd {
            apt::install_missing(&[("systemctl", "systemd")])?;
            let root = Disk::new(512)?;
            process::capture(process::tool("mkfs.ext4").arg("-q").arg(root.path()))?;
            disks.push(root);
        }
        let scratch = tempfile::Builder::new().prefix("tierlens-guest-").tempdir()?;
        let files = Self {
            disks,
            console: scratch.path().join("console"),
            job: scratch.path().join("job"),
            output: guest.output.clone().unwrap_or_else(|| scratch.path().join("output")),
            _scratch: scratch,
        };
        for folder in [&files.job, &files.output] {
            fs::create_dir_all(folder)
                .with_context(|| format!("cannot create {}", folder.display()))?;
        }
        Ok(files)
    }

    /// Makes every disk read as zeros. A running guest must have stopped using them.
    pub fn erase_disks(&self) -> io::Result<()> {
        self.disks.iter().try_for_each(|Disk(file)| {
            let bytes = file.metadata()?.len();
            file.set_len(0).and_then(|()| file.set_len(bytes))
        })
    }

    pub(super) fn slow_image(&self) -> Result<File> {
        Ok(self.disks[1].0.try_clone()?)
    }
}

/// A sparse file with no name, which vanishes however this run ends.
pub(super) struct Disk(File);

impl Disk {
    fn new(mib: u64) -> Result<Self> {
        let file = tempfile::tempfile().context("cannot make a disk in the temporary folder")?;
        Self::sized(file, mib)
    }

    fn sized(file: File, mib: u64) -> Result<Self> {
        let sized = file.set_len(mib.saturating_mul(1 << 20));
        sized.map(|()| Self(file)).with_context(|| format!("cannot make a disk of {mib} MiB"))
    }

    pub(super) fn path(&self) -> PathBuf {
        format!("/proc/{}/fd/{}", std::process::id(), self.0.as_raw_fd()).into()
    }
}

fn file_in_memory() -> io::Result<File> {
    // SAFETY: the name is a C string, which the call only reads.
    match unsafe { libc::memfd_create(c"disk".as_ptr(), libc::MFD_CLOEXEC) } {
        -1 => Err(io::Error::last_os_error()),
        // SAFETY: the descriptor is new, so nothing else owns it.
        descriptor => Ok(unsafe { File::from_raw_fd(descriptor) }),
    }
}
