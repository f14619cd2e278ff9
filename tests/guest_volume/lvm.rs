//! Real lvm2: tiering a logical volume with pvmove, and volumes above and below LVM.

use std::process::{Command, Stdio};

use rustix::process::Signal;
use serde_json::Value;
use tierlens_tests::{Running, refused, sh, stdout, tierlens, wait_until};

use crate::rig::*;

pub const SETTINGS: &str = "/run/lvm-settings";

/// Runs a script whose LVM commands work without udev and keep their files in /run.
pub fn lvm(script: &str) -> String {
    sh(&format!("export LVM_SYSTEM_DIR={SETTINGS} LVM_SUPPRESS_FD_WARNINGS=1; {script}"))
}

/// `hidden` is a disk that LVM must see only through the device mapped over it.
pub fn prepare(hidden: &str) {
    std::fs::create_dir_all(SETTINGS).unwrap();
    let activation = "activation { udev_sync = 0 udev_rules = 0 monitoring = 0 }";
    let devices = format!(
        r#"devices {{ obtain_device_list_from_udev = 0 hints = "none" filter = ["r|^{hidden}$|"] }}"#
    );
    let no_checkers = r#"global { thin_check_executable = "" cache_check_executable = "" }"#;
    std::fs::write(
        format!("{SETTINGS}/lvm.conf"),
        format!("{activation}\n{devices}\n{no_checkers}\n"),
    )
    .unwrap();
}

/// The group `vg`, with `data` on the slow disk between two other volumes. The fast disk can fail.
pub fn group() -> Rig {
    let rig = Rig::blank(33, 129);
    prepare(&rig.fast.path);
    load_table("fast", &format!("0 67584 linear {} 0", rig.fast));
    lvm(&format!(
        "vgcreate -q -s 1M vg {0} /dev/mapper/fast; lvcreate -q -n before -L 4M vg {0}; lvcreate -q -n data -L 64M vg {0}; \
         lvcreate -q -n other -L 8M vg /dev/mapper/fast",
        rig.slow
    ));
    rig
}

fn run(volume: &str) -> Command {
    let mut command = tierlens(&format!(
        "run --lvm vg/{volume} --fast /dev/mapper/fast --cycle 1s --state-dir /run/state"
    ));
    command.env("LVM_SYSTEM_DIR", SETTINGS);
    command
}

pub fn start(options: &str) -> Running {
    listening(run("data").args(options.split_whitespace()), "vg-data")
}

fn lv_status() -> Value {
    std::thread::sleep(std::time::Duration::from_millis(500));
    status_of("vg/data")
}

fn wait_for_fast(fio: &mut Running) {
    wait_until("the load is on the fast tier", 300, || {
        assert!(fio.is_alive(), "fio failed");
        let status = lv_status();
        status["agent"]["fast_share"].as_f64() > Some(0.97) && status["agent"]["pending"] == 0
    });
}

fn is_moving() -> bool {
    mapper_attributes("name").iter().any(|name| name.contains("pvmove"))
}

#[test]
fn a_mounted_volume_is_tiered_through_a_kill_and_a_resize() {
    let _rig = group();
    lvm(
        "mkfs.ext4 -q /dev/vg/data; mkdir -p /run/mnt; mount /dev/vg/data /run/mnt; fallocate -l 32M /run/mnt/big",
    );
    let others = || lvm("lvs --noheadings -o lv_name,seg_pe_ranges vg/before vg/other");
    let others_before = others();
    let mut fio = verified_load("--filename=/run/mnt/big --size=8M");

    // With the first agent dead, its pvmove is left for the second.
    let agent = start("--fast-size 12MiB");
    wait_until("a pvmove begins", 120, is_moving);
    agent.stop(Signal::KILL);
    let agent = start("--fast-size 12MiB");
    wait_for_fast(&mut fio);
    fio.stop(Signal::KILL);
    refused(&mut tierlens("volume check vg/data"), &["volume of LVM"]);
    assert!(stdout(&mut tierlens("explain vg/data /run/mnt/big")).contains("fast tier, hot"));

    // The fast tier has no room for both ranges.
    lvm("lvextend -q -L +16M vg/data $(pvs --noheadings -o pv_name | grep loop)");
    let mut fio = verified_load("--filename=/dev/vg/data --offset=68M --size=8M");
    wait_until("the new size is seen", 60, || {
        number(&lv_status(), "/size_bytes") == (80 * MIB) as f64
    });
    wait_until("the new load is seen", 60, || {
        lv_status()["agent"]["fast_share"].as_f64().is_some_and(|share| share < 0.9)
    });
    wait_for_fast(&mut fio);
    assert!(number(&lv_status(), "/tiers/fast/used_bytes") <= (12 * MIB) as f64);
    fio.stop(Signal::KILL);
    assert!(agent.stop(Signal::TERM).success() && !is_moving() && !anything_suspended());
    assert_eq!(others(), others_before);
    lvm("vgck vg; umount /run/mnt; e2fsck -fn /dev/vg/data 2>&1");
}

#[test]
fn the_admins_own_moves_are_left_alone() {
    let rig = group();
    for (volume, says) in
        [("before", "another pvmove is using"), ("data", "another pvmove is moving")]
    {
        let script = format!(
            "LVM_SYSTEM_DIR={SETTINGS} exec pvmove --atomic -i +600 -n {volume} {}:2-5 /dev/mapper/fast",
            rig.slow
        );
        let admin =
            Running::start(Command::new("bash").args(["-c", &script]).stdout(Stdio::null()));
        wait_until("the admin's move begins", 60, is_moving);
        lvm("vgs vg");
        let agent = start("");
        let fio = verified_load("--filename=/dev/vg/data --offset=32M --size=2M");
        wait_until("the agent says why it waits", 120, || {
            lv_status()["agent"].to_string().contains(says)
        });
        fio.stop(Signal::KILL);
        assert!(agent.stop(Signal::TERM).success() && is_moving());
        admin.stop(Signal::KILL);
        lvm("pvmove --abort");
    }
}

/// docs/guide/lvm.md rests on the second half.
#[test]
fn a_failing_destination_loses_data_under_plain_pvmove_but_not_under_the_agent() {
    let rig = group();
    fill("/dev/mapper/vg-data");
    let data = checksum("/dev/mapper/vg-data");
    let fast = &rig.fast;
    // LVM's own metadata, in the first MiB, stays sound.
    load_table("fast", &format!("0 2048 linear {fast} 0\n2048 65536 error"));
    let agent = start("");
    let read = "--name=read --thread --filename=/dev/vg/data --size=4M --direct=1 --rw=randread --time_based --runtime=600 --rate_iops=200";
    let fio =
        Running::start(Command::new("fio").args(read.split_whitespace()).stdout(Stdio::null()));
    wait_until("the move is abandoned", 180, || lv_status()["agent"]["last_error"].is_string());
    assert!(
        number(&lv_status(), "/moves/failed") > 0.0
            && number(&lv_status(), "/moves/completed") == 0.0
    );
    fio.stop(Signal::KILL);
    assert!(agent.stop(Signal::TERM).success() && !is_moving());
    assert_eq!(checksum("/dev/mapper/vg-data"), data);

    lvm(&format!("pvmove -q -i 1 -n data {}:4-7 /dev/mapper/fast 2>&1", rig.slow));
    load_table("fast", &format!("0 67584 linear {fast} 0"));
    assert_ne!(checksum("/dev/mapper/vg-data"), data, "this pvmove noticed the failure");
}

#[test]
fn other_kinds_of_volume_are_refused_by_name() {
    let _rig = group();
    lvm("exec 2>&1
         lvcreate -q -y --nosync -n raid --type raid1 -m 1 -L 2M vg
         lvcreate -q -y -n thin -V 4M -T vg/pool -L 4M
         lvcreate -q -y -n cached -L 4M vg
         lvcreate -q -y --type cache -n cache -L 4M vg/cached
         lvcreate -q -y -s -n snap -L 1M vg/before
         lvchange -an vg/data");
    for (volume, kind) in [
        ("thin", "thin"),
        ("raid", "RAID"),
        ("cached", "cached"),
        ("before", "snapshotted"),
        ("data", "not active"),
    ] {
        refused(&mut run(volume), &[&format!("vg/{volume} is {kind}")]);
    }
    refused(&mut run("none"), &["vg/none"]);
}

#[test]
fn logical_volumes_serve_as_members_and_a_volume_as_a_physical_one() {
    let _rig = group();
    stdout(with_members("create", "/dev/vg/other", "/dev/vg/data").arg("--force"));
    lvm(&format!("vgcreate -q -s 1M upper {VOLUME}; lvcreate -q -n top -L 16M upper"));
    fill("/dev/upper/top");
    let data = checksum("/dev/upper/top");
    volume("move vol --length 3MiB --to fast");
    refused(&mut tierlens("volume deactivate vol"), &["held by /dev/mapper/upper-top"]);
    lvm("vgchange -q -an upper");
    volume("deactivate vol");
    volume("activate vol");
    lvm("vgchange -q -ay upper; vgck upper");
    assert_eq!(checksum("/dev/upper/top"), data);
}

#[test]
fn an_unreadable_extent_of_a_logical_volume_stays_and_a_suspend_holds() {
    let rig = group();
    let first: u64 =
        lvm("pvs --noheadings --units s --nosuffix -o pe_start /dev/mapper/fast").parse().unwrap();
    lvm(&format!("pvmove -q -i 0 -n data {}:4-5 /dev/mapper/fast:8-9", rig.slow));
    // The last block of extent 1 of `data`.
    let (fast, end) = (&rig.fast, first + 10 * 2048);
    load_table(
        "fast",
        &format!(
            "0 {0} linear {fast} 0\n{0} 8 error\n{end} {1} linear {fast} {end}",
            end - 8,
            67584 - end
        ),
    );
    std::fs::write("/run/pins.toml", "[[volume.vg-data.pin]]\nlength = '2MiB'\ntier = 'slow'")
        .unwrap();

    sh("dmsetup suspend vg-data");
    let agent = start("--config /run/pins.toml");
    wait_until("cycles pass", 60, || number(&lv_status(), "/agent/cycles") > 2.0);
    assert!(anything_suspended() && !is_moving());
    sh("dmsetup resume vg-data");

    crate::bad_sectors::while_reading("/dev/vg/data", MIB, || {
        wait_until("extent 0 has moved", 120, || number(&lv_status(), "/moves/completed") == 1.0);
    });
    assert_eq!(number(&lv_status(), "/stuck_extents/0/extent"), 1.0);
    assert!(agent.stop(Signal::TERM).success());
}
