//! The loads of the benchmark, with default settings: do the decisions come quickly enough?

use tierlens_core::{BufferRoom, Op};
use tierlens_policy::DEFAULT_CYCLE;

use crate::loads::*;
use crate::volume::{SLOTS, Volume};

fn volume() -> Volume {
    Volume::buffered(DEFAULT_CYCLE.as_seconds())
}

/// Requests a second of the slow device alone.
fn alone(load: impl Load) -> f64 {
    Volume::new(1.0, 0, BufferRoom::default()).run(20, load).requests as f64 / 20.0
}

#[test]
fn a_hot_range_gets_the_buffers_room_in_one_step_and_is_promoted() {
    let mut volume = volume();
    volume.run(5, zoned(HOT));
    assert_eq!(volume.tiers.room.slots, SLOTS / 8);
    volume.run(5, zoned(HOT));
    assert!(volume.fast_share(HOT) > 0.98, "{}", volume.fast_share(HOT));
    volume.run(60, zoned(HOT));
    assert_eq!((volume.fast_share(HOT), volume.resizes, volume.mode_changes), (1.0, 1, 0));
}

#[test]
fn a_shift_is_followed_within_20_seconds() {
    let mut volume = volume();
    volume.run(50, zoned(416..624));
    let before = volume.run(10, zoned(416..624)).requests / 10;
    volume.run(18, zoned(1456..1664));
    let after = volume.run(2, zoned(1456..1664)).requests / 2;
    assert!(after * 10 > before * 8, "{after} IOPS after {before}");
}

#[test]
fn scattered_hot_blocks_are_left_to_a_large_buffer() {
    let mut volume = volume();
    let tally = volume.run(60, zipf());
    assert_eq!(volume.resizes, 0);
    assert!(tally.on_ssd * 10 > tally.requests * 8 && tally.moves < 50, "{tally:?}");
}

#[test]
fn a_few_hot_extents_are_found_among_millions() {
    let mut volume = Volume::new(1.0, 480_000, BufferRoom { slots: 1600, least: 0, most: 1600 });
    volume.seek = 0.012;
    volume.run(30, sparse());
    let tally = volume.run(5, sparse());
    assert!(tally.on_ssd * 10 > tally.requests * 9, "{tally:?}");
    assert!(volume.tiers.fast.len() < 400 && volume.resizes == 0);
}

#[test]
fn a_load_that_no_placement_helps_loses_under_5_percent() {
    fn check<L: Load>(name: &str, load: impl Fn() -> L) {
        let (bare, mut volume, mut load, mut requests) = (alone(load()), volume(), load(), 0);
        for second in 1..=40 {
            requests += volume.run(1, &mut load).requests;
            let share = requests as f64 / f64::from(second) / bare;
            assert!(share > 0.95, "{name}: {share} of the slow device's speed in {second} s");
        }
    }
    check("uniform", || uniform(0..EXTENTS));
    check("uniform reads", || only(Op::Read, uniform(0..EXTENTS)));
    check("uniform writes", || only(Op::Write, uniform(0..EXTENTS)));
    check("sequential reads", || stream(Op::Read, 1 << 20));
    check("sequential writes", || stream(Op::Write, 1 << 20));
    check("bursts", bursts);
}
