//! Debian's kernels, each with an initramfs and the modules that tests use.

use std::collections::HashSet;
use std::fmt;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::process::{capture, tool};
use crate::{apt, cache};

const INIT: &str = include_str!("init.sh");
const IMAGE: &str = "vmlinuz";
const INITRAMFS: &str = "initramfs";
/// Loaded at every boot.
const BOOT_MODULES: &str = "virtio_pci virtio_blk virtio_console 9p 9pnet_virtio configfs \
    crc32c_generic dm-mod dm-mirror dm-zero dm-delay dm-flakey null_blk loop ext4 xfs overlay";
/// Loaded when the kernel or `modprobe` asks for them, since some take seconds under emulation.
const OTHER_MODULES: &str = "dm-cache dm-cache-smq dm-log-writes dm-snapshot dm-thin-pool dm-raid \
    dm-switch dm-writecache dm-multipath dm-round-robin dm-service-time md-mod raid0 raid1 bcache \
    btrfs dm-crypt aesni-intel xts cbc ecb essiv sha512_generic algif_skcipher algif_hash \
    scsi_debug sd_mod";
/// How the packages of Linux 6.1 begin. Debian's number for the release follows.
const RELEASES_OF_6_1: &str = "linux-image-6.1.0-";
/// Raise this when a change to the code below alters what is built.
const REVISION: u32 = 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Kernel {
    /// The oldest 6.1 that apt lists, which lacks recent fixes as many users' kernels do
    #[value(name = "6.1-oldest")]
    Oldest,
    #[value(name = "6.1")]
    V6_1,
    #[default]
    #[value(name = "6.12")]
    V6_12,
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Oldest => "6.1-oldest",
            Self::V6_1 => "6.1",
            Self::V6_12 => "6.12",
        })
    }
}

pub struct Boot {
    pub image: PathBuf,
    pub initramfs: PathBuf,
    /// Holds lib/modules, for `modprobe --dirname`.
    pub module_root: PathBuf,
}

impl Kernel {
    pub const BOTH: [Self; 2] = [Self::V6_1, Self::V6_12];

    pub(super) fn boot_files(self) -> Result<Boot> {
        let unpacked = cache::folder(
            &format!("linux-{self}"),
            (REVISION, BOOT_MODULES, OTHER_MODULES),
            |folder| folder.join(IMAGE).is_file(),
            |folder| self.unpack(folder),
        )?;
        let packed = cache::folder(
            &format!("boot-{self}"),
            (&unpacked, INIT),
            |folder| folder.join(INITRAMFS).is_file(),
            |folder| pack_initramfs(&unpacked, folder),
        )?;
        let (image, initramfs) = (unpacked.join(IMAGE), packed.join(INITRAMFS));
        Ok(Boot { image, initramfs, module_root: unpacked })
    }

    fn package(self) -> Result<String> {
        let found = match self {
            Self::Oldest => oldest(apt::names_starting_with(RELEASES_OF_6_1)?),
            Self::V6_1 | Self::V6_12 => self.current_package()?,
        };
        found.with_context(|| {
            format!(
                "apt offers no Linux {self} for amd64: run this on Debian 12 with its security \
                 repository enabled, or in a privileged debian:12 container"
            )
        })
    }

    fn current_package(self) -> Result<Option<String>> {
        for meta in [&format!("linux-image-{self}-amd64"), "linux-image-amd64"] {
            if let Some(package) = apt::dependency(meta, &format!("linux-image-{self}."))? {
                return Ok(Some(package));
            }
        }
        Ok(None)
    }

    /// Leaves the image and lib/modules in `folder`, and busybox and the boot modules in its `tree`.
    fn unpack(self, folder: &Path) -> Result<()> {
        let (root, tree) = (folder.join("root"), folder.join("tree"));
        apt::unpack(&[self.package()?, "busybox-static".into()], &root)?;
        for merged in ["lib", "bin"].into_iter().filter(|name| !root.join(name).exists()) {
            symlink(Path::new("usr").join(merged), root.join(merged))?;
        }
        let release = fs::read_dir(root.join("lib/modules"))?.next().context("no modules")??;
        let release = release.file_name().display().to_string();
        fs::copy(root.join(format!("boot/vmlinuz-{release}")), folder.join(IMAGE))?;
        fs::create_dir_all(tree.join("bin"))?;
        fs::copy(root.join("bin/busybox"), tree.join("bin/busybox"))?;

        let modules = folder.join("lib/modules").join(&release);
        fs::create_dir_all(&modules)?;
        for list in ["modules.builtin", "modules.builtin.modinfo", "modules.order"] {
            fs::copy(root.join("lib/modules").join(&release).join(list), modules.join(list))?;
        }
        for path in load_order(&root, &release, &format!("{BOOT_MODULES} {OTHER_MODULES}"))? {
            let name = path.file_prefix().unwrap_or_default().display();
            let copy = File::create(modules.join(format!("{name}.ko")))?;
            let mut xz = tool("xz");
            capture(xz.args(["--decompress", "--stdout", "--force"]).arg(&path).stdout(copy))?;
        }
        fs::create_dir(tree.join("modules"))?;
        for (number, path) in load_order(folder, &release, BOOT_MODULES)?.iter().enumerate() {
            let name = path.file_name().unwrap_or_default().display();
            fs::copy(path, tree.join(format!("modules/{number:03}-{name}")))?;
        }
        Ok(fs::remove_dir_all(root)?)
    }
}

/// Among packages of Linux 6.1, the earliest release for ordinary machines.
fn oldest(packages: Vec<String>) -> Option<String> {
    let numbered = packages.into_iter().filter_map(|package| {
        let release = package.strip_prefix(RELEASES_OF_6_1)?.strip_suffix("-amd64")?;
        Some((release.parse::<u32>().ok()?, package))
    });
    numbered.min().map(|(_, package)| package)
}

/// Indexes the modules under `root`, and gives the files of `modules` and of all that they need.
fn load_order(root: &Path, release: &str, modules: &str) -> Result<Vec<PathBuf>> {
    capture(tool("depmod").arg("--basedir").arg(root).arg(release))?;
    let mut modprobe = tool("modprobe");
    modprobe.args(["--config", "/dev/null", "--show-depends", "--all", "--set-version", release]);
    let plan = capture(modprobe.arg("--dirname").arg(root).args(modules.split_whitespace()))?;
    let mut seen = HashSet::new();
    let paths = plan.lines().filter_map(|line| line.trim_end().strip_prefix("insmod "));
    Ok(paths.filter(|path| seen.insert(*path)).map(PathBuf::from).collect())
}

fn pack_initramfs(unpacked: &Path, folder: &Path) -> Result<()> {
    let tree = folder.join("tree");
    capture(tool("cp").arg("--recursive").arg(unpacked.join("tree")).arg(&tree))?;
    fs::write(tree.join("init"), INIT)?;
    fs::set_permissions(tree.join("init"), Permissions::from_mode(0o755))?;
    let mut pack = tool("sh");
    pack.args(["-c", "find . | cpio --create --format=newc --owner=0:0 --quiet"]);
    capture(pack.current_dir(&tree).stdout(File::create(folder.join(INITRAMFS))?))?;
    Ok(fs::remove_dir_all(tree)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn releases_compare_as_numbers_and_variants_are_passed_over() {
        let ends = ["100-amd64", "47-amd64", "9-cloud-amd64", "9-amd64-unsigned", "50-amd64"];
        let packages = ends.map(|end| format!("{RELEASES_OF_6_1}{end}"));
        assert_eq!(oldest(packages.into()).unwrap(), "linux-image-6.1.0-47-amd64");
        assert_eq!(oldest(Vec::new()), None);
    }
}
