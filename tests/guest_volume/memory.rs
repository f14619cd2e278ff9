//! Leaves the guest little memory, and keeps the rest in dirty pages that only the volume can clean.

use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process_group};
use tierlens_tests::{Running, output, sh, wait_until};

pub struct Pressure(Running);

fn reclaimed_pages() -> u64 {
    sh("awk '/^pgsteal_(kswapd|direct) / { n += $2 } END { print n }' /proc/vmstat")
        .parse()
        .unwrap()
}

impl Pressure {
    /// Rewrites `mib` of a file again and again, and returns once the kernel reclaims memory.
    pub fn start(file: &str, mib: u64) -> Self {
        let available: u64 = sh("awk '/MemAvailable/ { print $2 }' /proc/meminfo").parse().unwrap();
        let reclaimed_before = reclaimed_pages();
        sh(&format!(
            "mkdir -p /run/hog; mount -t tmpfs -o size=100% hog /run/hog; fallocate -l {}K /run/hog/hog",
            available - 140_000
        ));
        let script = format!(
            "while dd if=/dev/zero of={file} bs=1M count={mib} conv=notrunc status=none && cat /usr/lib/*/libc.so.6 /usr/bin/[a-f]* >/dev/null 2>&1 || true; do :; done"
        );
        let churn = Running::start(Command::new("bash").args(["-c", &script]).process_group(0));
        let pressure = Self(churn);
        wait_until("the kernel reclaims memory", 240, || {
            reclaimed_pages() > reclaimed_before + 5000
        });
        pressure
    }
}

impl Drop for Pressure {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.0.0), Signal::KILL);
        output(Command::new("umount").arg("/run/hog"));
    }
}
