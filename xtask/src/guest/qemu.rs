//! QEMU, unpacked into the cache: installing it can remove other packages.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use super::config::{Guest, SlowDisk};
use super::host_files::HostFiles;
use crate::process::{capture, tool};
use crate::{apt, cache};

const PACKAGES: &[&str] = &["qemu-system-x86", "qemu-system-common", "qemu-system-data", "seabios"];
/// QEMU reuses translated code only at the same address, so with `norandmaps` a short command runs
/// about three times as fast.
const KERNEL_OPTIONS: &str = "console=ttyS0 loglevel=4 panic=-1 oops=panic mitigations=off \
    no_timer_check cryptomgr.notests norandmaps";

/// The command that boots `guest`. The job's output comes on its stdout. A slow disk that seeks is
/// served on its stdin, which must then be a socket.
pub fn command(guest: &Guest, files: &HostFiles) -> Result<Command> {
    let boot = guest.kernel.boot_files()?;
    // The cache holds only the libraries that this machine lacked, which can change.
    let starts = |root: &Path| capture(program(root).arg("--version"));
    let unpack = |root: &Path| {
        apt::unpack(&apt::with_missing_dependencies(PACKAGES)?, root)?;
        starts(root).map(drop)
    };
    let root = cache::folder("qemu", PACKAGES, |root| starts(root).is_ok(), unpack)?;

    let mut qemu = program(&root);
    for firmware in ["usr/share/qemu", "usr/share/seabios"] {
        qemu.arg("-L").arg(root.join(firmware));
    }
    qemu.args(["-nodefaults", "-no-user-config", "-no-reboot", "-display", "none"]);
    // With `-cpu max`, QEMU 7.2 has given false overflows in code that uses AVX2 and BMI2.
    qemu.args([
        "-accel",
        "tcg,thread=multi",
        "-cpu",
        "Westmere,+rdrand",
        "-smp",
        // Unless a second CPU is possible, QEMU before 8.1 drops the guest's memory barriers. A disk
        // can then lose an interrupt, and hang for good.
        &format!("{},maxcpus={}", guest.cpus, guest.cpus.max(2)),
        "-m",
        &guest.memory_mib.to_string(),
    ]);
    qemu.arg("-kernel").arg(boot.image).arg("-initrd").arg(boot.initramfs);
    qemu.args(["-append", KERNEL_OPTIONS]);
    qemu.args(["-chardev", &format!("file,id=console,path={}", value(&files.console)?)]);
    qemu.args(["-serial", "chardev:console", "-chardev", "file,id=job,path=/dev/stdout"]);
    qemu.args([
        "-device",
        "virtio-serial-pci,max_ports=2",
        "-device",
        "virtserialport,chardev=job",
    ]);
    for (tag, folder, access) in [
        ("host", Path::new("/"), ",readonly=on"),
        ("job", &files.job, ",readonly=on"),
        ("output", &files.output, ""),
    ] {
        let options = format!("security_model=none,multidevs=remap{access}");
        qemu.arg("-virtfs").arg(format!("local,path={},mount_tag={tag},{options}", value(folder)?));
    }
    let unlimited = SlowDisk::Throttled { iops: 0 };
    for (disk, kind) in files.disks.iter().zip([unlimited, guest.slow_disk, unlimited]) {
        let source = match kind {
            SlowDisk::Throttled { iops } => {
                format!("file={},cache=unsafe,throttling.iops-total={iops}", value(&disk.path())?)
            }
            SlowDisk::Seeking => "file.driver=nbd,file.server.type=fd,file.server.str=0".into(),
        };
        qemu.arg("-drive").arg(format!("if=virtio,format=raw,{source}"));
    }
    Ok(qemu)
}

fn program(root: &Path) -> Command {
    let libraries = ["usr/lib/x86_64-linux-gnu", "lib/x86_64-linux-gnu"].map(|dir| root.join(dir));
    // A guest must not outlive an xtask that was killed.
    let mut command = tool("setpriv");
    command.args(["--pdeathsig", "KILL"]).arg(root.join("usr/bin/qemu-system-x86_64"));
    command.env("QEMU_MODULE_DIR", libraries[0].join("qemu"));
    command.env("LD_LIBRARY_PATH", libraries.map(|dir| dir.into_os_string()).join(":".as_ref()));
    command
}

/// A path as the value of a QEMU option.
fn value(path: &Path) -> Result<String> {
    let text = path.to_str().with_context(|| format!("{} is not UTF-8", path.display()))?;
    Ok(text.replace(',', ",,"))
}
