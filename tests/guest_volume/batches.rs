//! The agent's largest batch, which no command makes.

use std::time::{Duration, Instant};

use tierlens_tests::{stdout, tierlens};

use crate::memory::Pressure;
use crate::recording::Recording;
use crate::rig::*;
use crate::stepper::{Stage, Step, Stepped};
use crate::writer::{Ledger, Writer};

/// 64 extents.
const PINNED: std::ops::Range<u64> = 4 * MIB..8 * MIB;

fn adopted() -> (Rig, Ledger) {
    let rig = Rig::blank(12, 16);
    let mut ledger = Ledger::fill(&rig.slow.path, 8 * MIB);
    stdout(rig.make("adopt").args(["--extent-size", "64KiB", "--write-buffer", "2MiB"]));
    ledger.dirty_the_buffer(VOLUME);
    (rig, ledger)
}

/// Has an agent move [`PINNED`], calls `before` at each step, and kills the agent at `last`.
fn move_until(tier: &str, last: Stage, mut before: impl FnMut(&Step)) {
    let pin = format!("[[volume.vol.pin]]\noffset = '4MiB'\nlength = '4MiB'\ntier = '{tier}'");
    std::fs::write("/run/pins.toml", pin).unwrap();
    let run = "run vol --state-dir /run/state --cycle 1h --config /run/pins.toml";
    let (mut agent, start) = (Stepped::start(&mut tierlens(run)), Instant::now());
    loop {
        assert!(start.elapsed() < Duration::from_secs(240), "no {last:?}: {}", agent.log());
        if agent.poll().inspect(&mut before).is_some_and(|step| step.stage == Some(last)) {
            break;
        }
    }
    assert_eq!(tables()["vol+move"].iter().filter(|line| line.contains("mirror")).count(), 64);
    agent.kill();
}

#[test]
fn a_power_cut_at_any_step_loses_nothing_durable() {
    let (rig, ledger) = adopted();
    volume("deactivate vol");
    let mut recording = Recording::start(&rig, VOLUME, ledger);
    volume("activate vol");
    move_until("fast", Stage::RemoveHelper, |step| {
        if step.stage.is_some() {
            recording.write(&PINNED);
            recording.cut_before(step, "run");
        }
    });
    volume("activate vol");
    assert!(recording.assert_nothing_lost(8).dirty >= 4);
}

#[test]
fn a_kill_while_memory_is_short_is_recovered() {
    let (rig, ledger) = adopted();
    let writer = Writer::start(ledger, PINNED, true);
    // Past what the ledger covers. Its pages stay dirty only while someone has it open.
    load_table("rest", &format!("0 8192 linear {VOLUME} {}", PINNED.end / 512));
    let _open = std::fs::File::open("/dev/mapper/rest").unwrap();
    let pressure = Pressure::start("/dev/mapper/rest", 4);
    // The first move is committed, and so finished. The second is undone.
    for (tier, last) in [("fast", Stage::LoadDirect), ("slow", Stage::FlushCopy)] {
        move_until(tier, last, |_| {});
        writer.wait_for_progress();
        volume("activate vol");
        assert!(
            !has_helper() && is_on(&rig.fast, PINNED.start) && is_on(&rig.fast, PINNED.end - 512)
        );
    }
    drop(pressure);
    let (ledger, errors) = writer.stop();
    assert_eq!(errors, 0);
    volume("check vol");
    ledger.verify(VOLUME, "after the kills");
}
