//! Debian's kernels, each with an initramfs of the modules that tests use.

use std::collections::HashSet;
use std::fmt;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::process::{capture, tool};
use crate::{apt, cache};

const INIT: &str = include_str!("init.sh");
const MODULES: &str = "virtio_pci virtio_blk virtio_console 9p 9pnet_virtio configfs \
    crc32c_generic dm-mod dm-mirror dm-zero dm-cache dm-cache-smq dm-delay dm-flakey dm-log-writes \
    dm-snapshot dm-thin-pool raid1 dm-raid bcache null_blk loop ext4 xfs overlay";
/// Raise this when a change to the code below alters what is built.
const REVISION: u32 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Kernel {
    #[value(name = "6.1")]
    V6_1,
    #[default]
    #[value(name = "6.12")]
    V6_12,
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::V6_1 => "6.1",
            Self::V6_12 => "6.12",
        })
    }
}

pub struct Boot {
    pub image: PathBuf,
    pub initramfs: PathBuf,
}

impl Boot {
    fn within(folder: &Path) -> Self {
        Self { image: folder.join("vmlinuz"), initramfs: folder.join("initramfs") }
    }

    fn exists(&self) -> bool {
        self.image.is_file() && self.initramfs.is_file()
    }
}

impl Kernel {
    pub const BOTH: [Self; 2] = [Self::V6_1, Self::V6_12];

    pub(super) fn boot_files(self) -> Result<Boot> {
        let name = format!("linux-{self}");
        let modules = |folder: &Path| self.unpack(folder);
        let has_image = |folder: &Path| Boot::within(folder).image.is_file();
        let unpacked = cache::folder(&name, (REVISION, MODULES), has_image, modules)?;
        let folder = cache::folder(
            &format!("boot-{self}"),
            (&unpacked, INIT),
            |folder| Boot::within(folder).exists(),
            |folder| assemble(&unpacked, folder),
        )?;
        Ok(Boot::within(&folder))
    }

    fn package(self) -> Result<String> {
        for meta in [&format!("linux-image-{self}-amd64"), "linux-image-amd64"] {
            if let Some(package) = apt::dependency(meta, &format!("linux-image-{self}."))? {
                return Ok(package);
            }
        }
        bail!(
            "apt offers no Linux {self} for amd64: run this on Debian 12 with its security \
             repository enabled, or in a privileged debian:12 container"
        )
    }

    /// Leaves the image in `folder`, and busybox and the modules in its `tree`.
    fn unpack(self, folder: &Path) -> Result<()> {
        let (root, tree) = (folder.join("root"), folder.join("tree"));
        apt::unpack(&[self.package()?, "busybox-static".into()], &root)?;
        for merged in ["lib", "bin"].into_iter().filter(|name| !root.join(name).exists()) {
            symlink(Path::new("usr").join(merged), root.join(merged))?;
        }
        let release = fs::read_dir(root.join("lib/modules"))?.next().context("no modules")??;
        let release = release.file_name().display().to_string();
        fs::copy(root.join(format!("boot/vmlinuz-{release}")), Boot::within(folder).image)?;
        fs::create_dir_all(tree.join("bin"))?;
        fs::copy(root.join("bin/busybox"), tree.join("bin/busybox"))?;
        copy_modules(&root, &release, &tree.join("modules"))?;
        Ok(fs::remove_dir_all(root)?)
    }
}

/// Copies the modules and what they need, uncompressed and numbered in the order of loading.
fn copy_modules(root: &Path, release: &str, target: &Path) -> Result<()> {
    fs::create_dir(target)?;
    capture(tool("depmod").arg("--basedir").arg(root).arg(release))?;
    let mut modprobe = tool("modprobe");
    modprobe.args(["--config", "/dev/null", "--show-depends", "--all", "--set-version", release]);
    let plan = capture(modprobe.arg("--dirname").arg(root).args(MODULES.split_whitespace()))?;
    let mut seen = HashSet::new();
    let paths = plan.lines().filter_map(|line| line.trim_end().strip_prefix("insmod "));
    for (number, path) in paths.filter(|path| seen.insert(*path)).enumerate() {
        let name = Path::new(path).file_prefix().unwrap_or_default().display();
        let copy = File::create(target.join(format!("{number:03}-{name}.ko")))?;
        capture(tool("xz").args(["--decompress", "--stdout", "--force", path]).stdout(copy))?;
    }
    Ok(())
}

fn assemble(unpacked: &Path, folder: &Path) -> Result<()> {
    let (boot, tree) = (Boot::within(folder), folder.join("tree"));
    fs::copy(Boot::within(unpacked).image, boot.image)?;
    capture(tool("cp").arg("--recursive").arg(unpacked.join("tree")).arg(&tree))?;
    fs::write(tree.join("init"), INIT)?;
    fs::set_permissions(tree.join("init"), Permissions::from_mode(0o755))?;
    let mut pack = tool("sh");
    pack.args(["-c", "find . | cpio --create --format=newc --owner=0:0 --quiet"]);
    capture(pack.current_dir(&tree).stdout(File::create(boot.initramfs)?))?;
    Ok(fs::remove_dir_all(tree)?)
}
