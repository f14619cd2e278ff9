//! A kill, or a failing member, at each step of a move.
//!
//! With a write buffer every write needs the SSD. So the tests in which no write may fail have no
//! buffer, and `buffer_faults` has their counterparts.

use tierlens_tests::{output, refused, sh, stdout, tierlens, wait_until};

use crate::rig::*;
use crate::stepper::{Stage, run_to, run_to_stage};
use crate::writer::{self, Ledger, Writer};

pub const MOVED: std::ops::Range<u64> = 4 * MIB..6 * MIB;

pub fn move_to(tier: &str) -> std::process::Command {
    tierlens(&format!("volume move vol --offset 4MiB --length 2MiB --to {tier}"))
}

/// An adopted volume on members whose tables the test can swap. Its buffer, if any, is dirty.
pub fn breakable(buffer: &str) -> (Rig, Ledger) {
    let rig = Rig::blank(16, 16);
    let mut ledger = Ledger::fill(&rig.slow.path, 8 * MIB);
    ["fast", "slow"].into_iter().for_each(|tier| set_health(&rig, tier, true));
    let mut adopt = with_members("adopt", "/dev/mapper/fast", "/dev/mapper/slow");
    stdout(adopt.args(["--write-buffer", buffer]));
    if buffer != "0" {
        ledger.dirty_the_buffer(VOLUME);
    }
    (rig, ledger)
}

/// A member that isn't sound fails every write and flush, those of the metadata too.
pub fn set_health(rig: &Rig, tier: &str, sound: bool) {
    let disk = if tier == "fast" { &rig.fast } else { &rig.slow };
    let target = if sound {
        format!("linear {disk} 0")
    } else {
        format!("flakey {disk} 0 0 1 1 error_writes")
    };
    load_table(
        tier,
        &format!("0 {} {target}", disk.file.as_file().metadata().unwrap().len() / 512),
    );
}

#[test]
fn a_kill_at_each_step_leaves_io_running_and_is_recovered() {
    let (_rig, ledger) = breakable("4MiB");
    let writer = Writer::start(ledger, MOVED, true);
    let (mut step, mut interrupted) = (0, 0);
    loop {
        let to = if is_on("/dev/mapper/fast", MOVED.start) { "slow" } else { "fast" };
        if run_to(&mut move_to(to), step, || false).is_none() {
            break;
        }
        assert!(!anything_suspended(), "step {step}");
        writer.wait_for_progress();
        if has_helper() {
            interrupted += 1;
            assert_eq!(output(&mut tierlens("volume check vol")).status.code(), Some(3));
        }
        volume("activate vol");
        assert!(!has_helper() && !sh("dmsetup info").contains("INACTIVE"), "step {step}");
        step += 1;
    }
    assert!(interrupted >= 10, "{interrupted} of {step}");
    let (ledger, errors) = writer.stop();
    assert_eq!(errors, 0);
    ledger.verify(VOLUME, "after the kills");
    volume("check vol");
}

/// Once the destination is dead, the mirror holds the application's writes until the mover acts.
#[test]
fn a_destination_that_dies_at_any_step_costs_no_write() {
    let (rig, mut ledger) = breakable("0");
    for (from, to) in [("slow", "fast"), ("fast", "slow")] {
        let mut abandoned = 0;
        for step in (0..).step_by(stride(3)) {
            if !is_on(format!("/dev/mapper/{from}"), MOVED.start) {
                stdout(&mut move_to(from));
            }
            let writer = Writer::start(ledger, MOVED, false);
            let ended = run_to(&mut move_to(to), step, || {
                set_health(&rig, to, false);
                std::thread::sleep(std::time::Duration::from_millis(100));
                true
            });
            let errors;
            (ledger, errors) = writer.stop();
            let Some(ended) = ended else { break };
            set_health(&rig, to, true);
            assert!(!has_helper() && !anything_suspended(), "step {step}");
            if !ended.success() {
                abandoned += 1;
                assert!(is_on(format!("/dev/mapper/{from}"), MOVED.start), "step {step}");
                assert_eq!(errors, 0, "step {step}");
            }
            ledger.verify(VOLUME, &format!("{to} failing at step {step}"));
            volume("check vol --repair");
        }
        assert!(abandoned >= 12 / stride(3), "{abandoned}");
    }
    assert!(number(&status(), "/moves/failed") >= 12.0);
}

/// After a failed flush the kernel wipes a mirror's marks, and acknowledges writes that reach its
/// primary leg alone. Flushes reach a mirror only where there is no gate.
#[test]
fn a_flush_that_fails_once_on_either_leg_costs_no_write() {
    use Stage::*;
    let _lacking = Lacking::target("switch");
    let (rig, mut ledger) = breakable("0");
    let mut random = fastrand::Rng::with_seed(6);
    let mut disturbed = 0;
    for (name, disk) in [("fast", &rig.fast), ("slow", &rig.slow)] {
        let stages = [FlushCopy, FirstCommit, SecondCommit, LoadDirect, LeaveMirror];
        for stage in stages.into_iter().step_by(stride(2)) {
            let file = writer::open(VOLUME).unwrap();
            let ended = std::thread::scope(|scope| {
                run_to_stage(&mut move_to("fast"), stage, || {
                    load_table(
                        name,
                        &format!("0 32760 linear {disk} 0\n32760 8 flakey {disk} 32760 0 1"),
                    );
                    scope.spawn(|| file.sync_data());
                    std::thread::sleep(std::time::Duration::from_millis(300));
                    set_health(&rig, name, true);
                    (0..40).for_each(|_| ledger.write(&file, &MOVED, &mut random).unwrap());
                    true
                })
            });
            disturbed += u32::from(!ended.success());
            ledger.verify(VOLUME, &format!("a flush of {name} failing at {stage:?}"));
            volume("check vol --repair");
            stdout(&mut move_to("slow"));
        }
    }
    assert_eq!(disturbed, if is_full_run() { 10 } else { 6 });
}

#[test]
fn writes_held_by_a_killed_move_are_freed_though_a_member_is_dead() {
    let (rig, ledger) = breakable("0");
    run_to_stage(&mut move_to("fast"), Stage::LoadDirect, || false);
    load_table("fast", "0 32768 error");
    let writer = Writer::start(ledger, MOVED, false);
    wait_until("the mirror fails", 60, || sh("dmsetup status vol+move").contains(" AD "));
    let agent = start_agent("");
    writer.wait_for_progress();
    let (ledger, errors) = writer.stop();
    assert_eq!(errors, 0);
    wait_until("the agent names the member", 60, || {
        status()["agent"]["last_error"]
            .as_str()
            .is_some_and(|error| error.contains("/dev/mapper/fast"))
    });
    set_health(&rig, "fast", true);
    stop_agent(agent);
    volume("deactivate vol");
    volume("activate vol");
    ledger.verify(VOLUME, "after the member came back");
}

#[test]
fn a_bad_slot_is_shown_avoided_and_retested() {
    let (rig, ledger) = breakable("4MiB");
    stdout(&mut move_to("fast"));
    let bad = location(MOVED.start).1 / 512;
    stdout(&mut move_to("slow"));
    let (fast, rest) = (&rig.fast, bad + 2048);
    load_table(
        "fast",
        &format!(
            "0 {bad} linear {fast} 0\n{bad} 2048 error\n{rest} {} linear {fast} {rest}",
            32768 - rest
        ),
    );

    refused(&mut move_to("fast"), &["I/O error on /dev/mapper/fast"]);
    assert_eq!(number(&status(), "/tiers/fast/bad_slots"), 1.0);
    assert!(stdout(&mut tierlens("status vol")).contains("2 failed"));
    stdout(&mut move_to("fast"));
    assert_ne!(location(MOVED.start).1 / 512, bad);
    ledger.verify(VOLUME, "after avoiding the slot");

    assert_eq!(output(&mut tierlens("volume check vol --repair")).status.code(), Some(3));
    set_health(&rig, "fast", true);
    assert!(volume("check vol --repair").contains("repaired: the slot"));
}

#[test]
fn the_agent_outlives_a_failing_disk_and_tiers_again() {
    let (rig, ledger) = breakable("0");
    let agent = start_agent("--cycle 500ms");
    set_health(&rig, "fast", false);
    let writer = Writer::start(ledger, MOVED, false);
    wait_until("a move fails", 120, || number(&status(), "/moves/failed") > 0.0);
    wait_until("status says why", 60, || status()["agent"]["last_error"].is_string());
    writer.wait_for_progress();
    set_health(&rig, "fast", true);
    wait_until("moves succeed again", 180, || completed_moves() >= 2.0);
    let (ledger, errors) = writer.stop();
    assert_eq!(errors, 0);
    stop_agent(agent);
    ledger.verify(VOLUME, "after the outage");
}
