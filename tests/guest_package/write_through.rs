//! A write-through volume under udev, whose HDD shows the same filesystem as the volume.

use tierlens_tests::{LoopDisk, sh, wait_until};

use crate::system::{PATIENCE, settle, status_of};

/// The disks arrive one by one, as at boot.
pub fn is_preferred_to_its_hdd() {
    let [fast, slow] = [16 << 20, 32 << 20].map(LoopDisk::new);
    let uuid = sh(&format!("mkfs.ext4 -q {slow}; blkid -p -s UUID -o value {slow}"));
    sh(&format!("tierlens volume adopt safe --fast {fast} --slow {slow} --mode write-through"));
    let has_agent = || status_of("safe")["agent"].is_object();
    wait_until("it has an agent", PATIENCE, has_agent);
    sh(&format!(
        "tierlens volume deactivate safe; losetup --detach {fast} {slow}; rm -r /run/tierlens/volumes/disks"
    ));
    settle();

    sh(&format!("losetup {slow} {}", slow.file.path().display()));
    wait_until("it is active with no SSD", PATIENCE, has_agent);
    settle();
    assert_eq!(sh(&format!("realpath /dev/disk/by-uuid/{uuid}")), sh("realpath /dev/mapper/safe"));
    assert!(sh(&format!("udevadm info {slow}")).contains("SYSTEMD_READY=0"));

    sh(&format!("losetup {fast} {}", fast.file.path().display()));
    wait_until("it has its SSD", PATIENCE, || has_agent() && status_of("safe")["halted"].is_null());
    // The agent starts the guard, so its sandbox must allow that.
    sh("tierlens volume move safe --length 2MiB --to fast; tierlens volume detach safe");
    settle();
    assert_eq!(sh(&format!("realpath /dev/disk/by-uuid/{uuid}")), slow.path);
}
