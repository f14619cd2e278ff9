//! A member that fails under a dirty write buffer.
//!
//! Requests may then fail on either tier, and dm-writecache refuses all of them until the volume is
//! activated again. What was flushed must still be there afterwards.

use tierlens_tests::{output, sh, stdout, tierlens, wait_until};

use crate::faults::{MOVED, breakable, move_to, set_health};
use crate::rig::*;
use crate::stepper::{Action, Stage, run, run_to, run_to_stage};
use crate::writer::{self, Ledger, Writer};

/// A failed buffer may refuse a read, but must not answer it with the HDD's older data. It does
/// show whatever lay in its own block after a write to that block has failed.
#[track_caller]
fn assert_nothing_stale(ledger: &Ledger, when: &str) {
    let wrong =
        ledger.check_acknowledged(VOLUME).err().filter(|wrong| !wrong.starts_with("cannot read"));
    assert_eq!(wrong, None, "{when}");
}

/// Does what `status` advises, once the members are sound again.
#[track_caller]
fn recover(ledger: &mut Ledger, when: &str) {
    assert!(!anything_suspended(), "{when}");
    if cache().unwrap().has_failed {
        assert_eq!(buffer_state(), "failed", "{when}");
        ledger.forget_unflushed();
        assert_nothing_stale(ledger, when);
        reactivate();
    }
    volume("check vol --repair");
    assert!(!has_helper() && !cache().unwrap().has_failed, "{when}");
    ledger.verify(VOLUME, when);
    // The blocks that were in doubt get a known version again.
    ledger.write_range(&writer::open(VOLUME).unwrap(), MOVED).unwrap();
    ledger.dirty_the_buffer(VOLUME);
}

#[test]
fn a_member_that_dies_at_any_step_of_a_move_costs_no_flushed_write() {
    let (rig, mut ledger) = breakable("4MiB");
    let (mut abandoned, mut failed) = (0, 0);
    let moves = [("slow", "fast"), ("fast", "slow")];
    let cases = moves.into_iter().flat_map(|(from, to)| [(from, to, to), (from, to, from)]);
    for (case, (from, to, dying)) in cases.enumerate() {
        let first = if is_full_run() { 0 } else { 8 + case };
        for step in (first..).step_by(stride(6)) {
            stdout(&mut move_to(from));
            let writer = Writer::start(ledger, MOVED, true);
            let ended = run_to(&mut move_to(to), step, || {
                set_health(&rig, dying, false);
                std::thread::sleep(std::time::Duration::from_millis(100));
                true
            });
            ledger = writer.stop().0;
            let Some(ended) = ended else { break };
            set_health(&rig, dying, true);
            abandoned += usize::from(!ended.success());
            failed += usize::from(cache().unwrap().has_failed);
            recover(&mut ledger, &format!("{dying} failing at step {step} of a move to {to}"));
        }
    }
    assert!(abandoned >= 4 && failed >= 2, "{abandoned} abandoned, {failed} failed buffers");
}

#[test]
fn a_flush_that_fails_once_on_either_member_is_reported_and_costs_no_flushed_write() {
    let (rig, mut ledger) = breakable("4MiB");
    let mut random = fastrand::Rng::with_seed(6);
    let stages = [Stage::FlushCopy, Stage::LoadDirect].into_iter().cycle();
    for ((name, disk), stage) in [("fast", &rig.fast), ("slow", &rig.slow)].into_iter().zip(stages)
    {
        let file = writer::open(VOLUME).unwrap();
        let (mut before, mut writer) = (Some(ledger), None);
        run_to_stage(&mut move_to("fast"), stage, || {
            let mut ledger = before.take().unwrap();
            (0..8).for_each(|_| ledger.write(&file, &MOVED, &mut random).unwrap());
            load_table(name, &format!("0 32760 linear {disk} 0\n32760 8 flakey {disk} 32760 0 1"));
            ledger.flush(&file).unwrap_err();
            set_health(&rig, name, true);
            // With the buffer failed, the mirror holds these until the mover goes on.
            writer = Some(Writer::start(ledger, MOVED, true));
            std::thread::sleep(std::time::Duration::from_millis(200));
            true
        });
        ledger = writer.unwrap().stop().0;
        drop(file);
        recover(&mut ledger, &format!("a flush of {name} failing at {stage:?}"));
        stdout(&mut move_to("slow"));
    }
}

#[test]
fn a_write_back_that_fails_is_reported_and_loses_nothing() {
    let (rig, mut ledger) = breakable("4MiB");
    set_health(&rig, "slow", false);
    // It would end once everything was written back.
    sh("! dmsetup message vol+slow 2048 flush 2>&1");
    set_health(&rig, "slow", true);
    let text = output(&mut tierlens("status vol"));
    let said = String::from_utf8_lossy(&text.stdout);
    assert!(text.status.code() == Some(3) && said.contains("deactivate"), "{said}");
    assert_eq!(output(&mut tierlens("volume check vol")).status.code(), Some(3));
    // A failed buffer can't be drained, and must not be dropped.
    tierlens_tests::refused(&mut tierlens("volume set vol --write-buffer 0"), &["buffer"]);
    recover(&mut ledger, "after the failed write-back");
}

#[test]
fn a_resize_that_a_member_fails_at_any_step_loses_nothing() {
    let (rig, mut ledger) = breakable("4MiB");
    let cases = [("slow", 2), ("fast", 6), ("slow", 6), ("fast", 2)];
    for (member, mib) in cases.into_iter().take(if is_full_run() { 4 } else { 2 }) {
        let mut stopped = 0;
        for step in (0..).step_by(stride(3)) {
            volume("set vol --write-buffer 4MiB");
            ledger.dirty_the_buffer(VOLUME);
            let mut resize = tierlens(&format!("volume set vol --write-buffer {mib}MiB"));
            let ended = run_to(&mut resize, step, || {
                set_health(&rig, member, false);
                true
            });
            let Some(ended) = ended else { break };
            stopped += usize::from(!ended.success());
            set_health(&rig, member, true);
            let when = format!("{member} failing at step {step} towards {mib} MiB");
            assert_nothing_stale(&ledger, &when);
            reactivate();
            ledger.verify(VOLUME, &when);
        }
        assert!(stopped >= 2, "{stopped}");
    }
}

#[test]
fn an_ssd_that_fails_as_the_buffer_is_reloaded_fences_the_slow_tier() {
    let (rig, mut ledger) = breakable("4MiB");
    // With a write to commit the suspend fails. With none, the new table can't read the entries.
    for has_uncommitted in [true, false] {
        // With this much dirty, a resize begins with a change of mode.
        let file = writer::open(VOLUME).unwrap();
        ledger.write_range(&file, 3 * MIB..6 * MIB).unwrap();
        let mut has_failed = false;
        let ended = run(&mut tierlens("volume set vol --write-buffer 2MiB"), |step| {
            if step.device == "vol+slow" && step.action == Action::Swap && !has_failed {
                if has_uncommitted {
                    ledger.write_range(&file, 7 * MIB..7 * MIB + 4096).unwrap();
                }
                load_table("fast", "0 32768 error");
                has_failed = true;
            }
            true
        });
        set_health(&rig, "fast", true);
        assert!(has_failed && !ended.success() && !anything_suspended());
        assert!(cache().is_none() && buffer_state() == "failed");
        writer::read_block(&file, 4 * MIB).unwrap_err();
        ledger.flush(&file).unwrap_err();
        drop(file);
        ledger.forget_unflushed();
        reactivate();
        ledger.verify(VOLUME, &format!("after the fence, uncommitted: {has_uncommitted}"));
        volume("set vol --write-buffer 4MiB");
    }
}

#[test]
fn the_agent_outlives_a_failed_buffer_and_no_write_hangs() {
    let (rig, mut ledger) = breakable("4MiB");
    // The mirrors of a killed move would hold writes for ever.
    run_to_stage(&mut move_to("fast"), Stage::LoadDirect, || false);
    load_table("fast", "0 32768 error");
    let writer = Writer::start(ledger, MOVED, true);
    let mut agent = start_agent("--cycle 500ms");
    wait_until("the failure shows", 60, || buffer_state() == "failed");
    let errors;
    (ledger, errors) = writer.stop();
    assert!(errors > 0 && agent.is_alive());
    set_health(&rig, "fast", true);
    stop_agent(agent);
    recover(&mut ledger, "after the SSD came back");
}
