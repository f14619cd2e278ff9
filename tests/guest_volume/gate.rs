//! A flush of the volume reaches each member, and costs the HDD one flush at any table length.

use std::fs;

use tierlens_tests::{LoopDisk, sh, stdout};

use crate::power_cuts::filled;
use crate::recording::Recording;
use crate::rig::*;
use crate::writer::{self, Ledger};

pub const SYNCS: u64 = 20;

fn flushes(disk: &LoopDisk) -> u64 {
    let stat = fs::read_to_string(disk.path.replace("/dev", "/sys/block") + "/stat").unwrap();
    stat.split_whitespace().nth(15).unwrap().parse().unwrap()
}

/// The flushes of the SSD and of the HDD that [`SYNCS`] writes cost, each followed by an fsync.
pub fn cost_of_syncs(rig: &Rig) -> [u64; 2] {
    let (mut ledger, file) = (Ledger::fill(VOLUME, SYNCS * 4096), writer::open(VOLUME).unwrap());
    let before = [flushes(&rig.fast), flushes(&rig.slow)];
    for block in 0..SYNCS {
        ledger.write_range(&file, block * 4096..(block + 1) * 4096).unwrap();
        ledger.flush(&file).unwrap();
    }
    [flushes(&rig.fast) - before[0], flushes(&rig.slow) - before[1]]
}

#[test]
fn an_fsync_flushes_the_hdd_once_however_long_the_tables_are() {
    // Four segments.
    let rig = Rig::blank(32, 4000);
    stdout(rig.make("adopt").args(["--extent-size", "64KiB", "--write-buffer", "0"]));
    assert_eq!(status()["gate"], true);
    assert_eq!(cost_of_syncs(&rig), [SYNCS, SYNCS]);

    let pin = |number| {
        format!("[[volume.vol.pin]]\noffset = '{}MiB'\nlength = '64KiB'\n", 8 + 39 * number)
    };
    fs::write("/run/pins.toml", (0..100).map(pin).collect::<String>()).unwrap();
    let agent = start_agent("--config /run/pins.toml");
    tierlens_tests::wait_until("the pins are carried out", 180, || completed_moves() >= 100.0);
    stop_agent(agent);
    assert!(placement().values().flatten().count() > 200);
    assert_eq!(cost_of_syncs(&rig), [SYNCS, SYNCS]);

    volume("set vol --write-buffer 4MiB");
    let [fast, slow] = cost_of_syncs(&rig);
    assert!(fast >= SYNCS && slow == SYNCS, "{fast} and {slow}");
}

/// Writes both tiers and flushes, under a gate whose line with this number passes no flush on.
fn losses_with_a_deaf_line(buffer: &str, deaf: Option<usize>) -> usize {
    let (rig, ledger) = filled(buffer);
    let mut recording = Recording::start(&rig, VOLUME, ledger);
    volume("activate vol");
    volume("move vol --offset 1MiB --length 1MiB --to fast");
    let mut gate: Vec<_> = sh("dmsetup table vol+gate").lines().map(String::from).collect();
    assert_eq!(gate.len(), 3, "{gate:?}");
    if let Some(line) = deaf.map(|number| &mut gate[number]) {
        *line = format!("{} zero", line.split_once(" linear ").unwrap().0);
    }
    load_table("vol+gate", &gate.join("\n"));
    let file = recording.open();
    for round in 0..2 {
        for within in [MIB..2 * MIB, 3 * MIB..6 * MIB].iter().cycle().take(16) {
            recording.ledger.write(&file, within, &mut recording.random).unwrap();
        }
        recording.ledger.flush(&file).unwrap();
        recording.cut(format!("after flush {round}"), false);
    }
    drop(file);
    recording.replay(2).losses.len()
}

#[test]
fn the_power_cuts_catch_a_gate_that_leaves_out_either_member() {
    let (fast, slow) = (Some(0), Some(2));
    assert_eq!([None, fast, slow].map(|deaf| losses_with_a_deaf_line("0", deaf)), [0, 2, 2]);
}

#[test]
fn a_kernel_without_dm_switch_runs_a_volume_as_one_table() {
    let (rig, mut ledger) = filled("1MiB");
    volume("activate vol");
    ledger.dirty_the_buffer(VOLUME);
    let before = shape();
    volume("deactivate vol");

    let lacking = Lacking::target("switch");
    assert_doctor_says("dm-switch");
    volume("activate vol");
    assert_eq!((mapper_attributes("name"), shape()), (vec!["vol\n".into()], before));
    let shown = status();
    assert!(shown["gate"] == false && shown["write_buffer"]["state"] == "off", "{shown:#}");
    assert!(shown["write_buffer"]["reason"].as_str().unwrap().contains("switch"), "{shown:#}");
    volume("move vol --length 512KiB --to fast");
    assert!(is_on(&rig.fast, 0));
    volume("check vol");
    ledger.verify(VOLUME, "with no gate");

    drop(lacking);
    volume("activate vol");
    assert!(has_gate());
    ledger.dirty_the_buffer(VOLUME);
    ledger.verify(VOLUME, "with the gate again");
}
