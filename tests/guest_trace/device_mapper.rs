//! Recording device-mapper devices, and disks whose requests are split.

use std::process::Command;

use tierlens_tests::{json, require_guest, sh};

use crate::support::*;

const MAPPED: &str = "/dev/mapper/traced";

/// 16 MiB of /dev/vda in reversed pieces of 64 KiB, so that dm splits every larger request.
struct Mapping;

impl Mapping {
    fn new() -> Self {
        require_guest();
        let line = |n: u64| format!("{} 128 linear /dev/vda {}\n", n * 128, (255 - n) * 128);
        sh(&format!("dmsetup create traced <<END\n{}END", (0..256).map(line).collect::<String>()));
        Self
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        let _ = Command::new("dmsetup").args(["remove", "traced"]).status();
    }
}

#[test]
fn a_mapped_device_equals_fio() {
    let _mapping = Mapping::new();
    assert_recording_equals_fio(MAPPED);
}

#[test]
fn a_split_request_counts_once_above_and_in_pieces_below() {
    let (_mapping, scratch) = (Mapping::new(), Scratch::new());
    let job = format!("--filename={MAPPED} --rw=write --bs=256k");
    let (recorded, fio) = scratch.record_fio(&format!("{MAPPED} /dev/vda"), &job);
    assert_counts_equal_fio(&recorded["devices"][0], &fio);
    assert_eq!(recorded["devices"][1]["requests"], 4 * fio_requests(&fio));
    assert_eq!(recorded["devices"][1]["write_bytes"], 16 * MIB);
}

#[test]
fn a_request_held_by_a_suspend_counts_once() {
    let (_mapping, scratch) = (Mapping::new(), Scratch::new());
    let script = format!(
        "dmsetup suspend traced
        dd if=/dev/zero of={MAPPED} bs=4k count=10 oflag=direct,dsync &
        sleep 2; dmsetup resume traced; wait"
    );
    let recorded = json(scratch.record(&format!("--device {MAPPED} -- sh -c")).arg(script));
    assert_eq!(recorded["summary"]["requests"], 10);
}

#[test]
fn a_disk_that_splits_large_requests_equals_fio() {
    require_guest();
    sh("echo 32 >/sys/block/vda/queue/max_sectors_kb");
    let completed =
        || sh("read -a stat </sys/block/vda/stat; echo ${stat[4]}").parse::<u64>().unwrap();
    let (before, scratch) = (completed(), Scratch::new());
    let job = "--filename=/dev/vda --rw=write --bs=512k --size=16M";
    let (recorded, fio) = scratch.record_fio("/dev/vda", job);
    sh("echo 1280 >/sys/block/vda/queue/max_sectors_kb");
    assert_counts_equal_fio(&recorded["summary"], &fio);
    assert_eq!(completed() - before, 16 * fio_requests(&fio), "the kernel did not split");
}
