//! What others do to a volume while it is being tiered: a suspend, and a second host.

use std::time::Duration;

use tierlens_tests::{Running, refused, sh, stdout, tierlens, wait_until};

use crate::buffer::dirty;
use crate::faults::move_to;
use crate::rig::*;
use crate::stepper::{Stage, run_to_stage};

/// The metadata of both members.
fn metadata(rig: &Rig) -> String {
    sh(&format!(
        "for disk in {} {}; do dd if=$disk bs=1M count=1 iflag=direct status=none; done | cksum",
        rig.fast, rig.slow
    ))
}

#[test]
fn a_suspend_at_any_step_of_a_move_holds_and_the_move_then_ends() {
    use Stage::*;
    let (rig, ledger) = dirty();
    // Each loads a table or flushes. A suspend within the swap itself cannot be seen.
    let steps =
        [CreateHelper, LoadDetour, CreateSources, LoadMirror, FlushCopy, FirstCommit, LoadDirect];
    let steps = steps.into_iter().step_by(stride(2));
    for (step, to) in steps.zip(["fast", "slow"].into_iter().cycle()) {
        let (tell, told) = std::sync::mpsc::channel();
        std::thread::scope(|scope| {
            let mover = scope.spawn(move || {
                run_to_stage(&mut move_to(to), step, || {
                    sh("dmsetup suspend vol");
                    tell.send(()).is_ok()
                })
            });
            told.recv().unwrap();
            std::thread::sleep(Duration::from_secs(1));
            let held = anything_suspended() && !mover.is_finished();
            let staged = sh("dmsetup info").contains("INACTIVE");
            sh("dmsetup resume vol");
            assert!(held && !staged, "{step:?}");
            assert!(mover.join().unwrap().success(), "{step:?}");
        });
        assert_eq!(is_on(&rig.fast, 4 * MIB), to == "fast", "{step:?}");
    }
    assert_eq!(number(&status(), "/moves/failed"), 0.0);
    ledger.verify(VOLUME, "after the suspends");
    volume("check vol");
}

#[test]
fn an_agent_that_starts_or_stops_during_a_suspend_changes_nothing() {
    let (rig, ledger) = dirty();
    run_to_stage(&mut move_to("fast"), Stage::FlushCopy, || false);
    sh("dmsetup suspend vol");
    let before = metadata(&rig);
    refused(&mut tierlens("volume activate vol"), &["dmsetup resume vol"]);
    std::fs::write("/run/pins.toml", "[[volume.vol.pin]]\noffset = '2MiB'\nlength = '1MiB'")
        .unwrap();
    let waiting = || -> Running {
        let agent = start_agent("--cycle 200ms --config /run/pins.toml");
        wait_until("it says why it waits", 60, || {
            let status = status();
            number(&status, "/agent/cycles") > 3.0
                && status["agent"]["reason"].as_str().unwrap().contains("suspended")
        });
        agent
    };
    assert!(waiting().stop(rustix::process::Signal::TERM).success());
    let agent = waiting();
    assert!(anything_suspended() && has_helper() && metadata(&rig) == before);

    sh("dmsetup resume vol");
    wait_until("the pinned extent has moved", 60, || completed_moves() == 1.0);
    stop_agent(agent);
    ledger.verify(VOLUME, "after the suspend");
}

/// The other host is played by a copy of the members, whose metadata is then copied back.
#[test]
fn a_second_writer_of_the_metadata_stops_all_moves() {
    let (rig, _) = dirty();
    let other = Rig::blank(16, 16);
    let copy = |from: &Rig, to: &Rig, mib: u32| {
        for (from, to) in [(&from.fast, &to.fast), (&from.slow, &to.slow)] {
            sh(&format!(
                "dd if={from} of={to} bs=1M count={mib} iflag=direct oflag=direct status=none"
            ));
        }
    };
    volume("deactivate vol");
    copy(&rig, &other, 16);
    for _ in 0..3 {
        stdout(&mut other.make("activate"));
        volume("deactivate vol");
    }
    stdout(&mut rig.make("activate"));
    let mut agent = start_agent("--cycle 200ms");
    assert_eq!(status()["second_writer"], false);

    copy(&other, &rig, 1);
    let theirs = metadata(&rig);
    wait_until("the agent notices", 30, || status()["second_writer"] == true);
    refused(&mut move_to("fast"), &["another host"]);
    volume("deactivate vol");
    assert!(agent.0.wait().unwrap().success());
    assert_eq!(metadata(&rig), theirs);
}
