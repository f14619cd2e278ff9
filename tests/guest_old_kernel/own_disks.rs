//! A volume on the guest's own disks, which outlast its boots.

use tierlens_tests::{require_guest, sh};

use crate::rig::status_of;

/// Activates and mounts the volume, and gives the state of its buffer.
pub fn mount() -> String {
    require_guest();
    sh("tierlens volume activate kept; mkdir -p /run/kept; mount /dev/mapper/kept /run/kept");
    status_of("kept")["write_buffer"]["state"].as_str().unwrap().into()
}

/// Each file holds its own name, over and over.
fn content(name: &str) -> String {
    format!("<(yes {name} | head -c 256K)")
}

pub fn write_and_fsync(name: &str) {
    sh(&format!("dd if={} of=/run/kept/{name} bs=64k conv=fsync status=none", content(name)));
}

#[track_caller]
pub fn assert_whole(name: &str) {
    sh(&format!("cmp {} /run/kept/{name}", content(name)));
}
