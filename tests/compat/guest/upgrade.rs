//! A volume that 7bcbb22 activated gains the gate and a write buffer while it is in use, and that
//! release then refuses it.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::process::Command;

use tierlens_tests::{output, refused, sh, stdout, tierlens, wait_until};

use super::release::Release;
use super::volumes::Stored;
use crate::faults::set_health;
use crate::memory::Pressure;
use crate::recording::{LOGGED, Recording};
use crate::rig::*;
use crate::stepper::{self, run_to};
use crate::writer::{Ledger, Writer};

const FILE: &str = "/run/mnt/file";
const UPGRADE: [&str; 2] = ["volume activate vol", "volume set vol --write-buffer 1MiB"];

fn release() -> Release {
    let mut all = Release::all().into_iter();
    all.find(|release| release.folder.ends_with("7bcbb22")).expect("the files of 7bcbb22")
}

/// That release's own binary, if `TIERLENS_7BCBB22` names one.
fn old_binary(args: &str) -> Option<Command> {
    let mut command = Command::new(std::env::var_os("TIERLENS_7BCBB22")?);
    command.args(args.split(' '));
    Some(command)
}

fn activate_as_of_old(stored: &Stored, [fast, slow]: [&str; 2]) {
    match old_binary(&format!("volume activate vol --fast {fast} --slow {slow}")) {
        Some(mut activate) => drop(stdout(&mut activate)),
        None => stored.activate_as_the_release_did([fast, slow]),
    }
    assert!(!has_gate());
}

/// Puts ext4 on the volume, with one file that lies on both tiers, and leaves it inactive.
fn format(stored: &Stored) -> Ledger {
    activate_as_of_old(stored, stored.rig.paths());
    sh(&format!(
        "mkfs.ext4 -qF -E nodiscard,lazy_itable_init=0 {VOLUME} 10M
         mkdir -p /run/mnt; mount {VOLUME} /run/mnt; touch {FILE}"
    ));
    let ledger = Ledger::fill(FILE, 6 * MIB);
    sh("umount /run/mnt; dmsetup remove_all");
    ledger
}

#[test]
fn a_power_cut_while_it_is_mounted_loses_nothing_durable() {
    let release = release();
    let stored = Stored::attach(&release, "adopted");
    let ledger = format(&stored);
    let mut recording = Recording::start(&stored.rig, FILE, ledger);
    activate_as_of_old(&stored, LOGGED);
    sh(&format!("mount {VOLUME} /run/mnt"));
    let before = shape();
    for command in UPGRADE {
        recording.run(command, Some(0..6 * MIB));
        assert!(has_gate() && shape() == before);
    }
    recording.ledger.dirty_the_buffer(FILE);
    recording.cut("with a dirty buffer".into(), false);
    recording.ledger.verify(FILE, "after the upgrade");
    recording.assert_nothing_lost(10);
}

/// The adopted volume was one table, and the created one had segments.
#[test]
fn a_kill_at_each_step_of_gaining_the_gate_leaves_io_running_and_is_recovered() {
    let release = release();
    for (first, kind) in ["adopted", "created"].into_iter().enumerate() {
        let stored = Stored::attach(&release, kind);
        let (mut ledger, mut kills) = (format(&stored), 0);
        for step in (first % stride(3)..).step_by(stride(3)) {
            activate_as_of_old(&stored, stored.rig.paths());
            sh(&format!("mount {VOLUME} /run/mnt"));
            let (before, when) = (shape(), format!("step {step} on the {kind} volume"));
            let writer = Writer::on(FILE, ledger, 0..6 * MIB, true);
            let killed = run_to(&mut tierlens(UPGRADE[0]), step, || false).is_some();
            assert!(!anything_suspended(), "{when}");
            writer.wait_for_progress();
            volume("activate vol");
            volume("check vol");
            let errors;
            (ledger, errors) = writer.stop();
            assert_eq!((errors, has_gate(), shape()), (0, true, before), "{when}");
            ledger.verify(FILE, &when);
            sh("umount /run/mnt");
            volume("deactivate vol");
            assert_eq!(mapper_attributes("name"), [""; 0], "{when}");
            if !killed {
                break;
            }
            kills += 1;
        }
        assert!(kills >= 9 / stride(3), "{kills}");
    }
}

#[test]
fn a_kill_at_each_step_of_gaining_a_buffer_is_recovered() {
    let release = release();
    let mut kills = 0;
    for step in (0..).step_by(stride(4)) {
        let stored = Stored::attach(&release, "adopted");
        volume("activate vol");
        let user = File::open(VOLUME).unwrap();
        if run_to(&mut tierlens(UPGRADE[1]), step, || false).is_none() {
            break;
        }
        kills += 1;
        assert!(!anything_suspended(), "step {step}");
        stdout(&mut tierlens(UPGRADE[1]));
        assert!(cache().is_some(), "step {step}");
        volume("check vol");
        drop(user);
        reactivate();
        stored.assert_data_on(VOLUME);
    }
    assert!(kills >= 8 / stride(4), "{kills}");
}

#[test]
fn a_member_that_fails_at_any_step_costs_no_data() {
    let (release, members) = (release(), ["/dev/mapper/fast", "/dev/mapper/slow"]);
    for (first, member) in ["fast", "slow"].into_iter().enumerate() {
        let mut stopped = 0;
        for at in (first * 3 % stride(6)..).step_by(stride(6)) {
            let stored = Stored::attach(&release, "adopted");
            ["fast", "slow"].into_iter().for_each(|tier| set_health(&stored.rig, tier, true));
            activate_as_of_old(&stored, members);
            let (user, mut steps) = (File::open(VOLUME).unwrap(), 0);
            let succeeded = UPGRADE.into_iter().all(|command| {
                let fail_at_the_step = |_: &_| {
                    if steps == at {
                        set_health(&stored.rig, member, false);
                    }
                    steps += 1;
                    true
                };
                stepper::run(&mut tierlens(command), fail_at_the_step).success()
            });
            if steps <= at {
                assert!(succeeded);
                break;
            }
            stopped += usize::from(!succeeded);
            set_health(&stored.rig, member, true);
            assert!(!anything_suspended(), "{member} failing at step {at}");
            drop(user);
            reactivate();
            stdout(&mut tierlens(UPGRADE[1]));
            assert!(has_gate() && cache().is_some(), "{member} failing at step {at}");
            volume("check vol --repair");
            stored.assert_data_on(VOLUME);
        }
        assert!(stopped >= 2, "{stopped}");
    }
}

#[test]
fn it_goes_through_while_memory_is_short() {
    let release = release();
    let stored = Stored::attach(&release, "adopted");
    let ledger = format(&stored);
    activate_as_of_old(&stored, stored.rig.paths());
    sh(&format!("mount {VOLUME} /run/mnt"));
    let writer = Writer::on(FILE, ledger, 0..6 * MIB, true);
    let pressure = Pressure::start("/run/mnt/dirty", 1);
    UPGRADE.into_iter().for_each(|command| drop(stdout(&mut tierlens(command))));
    writer.wait_for_progress();
    drop(pressure);
    let (ledger, errors) = writer.stop();
    assert!(errors == 0 && has_gate() && cache().is_some());
    ledger.verify(FILE, "after the upgrade");
    wait_until("it unmounts", 60, || {
        output(Command::new("umount").arg("/run/mnt")).status.success()
    });
}

/// 7bcbb22 takes the first sound copy of a label, and refuses any version but 1.
fn label_versions(rig: &Rig) -> Vec<u32> {
    let copies = [&rig.fast, &rig.slow].into_iter().flat_map(|disk| [(disk, 0), (disk, 4096)]);
    let versions = copies.map(|(disk, offset)| {
        let mut version = [0; 4];
        disk.file.as_file().read_exact_at(&mut version, offset + 8).unwrap();
        u32::from_le_bytes(version)
    });
    versions.collect()
}

#[track_caller]
fn assert_refused_of_old(rig: &Rig) {
    assert_eq!(label_versions(rig), [2; 4]);
    let members = format!("--fast {} --slow {}", rig.fast, rig.slow);
    let disks = || [&rig.fast, &rig.slow].map(|disk| std::fs::read(disk.file.path()).unwrap());
    let before = (disks(), tables());
    for command in ["activate vol", "check vol --repair", "table vol", "detach vol"] {
        for args in [format!("volume {command}"), format!("volume {command} {members}")] {
            if let Some(mut old) = old_binary(&args) {
                refused(&mut old, &["upgrade tierlens"]);
            }
        }
    }
    assert!((disks(), tables()) == before);
}

#[test]
fn the_old_release_refuses_a_volume_from_the_moment_that_it_has_a_buffer() {
    let release = release();
    let stored = Stored::attach(&release, "adopted");
    let rig = &stored.rig;
    volume("activate vol");
    // With the gate alone, the way back stays open.
    assert!(has_gate() && label_versions(rig) == [1; 4]);
    volume("deactivate vol");
    activate_as_of_old(&stored, rig.paths());
    stored.assert_data_on(VOLUME);

    let set = stepper::run(&mut tierlens(UPGRADE[1]), |step| {
        assert!(cache().is_none() || label_versions(rig) == [2; 4], "before {step:?}");
        true
    });
    assert!(set.success());
    let mut ledger = Ledger::fill(VOLUME, 4 * MIB);
    // An empty buffer stays still after these writes, so any change to the disks is the old binary's.
    sh("dmsetup message vol+slow 2048 flush");
    ledger.dirty_the_buffer(VOLUME);
    assert_refused_of_old(rig);
    volume("deactivate vol");
    assert_refused_of_old(rig);
    volume("activate vol");
    ledger.verify(VOLUME, "after the refusals");

    volume("deactivate vol");
    stdout(rig.make("create").args(["--force", "--extent-size", "64KiB"]));
    volume("deactivate vol");
    assert_refused_of_old(rig);
}
