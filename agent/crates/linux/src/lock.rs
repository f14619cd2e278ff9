//! Lets one process at a time change a volume.

use std::fs::{DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;

use anyhow::{Context, Result, bail};

use tierlens_volume::Name;

/// Locks and agents' sockets. Only root may enter it.
pub const RUN_DIR: &str = "/run/tierlens";

pub fn make_run_dir() -> std::io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(RUN_DIR)
}

/// The kernel releases it when the last thread of its holder has left the kernel, so whoever
/// comes after a kill never races an unfinished swap.
pub struct Lock {
    pub(super) name: Name,
    _file: File,
}

impl Lock {
    /// `None` while another process has it.
    pub fn try_take(name: &Name) -> Result<Option<Self>> {
        let open = || {
            make_run_dir()?;
            File::create(format!("{RUN_DIR}/{name}.lock"))
        };
        let file = match open() {
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                bail!("no permission to use {RUN_DIR}: run as root")
            }
            other => other.with_context(|| {
                format!("cannot make a lock in {RUN_DIR}, which must be writable")
            })?,
        };
        match file.try_lock() {
            Ok(()) => Ok(Some(Self { name: name.clone(), _file: file })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error).context(format!("cannot lock {name}")),
        }
    }
}
