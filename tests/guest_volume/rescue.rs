//! Lost labels and a dead SSD. The steps of docs/guide/rescue.md are taken from the page itself.

use std::process::Command;

use tierlens_tests::markdown::{Page, checkout};
use tierlens_tests::{LoopDisk, refused, sh, stdout, tierlens};

use crate::rig::*;

const LOST_LABEL: &str = "Another tool has overwritten a member's label";
const SAVE_ENDS: &str = "Save the ends beforehand";
const BAD_BUFFER: &str = "The write buffer can't be read";
const DEAD_SSD: &str = "Read what is left";

/// Runs a section's commands for our disks, and gives what they print and log.
#[track_caller]
fn follow(section: &str, rig: &Rig) -> String {
    let page = Page::read(&checkout().join("docs/guide/rescue.md"));
    let lines = page.commands.iter().filter(|line| line.heading == section);
    let script = lines.map(|line| line.text.as_str()).collect::<Vec<_>>().join("\n");
    assert!(!script.is_empty(), "the page has no commands under {section:?}");
    let script = script.replace("/dev/SSD", &rig.fast.path).replace("/dev/HDD", &rig.slow.path);
    sh(&format!("exec 2>&1; cd /run/tmp\n{}", script.replace("sudo ", "")))
}

fn make(verb: &str, rig: &Rig) -> String {
    log_of(&mut tierlens(&format!("volume {verb} data --fast {} --slow {}", rig.fast, rig.slow)))
}

fn relabel(fast: &LoopDisk, slow: &LoopDisk) -> Command {
    let mut command = with_members("check", fast, slow);
    command.args(["--repair", "--force"]);
    command
}

/// Zeroes the start of a device.
fn wipe(disk: &LoopDisk, kib: u64) {
    sh(&format!("dd if=/dev/zero of={disk} bs={kib}K count=1 oflag=direct status=none"));
}

#[test]
fn either_member_is_relabelled_as_the_page_says() {
    for verb in ["create", "adopt"] {
        let rig = Rig::blank(12, 16);
        make(verb, &rig);
        fill("/dev/mapper/data");
        volume("move data --offset 3MiB --length 2MiB --to fast");
        let data = checksum("/dev/mapper/data");
        let comes_back = |words: &str| {
            refused(&mut tierlens("volume activate data"), &["missing", "--repair --force"]);
            let said = follow(LOST_LABEL, &rig);
            assert!(said.contains("had no label") && said.contains(words), "{verb}: {said}");
            assert_eq!(checksum("/dev/mapper/data"), data);
            volume("deactivate data");
        };
        volume("deactivate data");
        sh(&format!("echo 'label: gpt' | sfdisk -q {} 2>&1", rig.slow));
        comes_back("partition table (gpt)");
        assert!(!sh(&format!("wipefs {}", rig.slow)).contains("gpt"));
        wipe(&rig.fast, 1024);
        comes_back("had lost its records");
    }
}

#[test]
fn a_filesystem_that_took_the_metadata_is_said_to_have_taken_data_too() {
    let rig = Rig::blank(12, 24);
    sh(&format!("mkfs.ext4 -q -b 1024 {}", rig.slow));
    // Making a buffer would put records in the second area too, which e2fsck does not reach.
    stdout(rig.make("adopt").args(["--write-buffer", "0"]));
    volume("deactivate vol");
    // It finds a spare superblock, and rebuilds the start of the disk from it.
    sh(&format!("e2fsck -y -b 8193 {} 2>&1 || true", rig.slow));
    refused(&mut tierlens("volume activate vol"), &["--repair --force"]);
    let said = log_of(&mut relabel(&rig.fast, &rig.slow));
    assert_eq!(signatures(&rig.slow), MEMBER_SIGNATURE);
    assert!(said.contains("type ext4") && said.contains("probably overwritten"), "{said}");
    volume("activate vol");
    assert_eq!(sh(&format!("blkid -p -s TYPE -o value {VOLUME}")), "ext4");
}

#[test]
fn a_wrong_device_is_not_relabelled() {
    let rig = Rig::created(12, 12);
    fill(VOLUME);
    volume("deactivate vol");
    let outdated = clone_of(&rig.slow);
    stdout(&mut rig.make("activate"));
    volume("deactivate vol");
    let is_refused = |wrong: &LoopDisk, words: &str| {
        let before = [checksum(&rig.fast), checksum(wrong)];
        refused(&mut relabel(&rig.fast, wrong), &[&wrong.path, words]);
        assert_eq!([checksum(&rig.fast), checksum(wrong)], before);
    };
    is_refused(&LoopDisk::new(12 * MIB), "nothing on it bears the volume's UUID");
    is_refused(&LoopDisk::new(8 * MIB), "its size");
    wipe(&outdated, 8);
    is_refused(&outdated, "stale");
    wipe(&outdated, 1024);
    is_refused(&outdated, "outdated copy");
    let twin = clone_of(&rig.fast);
    wipe(&twin, 8);
    is_refused(&twin, "a copy of the fast member");
    // A member that no recent release has activated has no tag.
    sh(&format!("dd if=/dev/zero of={twin} bs=1M seek=11 count=1 oflag=direct status=none"));
    is_refused(&twin, "a copy of the fast member");

    wipe(&rig.slow, 8);
    refused(&mut relabel(&rig.slow, &rig.fast), &["is the fast member"]);
    refused(rig.make("check").arg("--repair"), &["no tierlens label", "--force"]);
    wipe(&rig.fast, 8);
    refused(&mut relabel(&rig.fast, &rig.slow), &["neither", "restore"]);
}

#[test]
fn a_buffer_with_a_bad_block_is_gone_around_as_the_page_says() {
    let rig = Rig::blank(12, 16);
    let fast = &rig.fast;
    load_table("fast", &format!("0 24576 linear {fast} 0"));
    volume(&format!("adopt data --fast /dev/mapper/fast --slow {}", rig.slow));
    sh("for block in 1000 2000; do
            dd if=/dev/urandom of=/dev/mapper/data bs=4k seek=$block count=1 oflag=direct conv=fsync status=none
        done");
    let (mut expected, lost) =
        (std::fs::read("/dev/mapper/data").unwrap(), 2000 * 4096..2001 * 4096);
    expected[lost.clone()].fill(0);
    volume("deactivate data");
    let table = volume("table data");
    let copy = table.lines().find_map(|line| line.strip_prefix("16000 8 linear /dev/mapper/fast "));
    let bad: u64 = copy.unwrap_or_else(|| panic!("{table}")).parse().unwrap();
    let (rest, len) = (bad + 8, 24576 - bad - 8);
    load_table(
        "fast",
        &format!("0 {bad} linear {fast} 0\n{bad} 8 error\n{rest} {len} linear {fast} {rest}"),
    );

    let said = follow(BAD_BUFFER, &rig);
    assert!(said.contains(&format!("{lost:?}")) && said.contains("stale"), "{said}");
    assert!(std::fs::read("/dev/mapper/data").unwrap() == expected);
}

/// Detaches the loop device that the page leaves over the backup.
struct Backup;

impl Drop for Backup {
    fn drop(&mut self) {
        clean_up();
        sh("cd /run/tmp; losetup -nO NAME -j data.backup | xargs -r losetup -d; rm -f data.*");
    }
}

#[test]
fn the_files_of_an_adopted_disk_outlive_its_ssd_as_the_page_says() {
    let (mut rig, _backup) = (Rig::blank(12, 24), Backup);
    let kept = sh(&format!(
        "mkfs.ext4 -q -b 4096 {0}; mkdir -p /run/mnt; mount {0} /run/mnt
         head -c 1M /dev/urandom | tee /run/mnt/kept | cksum; umount /run/mnt",
        rig.slow
    ));
    let said = make("adopt", &rig);
    assert!(said.contains("only on") && said.contains("volume backup data"), "{said}");
    let agent = listening(&mut tierlens("run data --dry-run"), "data");
    follow(SAVE_ENDS, &rig);
    drop(agent);
    volume("move data --offset 20MiB --length 1MiB --to fast");
    let mut expected = std::fs::read("/dev/mapper/data").unwrap();
    expected[20 * MIB as usize..21 * MIB as usize].fill(0);
    // This reaches only the buffer, so the HDD keeps what it had there.
    sh(
        "dd if=/dev/urandom of=/dev/mapper/data bs=4k seek=4600 count=1 oflag=direct conv=fsync status=none",
    );
    volume("deactivate data");

    // The metadata in such a backup restores like any other.
    refused(&mut tierlens("volume restore data /run/tmp/data.backup"), &["stale"]);
    rig.fast = LoopDisk::new(MIB);
    let said = follow(DEAD_SSD, &rig);
    assert!(said.contains("buffer") && said.contains("stale"), "{said}");
    assert!(std::fs::read("/run/tmp/data.img").unwrap() == expected);
    let read = sh("mount -o loop,ro /run/tmp/data.img /run/mnt; cksum </run/mnt/kept");
    assert_eq!(read, kept);
}
