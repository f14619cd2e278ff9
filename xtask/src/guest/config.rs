//! What a guest is made of.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::kernel::Kernel;

/// Where a guest finds the programs it was given. It is first on its PATH.
pub const PROGRAMS: &str = "/run/bin";

/// Where the guest keeps its copy of `program`.
pub fn path_in_guest(program: &Path) -> PathBuf {
    Path::new(PROGRAMS).join(program.file_name().unwrap_or_default())
}

/// What makes /dev/vdb slow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SlowDisk {
    /// Every request costs the same. Zero lifts the limit.
    Throttled { iops: u32 },
    /// It has the timing of a 7200 rpm disk.
    Seeking,
}

#[derive(Clone)]
pub struct Guest {
    pub kernel: Kernel,
    /// The size of /dev/vda.
    pub fast_mib: u64,
    /// The size of /dev/vdb.
    pub slow_mib: u64,
    pub slow_disk: SlowDisk,
    /// Copied into the guest's memory, to [`PROGRAMS`].
    pub programs: Vec<PathBuf>,
    /// Added to the guest's environment, after the host's `TIERLENS_*` variables.
    pub env: Vec<(OsString, OsString)>,
    /// A host folder that the guest can write, at `$TIERLENS_OUT`. By default a scratch one.
    pub output: Option<PathBuf>,
    /// Boot with systemd and udev, on a writable root that lasts from one boot to the next.
    pub systemd: bool,
    pub cpus: u32,
    pub memory_mib: u32,
    /// For each boot.
    pub timeout: Duration,
}

impl Guest {
    /// The usual guest, with the binary `tierlens` on its PATH and in `$TIERLENS_BIN`.
    pub fn new(kernel: Kernel, tierlens: &Path) -> Self {
        Self {
            kernel,
            fast_mib: 288,
            slow_mib: 2048,
            slow_disk: SlowDisk::Throttled { iops: 200 },
            programs: vec![tierlens.into()],
            env: vec![("TIERLENS_BIN".into(), format!("{PROGRAMS}/tierlens").into())],
            output: None,
            systemd: false,
            cpus: 2,
            memory_mib: 2048,
            timeout: Duration::from_secs(60 * 60),
        }
    }
}
