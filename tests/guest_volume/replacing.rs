//! `volume replace`, and another HDD by way of md and LVM.

use tierlens_tests::{LoopDisk, json, refused, sh, stdout, tierlens, wait_until};

use crate::lvm::{lvm, prepare};
use crate::power_cuts::filled;
use crate::recording::{LOGGED_NEW, Recording};
use crate::rig::*;
use crate::stepper::{Stage, run_to, run_to_stage};
use crate::writer::{Ledger, Writer};

fn replace(disk: impl std::fmt::Display) -> std::process::Command {
    tierlens(&format!("volume replace vol --fast {disk}"))
}

fn busy_file_heat() -> f64 {
    let explained = json(&mut tierlens("explain vol /run/mnt/still --json --no-files"));
    number(&explained, "/extents/0/requests/rr")
}

#[test]
fn a_mounted_volume_moves_to_a_larger_ssd_and_a_smaller_with_its_heat_and_pins() {
    for verb in ["create", "adopt"] {
        let [larger, smaller, tiny] = [30 << 10, 18, 4].map(|mib| LoopDisk::new(mib * MIB));
        let rig = Rig::blank(20, 32);
        stdout(rig.make(verb).args(["--write-buffer", "4MiB"]));
        mount_new_filesystem(VOLUME);
        let (agent, load) = (start_agent(""), verified_load("--filename=/run/mnt/busy"));
        volume("pin vol --file /run/mnt/busy");
        sh("fio --name=heat --filename=/run/mnt/still --rw=randread --direct=1 --number_ios=400");
        wait_until("the file has heat", 60, || busy_file_heat() > 20.0);
        let (before, pins) = (shape(), status()["pins"].clone());

        refused(&mut replace(&tiny), &["use a larger device"]);
        refused(&mut replace(&rig.slow), &["in use"]);
        sh("truncate -s 30M /run/mnt/image");
        let inside = sh("losetup --find --show /run/mnt/image");
        refused(&mut replace(&inside), &["stored on vol itself"]);
        sh(&format!("losetup --detach {inside}"));
        sh(&format!("mkswap -q {larger}"));
        refused(&mut replace(&larger), &["holds data", "--force"]);
        let clone = clone_of(&rig.fast);
        for (old, new) in [(&rig.fast, &larger), (&larger, &smaller)] {
            let log = log_of(replace(new).arg("--force"));
            assert!(log.contains("moved") && log.contains("can be removed"), "{log}");
            let now = status();
            assert_eq!(now["tiers"]["fast"]["device"], new.path);
            assert!(
                number(&now, "/tiers/fast/capacity_bytes")
                    > 0.8 * size(new).min(size(&rig.slow)) as f64,
                "{now:#}"
            );
            assert_eq!((shape(), &now["pins"]), (before.clone(), &pins));
            assert!(is_on(new, number(&pins, "/0/offset_bytes") as u64));
            assert!(busy_file_heat() > 10.0 && signatures(old).is_empty());
            refused(&mut tierlens(&format!("volume probe {old}")), &["no member"]);
            volume("check vol");
        }
        stop_agent(agent);
        check_filesystem(load, || {
            volume("deactivate vol");
            refused(&mut tierlens(&format!("volume activate vol --fast {clone}")), &["replaced"]);
            volume("activate vol");
            VOLUME.into()
        });
        clean_up();
    }
}

#[test]
fn a_kill_at_each_step_leaves_io_running_and_the_same_command_resumes() {
    kill_at_steps(17);
}

/// Its one table names an SSD only while an extent is on it.
#[test]
fn a_kill_at_each_step_is_resumed_on_a_volume_with_no_gate() {
    let _lacking = Lacking::target("switch");
    kill_at_steps(11);
}

fn kill_at_steps(sample: usize) {
    let rig = Rig::blank(6, 8);
    let ledger = Ledger::fill(&rig.slow.path, 8 * MIB);
    stdout(rig.make("adopt").args(["--extent-size", "256KiB", "--write-buffer", "512KiB"]));
    let (other, writer) = (LoopDisk::new(7 * MIB), Writer::start(ledger, 0..8 * MIB, true));
    for (turn, step) in (0..).step_by(stride(sample)).enumerate() {
        let new = [&other, &rig.fast][turn % 2];
        let was_killed = run_to(replace(new).arg("--force"), step, || false).is_some();
        assert!(!anything_suspended(), "step {step}");
        writer.wait_for_progress();
        stdout(replace(new).arg("--force"));
        assert!(is_on(new, 0), "step {step}");
        if !was_killed {
            assert!(step > 20, "{step}");
            break;
        }
    }
    let (ledger, errors) = writer.stop();
    assert_eq!(errors, 0);
    volume("check vol");
    ledger.verify(VOLUME, "after the kills");
    clean_up();
}

#[test]
fn a_replace_that_was_cut_short_shows_survives_a_restart_and_can_be_undone() {
    let (rig, ledger) = filled("0");
    let new = LoopDisk::new(8 * MIB);
    volume("activate vol");
    run_to_stage(&mut replace(&new), Stage::RemoveHelper, || false);
    let clone = clone_of(&new);
    volume("deactivate vol");
    refused(&mut tierlens(&format!("volume activate vol --fast {clone}")), &["stale"]);
    drop(clone);
    volume("activate vol");
    assert!(status()["halted"].as_str().unwrap().contains("two SSDs"));
    refused(&mut tierlens("volume move vol --length 1MiB --to fast"), &["replace"]);
    ledger.verify(VOLUME, "on two SSDs");
    volume("deactivate vol");
    load_table("rescued", &volume("table vol --allow-missing"));
    ledger.verify("/dev/mapper/rescued", "by the table for a rescue");
    sh("dmsetup remove --retry rescued");
    stdout(&mut replace(&rig.fast));
    drop(new);
    volume("activate vol");
    volume("check vol");
    ledger.verify(VOLUME, "back on the first SSD");
}

#[test]
fn a_power_cut_at_each_step_loses_nothing_durable() {
    let (rig, ledger) = filled("1MiB");
    let (new, all) = (LoopDisk::new(7 * MIB), 0..ledger.size());
    let mut recording = Recording::with_new_ssd(&rig, Some(&new), VOLUME, ledger);
    volume("activate vol");
    recording.run(&format!("volume replace vol --fast {LOGGED_NEW}"), Some(all));
    let verdict = recording.replay_with(8, |ledger, verdict| {
        volume("activate vol");
        if verdict.checked % 3 == 1 {
            stdout(&mut replace(&new));
        }
        let found = ledger.check(VOLUME);
        sh("dmsetup remove_all");
        found
    });
    verdict.assert_sound(8);
}

/// As docs/guide/changing-disks.md has it.
#[test]
fn the_hdd_is_replaced_by_a_larger_one_through_md_or_lvm_beneath_it() {
    prepare("none");
    let (new, rig) = (LoopDisk::new(48 * MIB), Rig::blank(12, 24));
    let old = &rig.slow;
    let by_md = (
        "/dev/md7",
        format!("mdadm --create /dev/md7 --run --level=1 --raid-devices=1 --force {old}"),
        format!(
            "mdadm --grow /dev/md7 --raid-devices=2 --add {new}; mdadm --wait /dev/md7 || true; \
             mdadm /dev/md7 --fail {old}; mdadm /dev/md7 --remove {old}; \
             mdadm --grow /dev/md7 --raid-devices=1 --force; mdadm --grow /dev/md7 --size=max"
        ),
        "mdadm --stop /dev/md7".to_owned(),
    );
    let by_lvm = (
        "/dev/mapper/vg-hdd",
        format!("vgcreate -s 1M vg {old}; lvcreate -Zn -l 100%FREE -n hdd vg"),
        format!(
            "vgextend vg {new}; pvmove -i 1 {old} {new}; vgreduce vg {old}; lvextend -l +100%FREE vg/hdd"
        ),
        "true".to_owned(),
    );
    for (slow, make, change, end) in [by_md, by_lvm] {
        lvm(&format!(
            "blkdiscard -f {old}; blkdiscard -f {new}; blkdiscard -f {}; {make} 2>&1",
            rig.fast
        ));
        let ledger = Ledger::fill(slow, 16 * MIB);
        stdout(&mut with_members("adopt", &rig.fast, slow));
        let writer = Writer::start(ledger, 0..16 * MIB, true);
        lvm(&format!("{{ {change}; }} 2>&1; blkdiscard -f {old}"));
        volume("grow vol");
        let (ledger, errors) = writer.stop();
        reactivate();
        assert!(errors == 0 && size(VOLUME) > 40 * MIB);
        ledger.verify(VOLUME, slow);
        clean_up();
        sh(&format!("{end} 2>&1"));
    }
}
