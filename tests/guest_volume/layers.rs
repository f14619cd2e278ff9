//! Files, through what people stack on a volume.

use tierlens_tests::{json, output, refused, sh, stdout, tierlens};

use crate::lvm::{lvm, prepare};
use crate::rig::*;

/// Takes away what a test has stacked, before its rig goes.
struct Stacked(Rig);

impl Stacked {
    fn new(script: &str) -> Self {
        let rig = Rig::blank(24, 256);
        stdout(rig.make("adopt").args(["--write-buffer", "0"]));
        let stacked = Self(rig);
        prepare("none");
        lvm(&format!("{{ {script}; }} 2>&1"));
        stacked
    }

    /// A file that is pinned where it really is can be read without the HDD.
    fn assert_followed(&self, file: &str) {
        sh(&format!(
            "head -c 5M /dev/urandom >/run/mnt/padding; head -c 3M /dev/urandom >{file}; sync"
        ));
        volume(&format!("pin vol --file {file}"));
        assert!(number(&status(), "/tiers/fast/pinned_bytes") <= (8 * MIB) as f64);
        let before = traffic(&self.0.slow).read_bytes;
        sh(&format!("dd if={file} of=/dev/null bs=1M iflag=direct status=none"));
        assert!(traffic(&self.0.slow).read_bytes - before < MIB / 8);
        let explained = json(&mut tierlens(&format!("explain vol {file} --json")));
        for extent in explained["extents"].as_array().unwrap() {
            assert!(
                extent["tier"] == "fast" && extent["files"].to_string().contains(file),
                "{explained:#}"
            );
        }
        let mut load = verified_load(&format!("--filename={file} --rw=randread --verify=0"));
        let frames = stdout(&mut tierlens("top vol --json --count 6"));
        assert!(load.is_alive() && frames.contains(file), "{frames}");
    }
}

impl Drop for Stacked {
    fn drop(&mut self) {
        let script = format!(
            "umount -q /run/mnt; dmsetup remove_all; losetup -j {VOLUME} -nO NAME | xargs -r losetup -d"
        );
        output(std::process::Command::new("bash").args(["-c", &script]));
    }
}

const MOUNT: &str =
    "mkfs.ext4 -q -b 4096 -E nodiscard,lazy_itable_init=0 $top; mount -m $top /run/mnt";

#[test]
fn luks_on_a_logical_volume_of_two_pieces() {
    let stacked = Stacked::new(&format!(
        "vgcreate -s 1M vg {VOLUME}; lvcreate -Zn -l 22 -n lv vg {VOLUME}:200-221; \
         lvextend -l +40 vg/lv {VOLUME}:30-69; export DM_DISABLE_UDEV=1; echo -n secret >/run/key; \
         cryptsetup -q luksFormat --pbkdf pbkdf2 --pbkdf-force-iterations 1000 --luks2-keyslots-size 1M --offset 8192 /dev/vg/lv /run/key; \
         cryptsetup open -d /run/key /dev/vg/lv plain; top=/dev/mapper/plain; {MOUNT}"
    ));
    stacked.assert_followed("/run/mnt/db");
    refused(&mut tierlens("volume pin vol --file /run/key"), &["tmpfs"]);
}

#[test]
fn a_partition() {
    let stacked = Stacked::new(&format!(
        "echo 'start=100MiB, size=40MiB' | sfdisk -q --no-reread --no-tell-kernel {VOLUME}; \
         top=$(losetup --find --show --partscan --direct-io=on {VOLUME})p1; {MOUNT}"
    ));
    stacked.assert_followed("/run/mnt/db");
}

#[test]
fn a_subvolume_of_btrfs() {
    let stacked = Stacked::new(&format!(
        "mkfs.btrfs -q --nodiscard {VOLUME}; mount -m {VOLUME} /run/mnt; btrfs subvolume create /run/mnt/sub; \
         btrfs balance start -d /run/mnt"
    ));
    stacked.assert_followed("/run/mnt/sub/db");
}

#[test]
fn a_layer_that_cannot_be_followed_is_named() {
    let _stacked = Stacked::new(&format!(
        "dmsetup create wide --table '0 65536 striped 2 128 {VOLUME} 0 {VOLUME} 65536'; top=/dev/mapper/wide; {MOUNT}; \
         head -c 1M /dev/urandom >/run/mnt/db"
    ));
    refused(
        &mut tierlens("volume pin vol --file /run/mnt/db"),
        &["/dev/mapper/wide", "dm-striped"],
    );
    assert!(stdout(&mut tierlens("explain vol 0")).contains("dm-striped"));
}
