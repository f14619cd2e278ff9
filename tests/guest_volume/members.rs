//! Members that were renamed, lost, swapped, cloned or mixed up.

use tierlens_tests::{LoopDisk, json, refused, sh, stdout, tierlens};

use crate::rig::*;

#[test]
fn members_are_found_under_new_names_and_a_missing_one_is_named() {
    let mut rig = Rig::with_buffer(16, 32, "2MiB");
    fill(VOLUME);
    volume("move vol --offset 2MiB --length 1MiB --to fast");
    let data = checksum(VOLUME);
    volume("deactivate vol");
    // Each member ends up on another loop device.
    rig.slow = clone_of(&rig.slow);
    rig.fast = clone_of(&rig.fast);
    volume("activate vol");
    assert_eq!(checksum(VOLUME), data);
    volume("deactivate vol");

    refused(
        &mut with_members("activate", &rig.slow, &rig.fast),
        &[&rig.slow.path, "is the slow member"],
    );
    rig.fast = LoopDisk::new(16 * MIB);
    refused(
        &mut tierlens("volume activate vol"),
        &["fast member of vol", "missing", "2097152..3145728"],
    );
    refused(&mut rig.make("activate"), &[&rig.fast.path, "not a member"]);
    assert_eq!(json(&mut tierlens("volume list --json"))["volumes"][0]["state"], "incomplete");
    load_table("rescue", &volume("table vol --allow-missing"));
    sh("dd if=/dev/mapper/rescue of=/dev/null bs=1M count=2 iflag=direct status=none");
    sh("! dd if=/dev/mapper/rescue of=/dev/null bs=1M count=3 iflag=direct 2>&1");
}

#[test]
fn a_stale_clone_and_a_foreign_member_are_refused_by_name() {
    let mut rig = Rig::created(16, 32);
    volume("deactivate vol");
    let old = [clone_of(&rig.fast), clone_of(&rig.slow)];
    refused(&mut tierlens("volume activate vol"), &[&old[0].path, &rig.fast.path, "clones"]);
    // No extent moves in between: a write alone makes the clones stale.
    stdout(&mut rig.make("activate"));
    fill(VOLUME);
    volume("deactivate vol");
    refused(
        &mut with_members("activate", &old[0], &rig.slow),
        &[&format!("{} is a stale fast member", old[0])],
    );
    refused(
        &mut with_members("activate", &rig.fast, &old[1]),
        &[&format!("{} is a stale slow member", old[1])],
    );

    let [other_fast, other_slow] = old;
    stdout(&mut tierlens(&format!(
        "volume create other --force --fast {other_fast} --slow {other_slow}"
    )));
    refused(
        &mut with_members("activate", &rig.fast, &other_slow),
        &[&format!("{other_slow} is foreign"), "other"],
    );
    volume("deactivate other");

    rig.slow.file.as_file().set_len(31 * MIB).unwrap();
    sh(&format!("losetup --set-capacity {}", rig.slow));
    refused(&mut tierlens("volume activate vol"), &[&rig.slow.path, "shrunk"]);
    rig.slow = LoopDisk::new(32 * MIB);
    assert_eq!(sh("dmsetup ls"), "No devices found");
}
