//! Looking at the guest's units and its volume, whose name has a hyphen for systemd to trip on.

use std::process::Command;

use serde_json::Value;
use tierlens_tests::{output, require_guest, sh, tierlens, wait_until};

pub const AGENT: &str = "tierlens@my-data.service";
pub const PATIENCE: u64 = 120;

/// Shows the journal if its test fails.
pub struct Journal;

impl Journal {
    pub fn on_failure() -> Self {
        require_guest();
        Self
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let journal = output(Command::new("journalctl").args(["--lines=80", "--no-hostname"]));
            println!("{}", String::from_utf8_lossy(&journal.stdout));
        }
    }
}

pub fn property(unit: &str, name: &str) -> String {
    sh(&format!("systemctl show --value --property={name} {unit}"))
}

pub fn status() -> Value {
    status_of("my-data")
}

/// Null while the volume can't be asked.
pub fn status_of(volume: &str) -> Value {
    let answer = output(tierlens("status --json").arg(volume));
    serde_json::from_slice(&answer.stdout).unwrap_or_default()
}

/// Waits until the unit's process answers for the volume, and gives its id.
#[track_caller]
pub fn wait_for_agent() -> String {
    let mut pid = String::new();
    wait_until("the unit's agent answers", PATIENCE, || {
        pid = property(AGENT, "MainPID");
        pid != "0" && status()["agent"]["pid"].as_u64() == pid.parse().ok()
    });
    pid
}

/// Lets udev, and then systemd, finish what they were asked.
pub fn settle() {
    sh("udevadm settle");
    wait_until("systemd is idle", PATIENCE, || sh("systemctl list-jobs --no-legend").is_empty());
}
