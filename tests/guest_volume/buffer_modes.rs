//! The agent drains the buffer while the HDD is idle, and sends a stream past it.

use std::fs::File;
use std::time::{Duration, Instant};

use tierlens_tests::{stdout, tierlens, wait_until};

use crate::buffer::dirty;
use crate::recording::Recording;
use crate::rig::*;
use crate::stepper::{Action, Step, Stepped};
use crate::writer::{self, Ledger, Writer};

const CHUNK: u64 = 256 << 10;
/// The agent ignores a trickle. For so slow a disk, even an emulated guest writes a stream.
const SLOW_HDD: &str = "--slow-rate 1MB/s";

/// An agent that changes modes and moves nothing.
fn stepped_agent() -> Stepped {
    std::fs::write(
        "/run/pins.toml",
        "[[volume.vol.pin]]\noffset = '1MiB'\nlength = '14MiB'\ntier = 'slow'",
    )
    .unwrap();
    let run = "run vol --state-dir /run/state --cycle 200ms --config /run/pins.toml";
    Stepped::start(&mut tierlens(&format!("{run} {SLOW_HDD}")))
}

fn changes_mode(step: &Step) -> bool {
    step.device == "vol+slow" && matches!(step.action, Action::Load | Action::Swap)
}

/// Writes a range of the volume from end to end, again and again.
struct Stream(std::iter::Cycle<std::iter::StepBy<std::ops::Range<u64>>>);

impl Stream {
    fn over(range: std::ops::Range<u64>) -> Self {
        Self(range.step_by(CHUNK as usize).cycle())
    }

    fn advance(&mut self, ledger: &mut Ledger, file: &File) {
        let start = self.0.next().unwrap();
        ledger.write_range(file, start..start + CHUNK).unwrap();
    }
}

#[test]
fn a_stream_goes_past_the_buffer_which_drains_once_the_hdd_is_idle() {
    let rig = Rig::blank(16, 48);
    let mut ledger = Ledger::fill(&rig.slow.path, 48 * MIB);
    stdout(rig.make("adopt").args(["--write-buffer", "8MiB"]));
    let (agent, file) = (start_agent(SLOW_HDD), writer::open(VOLUME).unwrap());
    let mut stream = Stream::over(4 * MIB..44 * MIB);
    wait_until("the stream goes past the buffer", 120, || {
        (0..2).for_each(|_| stream.advance(&mut ledger, &file));
        cache().unwrap().is_bypassed
    });
    let held = dirty_bytes();
    assert!(held > 0);
    // Twice as much as the buffer holds.
    (0..16 * MIB / CHUNK).for_each(|_| stream.advance(&mut ledger, &file));
    let after = cache().unwrap();
    assert!(after.is_bypassed && after.dirty_bytes == held, "{held} at first, then {after:?}");

    wait_until("the idle HDD has drained the buffer", 120, || {
        dirty_bytes() == 0 && buffer_state() == "absorbing"
    });
    stop_agent(agent);
    ledger.verify(VOLUME, "after the stream");
    ledger.dirty_the_buffer(VOLUME);
}

/// Writes that overlap, and come with no flush, can give a block two entries that are not committed.
#[test]
fn a_draining_buffer_bears_writes_of_mixed_sizes() {
    let (_rig, mut ledger) = dirty();
    let mut agent = stepped_agent();
    let deadline = Instant::now() + Duration::from_secs(120);
    while !agent.poll().is_some_and(|step| changes_mode(&step) && step.action == Action::Swap) {
        assert!(Instant::now() < deadline, "no drain began: {}", agent.log());
    }
    // It stops before its next step, so the buffer goes on draining.
    agent.poll();
    let (file, mut random) = (writer::open(VOLUME).unwrap(), fastrand::Rng::with_seed(4));
    for _ in 0..300 {
        let start = 4 * MIB + random.u64(..256) * 4096;
        ledger.write_range(&file, start..start + random.u64(1..=8) * 4096).unwrap();
    }
    wait_until("it has drained", 120, || dirty_bytes() == 0);
    agent.kill();
    ledger.verify(VOLUME, "after the drain");
}

#[test]
fn a_power_cut_during_a_change_of_mode_loses_nothing_durable() {
    let (rig, ledger) = dirty();
    volume("deactivate vol");
    let mut recording = Recording::start(&rig, VOLUME, ledger);
    volume("activate vol");
    let (mut agent, file, all) = (stepped_agent(), recording.open(), 0..16 * MIB);
    let (mut stream, mut changes) = (Stream::over(2 * MIB..14 * MIB), 0);
    for streaming in [true, false] {
        let deadline = Instant::now() + Duration::from_secs(120);
        let mut swapped = false;
        loop {
            assert!(Instant::now() < deadline, "{:?} after: {}", cache(), agent.log());
            let step = agent.poll();
            if std::mem::take(&mut swapped) || step.as_ref().is_some_and(changes_mode) {
                // Writes end a drain, so the last one gets none.
                if changes < 4 {
                    recording.write(&all);
                }
                recording.cut(format!("at {step:?}, after {changes} changes of mode"), false);
            }
            if let Some(step) = step {
                swapped = changes_mode(&step) && step.action == Action::Swap;
                changes += usize::from(swapped);
                continue;
            }
            let cache = cache().unwrap();
            if if streaming { cache.is_bypassed } else { cache.dirty_bytes == 0 } {
                break;
            }
            if streaming {
                stream.advance(&mut recording.ledger, &file);
            }
        }
        recording.write(&all);
        recording.cut(format!("after {changes} changes of mode"), false);
    }
    assert!(changes >= 2);
    agent.kill();
    drop(file);
    assert!(recording.assert_nothing_lost(8).dirty >= 4);
}

#[test]
fn a_kill_during_a_change_of_mode_leaves_io_running_and_is_recovered() {
    let (_rig, mut ledger) = dirty();
    // The load and the swap that begin a drain, and those that end it.
    for at in (0..4).skip(stride(2) - 1).step_by(stride(2)) {
        ledger.dirty_the_buffer(VOLUME);
        let (mut agent, mut seen) = (stepped_agent(), 0);
        let deadline = Instant::now() + Duration::from_secs(120);
        while seen <= at {
            assert!(Instant::now() < deadline, "no step {at} came: {}", agent.log());
            seen += usize::from(agent.poll().as_ref().is_some_and(changes_mode));
        }
        agent.kill();
        assert!(!anything_suspended(), "step {at}");
        let writer = Writer::start(ledger, 0..16 * MIB, true);
        writer.wait_for_progress();
        volume("activate vol");
        volume("check vol");
        // The mode stays as the kill left it, until an agent runs again.
        let agent = start_agent("--cycle 200ms --config /run/pins.toml");
        wait_until("the buffer absorbs again", 60, || buffer_state() == "absorbing");
        stop_agent(agent);
        let errors;
        (ledger, errors) = writer.stop();
        assert_eq!(errors, 0, "step {at}");
        ledger.verify(VOLUME, &format!("after a kill at step {at}"));
    }
}
