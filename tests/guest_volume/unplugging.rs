//! Members that drop off the bus under an active volume.
//!
//! With a write buffer every write needs the SSD, so the tests in which no write may fail have none.

use std::os::unix::fs::FileExt;

use rustix::process::Signal;
use tierlens_tests::{refused, require_guest, sh, stdout, tierlens, wait_until};

use crate::faults::{MOVED, move_to};
use crate::rig::*;
use crate::stepper::Stage::*;
use crate::stepper::run_to_stage;
use crate::writer::{Ledger, Writer};

/// An adopted volume on two null_blk disks, which keep their data while they are switched off.
struct Bay;

impl Bay {
    fn new(buffer: &str) -> (Self, Ledger) {
        require_guest();
        sh("cd /sys/kernel/config/nullb; for disk in fast slow; do \
            mkdir $disk; echo 16 >$disk/size; echo 1 >$disk/memory_backed; echo 1 >$disk/power; done");
        let ledger = Ledger::fill("/dev/slow", 8 * MIB);
        stdout(with_members("adopt", "/dev/fast", "/dev/slow").args(["--write-buffer", buffer]));
        (Self, ledger)
    }

    fn power(&self, tier: &str, on: bool) {
        std::fs::write(format!("/sys/kernel/config/nullb/{tier}/power"), u8::from(on).to_string())
            .unwrap();
    }

    /// Does what the error message says, and checks that no write was lost.
    fn bring_back(&self, tiers: &[&str], ledger: &Ledger) {
        assert!(!anything_suspended());
        volume("deactivate vol");
        assert_eq!(mapper_attributes("name"), [""; 0]);
        tiers.iter().for_each(|tier| self.power(tier, true));
        volume("activate vol");
        ledger.verify(VOLUME, &format!("after {tiers:?} came back"));
        volume("check vol");
    }
}

impl Drop for Bay {
    fn drop(&mut self) {
        clean_up();
        sh("rmdir /sys/kernel/config/nullb/{fast,slow}");
    }
}

/// The extents were whole on the other member when the move began, so no write may fail.
#[test]
fn a_destination_that_vanishes_under_a_live_or_killed_mover_costs_no_write() {
    let (bay, mut ledger) = Bay::new("0");
    // A live mover is past its last look once it loads the direct table.
    let cases = [StartMirror, FlushCopy, FirstCommit, SecondCommit, LoadDirect, LeaveMirror]
        .into_iter()
        .flat_map(|step| [(step, true), (step, false)])
        .filter(|(step, alive)| !alive || ![LoadDirect, LeaveMirror].contains(step));
    let cases = cases
        .flat_map(|(step, alive)| [(step, alive, "slow", "fast"), (step, alive, "fast", "slow")]);
    for (step, alive, from, to) in cases.skip(if is_full_run() { 0 } else { 4 }).step_by(stride(5))
    {
        stdout(&mut move_to(from));
        let writer = Writer::start(ledger, MOVED, false);
        let ended = run_to_stage(&mut move_to(to), step, || {
            bay.power(to, false);
            alive
        });
        assert!(!ended.success(), "{step:?}");
        if !alive {
            refused(&mut tierlens("volume activate vol"), &[&format!("{to} member"), "is gone"]);
        }
        assert!(!has_helper(), "{step:?}");
        writer.wait_for_progress();
        let errors;
        (ledger, errors) = writer.stop();
        assert_eq!(errors, 0, "{step:?}");
        assert_eq!(status()["health"][to]["state"], "missing");
        bay.bring_back(&[to], &ledger);
    }
}

#[test]
fn a_member_that_vanishes_in_a_move_over_a_dirty_buffer_costs_no_flushed_write() {
    let (bay, mut ledger) = Bay::new("4MiB");
    let steps = [StartMirror, FlushCopy, FirstCommit, SecondCommit, LoadDirect, LeaveMirror];
    let moves = [("slow", "fast"), ("fast", "slow")];
    let cases = steps.into_iter().flat_map(|step| moves.map(|(from, to)| (step, from, to)));
    let cases = cases.flat_map(|case| ["fast", "slow"].map(|gone| (case, gone)));
    let cases = cases.flat_map(|case| [(case, true), (case, false)]);
    for (((step, from, to), gone), alive) in cases.step_by(stride(11)) {
        println!("{gone} vanishes at {step:?} of a move to {to}; the mover lives: {alive}");
        stdout(&mut move_to(from));
        ledger.dirty_the_buffer(VOLUME);
        let writer = Writer::start(ledger, MOVED, true);
        run_to_stage(&mut move_to(to), step, || {
            bay.power(gone, false);
            alive
        });
        refused(&mut tierlens("volume activate vol"), &[&format!("{gone} member"), "is gone"]);
        assert!(!has_helper());
        ledger = writer.stop().0;
        assert_eq!(status()["health"][gone]["state"], "missing");
        ledger.forget_unflushed();
        bay.bring_back(&[gone], &ledger);
    }
}

#[test]
fn a_source_that_vanishes_after_the_copy_leaves_the_extents_on_the_destination() {
    let (bay, ledger) = Bay::new("0");
    let copied = || sh("dmsetup status vol+move").matches(" 1/1 ").count() == 2;
    run_to_stage(&mut move_to("fast"), FlushCopy, || false);
    assert!(copied());
    bay.power("slow", false);
    refused(&mut tierlens("volume activate vol"), &["slow member", "is gone"]);
    assert!(is_on("/dev/fast", MOVED.start) && !has_helper());
    let writer = Writer::start(ledger, MOVED, false);
    writer.wait_for_progress();
    let (ledger, errors) = writer.stop();
    assert_eq!(errors, 0);
    bay.bring_back(&["slow"], &ledger);
}

#[test]
fn an_agent_reports_a_vanished_member_and_starts_again_without_it() {
    let (bay, ledger) = Bay::new("0");
    let agent = start_agent("--cycle 500ms");
    bay.power("fast", false);
    wait_until("the loss shows", 30, || status()["health"]["fast"]["state"] == "missing");
    agent.stop(Signal::KILL);

    let mut agent = start_agent("--cycle 500ms");
    let writer = Writer::start(ledger, MOVED, false);
    wait_until("the agent says why nothing moves", 60, || {
        let status = status();
        status["health"]["fast"]["state"] == "missing"
            && status["agent"]["reason"].as_str().unwrap().contains("problem")
    });
    writer.wait_for_progress();
    let (ledger, errors) = writer.stop();
    assert_eq!(errors, 0);
    let file = std::fs::File::open(VOLUME).unwrap();
    assert!(file.read_exact_at(&mut [0; 512], 0).is_err(), "the first extent was on the SSD");
    drop(file);
    refused(&mut tierlens("volume table vol"), &["--allow-missing"]);
    bay.bring_back(&["fast"], &ledger);
    assert!(agent.0.wait().unwrap().success());
}

#[test]
fn a_volume_that_loses_both_members_in_a_move_fails_its_writes_and_can_be_removed() {
    let (bay, ledger) = Bay::new("0");
    run_to_stage(&mut move_to("fast"), FlushCopy, || false);
    bay.power("fast", false);
    let writer = Writer::start(ledger, MOVED, false);
    wait_until("a mirror holds a write", 60, || sh("dmsetup status vol+move").contains(" AD "));
    bay.power("slow", false);
    refused(&mut tierlens("volume deactivate vol"), &["in use"]);
    let (ledger, errors) = writer.stop();
    assert!(errors > 0);
    bay.bring_back(&["fast", "slow"], &ledger);
}
