//! A directory to trace.

use std::path::{Path, PathBuf};
use std::{fs, io};

use rustix::fs::{AtFlags, CWD, StatxFlags, statx};
use tracer_ebpf::file::RootKey;

use crate::{Error, Mount};

#[derive(Clone, Debug)]
pub struct Root {
    path: PathBuf,
    pub(super) key: RootKey,
    pub(super) mount: Mount,
}

impl Root {
    /// The directories at `paths`, less those that lie within another on the same mount.
    pub fn all(paths: &[PathBuf]) -> Result<Vec<Self>, Error> {
        let mut found = paths.iter().map(|path| Self::at(path)).collect::<Result<Vec<_>, _>>()?;
        found.sort_by(|a, b| a.path.cmp(&b.path));
        let mut roots: Vec<Self> = Vec::new();
        for root in found {
            let holds = |outer: &Self| {
                outer.mount.id == root.mount.id && root.path.starts_with(&outer.path)
            };
            if !roots.iter().any(holds) {
                roots.push(root);
            }
        }
        Ok(roots)
    }

    fn at(given: &Path) -> Result<Self, Error> {
        let unusable = |cause| Error::NoDirectory { path: given.into(), cause };
        let path = fs::canonicalize(given).map_err(unusable)?;
        if !path.is_dir() {
            return Err(unusable(io::ErrorKind::NotADirectory.into()));
        }
        let wanted = StatxFlags::INO | StatxFlags::MNT_ID;
        let found = statx(CWD, &path, AtFlags::empty(), wanted).map_err(|e| unusable(e.into()))?;
        // `stat` invents a device for some filesystems. The mount table has the kernel's own.
        let mount = Mount::all().map_err(unusable)?.into_iter().find(|m| m.id == found.stx_mnt_id);
        let unlisted = || unusable(io::Error::other("/proc/self/mountinfo lacks its mount"));
        let mount = mount.ok_or_else(unlisted)?;
        Ok(Self { path, key: RootKey { device: mount.device.into(), inode: found.stx_ino }, mount })
    }

    /// Absolute, and without symbolic links.
    pub fn path(&self) -> &Path {
        &self.path
    }
}
