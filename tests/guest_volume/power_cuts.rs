//! A power cut before each step of a move, an adopt, a detach and a resize of the write buffer.

use tierlens_tests::{stdout, tierlens};

use crate::fsynced_file::assert_a_file_survives;
use crate::recording::{LOGGED, Recording};
use crate::rig::*;
use crate::writer::Ledger;

/// A created volume with data all over it, inactive.
pub fn filled(buffer: &str) -> (Rig, Ledger) {
    let rig = Rig::blank(6, 8);
    stdout(rig.make("create").args(["--extent-size", "128KiB", "--write-buffer", buffer]));
    let ledger = Ledger::fill(VOLUME, size(VOLUME));
    volume("deactivate vol");
    (rig, ledger)
}

fn cut_during_moves(buffer: &str, sample: usize) -> usize {
    let (rig, ledger) = filled(buffer);
    let mut recording = Recording::start(&rig, VOLUME, ledger);
    volume("activate vol");
    for (offset, to) in [(0, "fast"), (0, "slow"), (MIB, "fast")] {
        recording.run(
            &format!("volume move vol --offset {offset} --length 512KiB --to {to}"),
            Some(offset..offset + MIB / 2),
        );
    }
    let verdict = recording.assert_nothing_lost(sample);
    assert!(verdict.forced > 0 && (verdict.checked >= 60 || !is_full_run()), "{verdict:?}");
    verdict.dirty
}

#[test]
fn during_moves_nothing_durable_is_lost() {
    assert!(cut_during_moves("1MiB", 12) >= 12);
}

/// A buffer flushes the SSD of its own accord, which could hide a flush that a move left out.
#[test]
fn during_moves_with_no_buffer_nothing_durable_is_lost() {
    cut_during_moves("0", 8);
}

#[test]
fn during_adopt_and_detach_nothing_durable_is_lost() {
    let rig = Rig::blank(7, 8);
    let ledger = Ledger::fill(&rig.slow.path, 8 * MIB);
    let mut recording = Recording::start(&rig, VOLUME, ledger);
    let [fast, slow] = LOGGED;
    let options = "--extent-size 256KiB --write-buffer 1MiB";
    recording.run(&format!("volume adopt vol --fast {fast} --slow {slow} {options}"), None);
    recording.run("volume move vol --offset 2MiB --length 1MiB --to fast", Some(0..8 * MIB));
    recording.ledger.dirty_the_buffer(VOLUME);
    let before = checksum(VOLUME);
    recording.run("volume detach vol", None);
    assert_eq!(checksum(slow), before);
    let verdict = recording.assert_nothing_lost(12);
    assert!(verdict.checked >= 60 || !is_full_run(), "{verdict:?}");
}

#[test]
fn during_a_resize_of_a_dirty_buffer_nothing_durable_is_lost() {
    let (rig, ledger) = filled("2MiB");
    let all = 0..ledger.size();
    let mut recording = Recording::start(&rig, VOLUME, ledger);
    volume("activate vol");
    let before = shape();
    // The last buffer lies where the first one did, and must not take up what that one held.
    for buffer in ["1MiB", "0", "2MiB"] {
        if cache().is_some() {
            recording.ledger.dirty_the_buffer(VOLUME);
        }
        recording.run(&format!("volume set vol --write-buffer {buffer}"), Some(all.clone()));
        assert_eq!((shape(), cache().is_some()), (before.clone(), buffer != "0"));
    }
    assert!(recording.assert_nothing_lost(12).dirty > 0);
}

/// tierlens then writes the buffer back itself.
#[test]
fn during_offline_work_on_a_dirty_buffer_nothing_durable_is_lost() {
    let (rig, ledger) = filled("2MiB");
    let mut recording = Recording::start(&rig, VOLUME, ledger);
    for command in ["move vol --length 1MiB --to fast", "set vol --write-buffer 1MiB"] {
        stdout(&mut tierlens("volume activate vol"));
        recording.ledger.dirty_the_buffer(VOLUME);
        volume("deactivate vol");
        recording.run(&format!("volume {command}"), None);
    }
    assert!(recording.assert_nothing_lost(6).dirty > 0);
}

/// Nothing here flushes the volume, and each cut comes straight after the writes.
#[test]
fn a_write_with_fua_is_durable_on_either_tier_and_in_the_buffer() {
    for buffer in ["1MiB", "0"] {
        let (rig, ledger) = filled(buffer);
        let mut recording = Recording::start(&rig, VOLUME, ledger);
        volume("activate vol");
        volume("move vol --length 512KiB --to fast");
        let file = recording.open();
        for within in [0..MIB / 2, MIB..4 * MIB] {
            for _ in 0..8 {
                recording.ledger.write_with_fua(&file, &within, &mut recording.random);
            }
            recording.cut(format!("after writes with FUA to {within:?}"), false);
        }
        drop(file);
        assert!(recording.assert_nothing_lost(2).forced >= 8);
    }
}

#[test]
fn a_file_that_was_just_fsynced_survives_with_default_flags() {
    for verb in ["create", "adopt"] {
        let rig = Rig::blank(16, 24);
        stdout(&mut rig.make(verb));
        assert!(cache().is_some());
        assert_a_file_survives(&rig);
    }
}
