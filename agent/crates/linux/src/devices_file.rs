//! LVM's devices file, which names the only devices that LVM will look at.

use std::path::{Path, PathBuf};

use super::blkid::Signature;

fn is_in_use() -> bool {
    let system = std::env::var_os("LVM_SYSTEM_DIR").map_or("/etc/lvm".into(), PathBuf::from);
    let files = std::fs::read_dir(system.join("devices")).into_iter().flatten().flatten();
    { files }.any(|file| file.path().is_file())
}

/// Whether `device` is a physical volume that LVM will lose sight of when it gets another path.
pub fn would_hide(device: &Path) -> bool {
    is_in_use() && Signature::of(device).is_ok_and(|found| found.get("TYPE") == Some("LVM2_member"))
}

/// Says how to follow a physical volume from one device to another.
pub fn advise(from: &Path, to: &Path) {
    let (from, to) = (from.display(), to.display());
    log::warn!(
        "{to} is a physical volume, and LVM sees only what its devices file lists. To keep the group \
         visible, run `lvm lvmdevices --yes --deldev {from}` and `lvm lvmdevices --yes --adddev {to}`"
    );
}
