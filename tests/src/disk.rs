//! Scratch block devices.

use std::fmt;
use std::process::Command;

use tempfile::NamedTempFile;

use crate::stdout;

/// A loop device over a sparse temporary file. Displays as its device path.
pub struct LoopDisk {
    pub path: String,
    pub file: NamedTempFile,
}

impl LoopDisk {
    pub fn new(bytes: u64) -> Self {
        Self::with_options(bytes, &[])
    }

    /// `options` go to losetup, such as `--partscan` or `--sector-size=4096`.
    pub fn with_options(bytes: u64, options: &[&str]) -> Self {
        let file = NamedTempFile::new().expect("temporary file");
        file.as_file().set_len(bytes).expect("sparse file");
        let mut losetup = Command::new("losetup");
        losetup.args(["--find", "--show"]).args(options).arg(file.path());
        let path = stdout(&mut losetup).trim().to_owned();
        Self { path, file }
    }
}

impl fmt::Display for LoopDisk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.path)
    }
}

impl Drop for LoopDisk {
    fn drop(&mut self) {
        let _ = Command::new("losetup").args(["--detach", &self.path]).status();
    }
}
