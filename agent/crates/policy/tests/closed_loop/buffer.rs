//! The write buffer's mode and size, and what it spares the slots.

use fastrand::Rng;
use tierlens_core::units::{Bytes, Extent};
use tierlens_core::{BufferMode, BufferRoom, Op};
use tierlens_policy::Placement;

use crate::loads::*;
use crate::volume::{SLOTS, Volume};

fn writes() -> impl Load {
    only(Op::Write, uniform(0..EXTENTS))
}

#[test]
fn a_stream_bypasses_the_buffer_from_its_first_cycle_until_it_ends() {
    let (mut volume, mut load) = (Volume::buffered(1.0), stream(Op::Write, 1 << 20));
    volume.run_at(100.0, 1, &mut load);
    assert_eq!(volume.last.buffer_mode, BufferMode::Bypass);
    volume.run(10, mixed(90, &mut load, writes()));
    assert_eq!(volume.mode_changes, 1);
    volume.run(1, writes());
    assert_eq!(volume.last.buffer_mode, BufferMode::Absorb);
}

#[test]
fn a_log_beside_random_writes_bypasses_nothing() {
    let mut volume = Volume::buffered(1.0);
    volume.run_at(200.0, 60, mixed(50, stream(Op::Write, 64 << 10), writes()));
    assert_eq!(volume.mode_changes, 0);
}

#[test]
fn an_idle_volume_drains_once_and_then_does_nothing() {
    let mut volume = Volume::buffered(1.0);
    volume.idle(60);
    volume.run_at(100.0, 10, writes());
    volume.idle(9);
    assert_eq!((volume.mode_changes, volume.last.buffer_mode), (0, BufferMode::Absorb));
    volume.idle(1);
    assert_eq!(volume.last.buffer_mode, BufferMode::Drain);
    volume.idle(10);
    assert_eq!((volume.tiers.dirty(), volume.last.buffer_mode), (Bytes(0), BufferMode::Absorb));
    assert_eq!((volume.idle(7200), volume.mode_changes, volume.resizes), (0, 2, 0));
}

#[test]
fn a_drain_gives_way_to_applications() {
    let mut volume = Volume::buffered(1.0);
    volume.run_at(1000.0, 10, writes());
    volume.idle(11);
    assert_eq!(volume.last.buffer_mode, BufferMode::Drain);
    volume.run(1, uniform(0..EXTENTS));
    assert!(volume.last.buffer_mode == BufferMode::Absorb && volume.tiers.dirty() > Bytes(0));
}

#[test]
fn a_trickle_of_writes_seldom_changes_the_mode() {
    let mut volume = Volume::buffered(1.0);
    for _ in 0..240 {
        volume.run_at(2.0, 1, writes());
        volume.idle(29);
    }
    assert!((2..=12).contains(&volume.mode_changes), "{}", volume.mode_changes);
}

/// One block in each of 20 extents.
fn hot_blocks(op: Op) -> impl Load {
    move |random: &mut Rng| (op, random.u64(500..520) << 20, BLOCK)
}

#[test]
fn blocks_get_no_slot_while_the_buffer_holds_them() {
    let mut volume = Volume::buffered(1.0);
    volume.run_at(500.0, 1, hot_blocks(Op::Write));
    let both = mixed(70, hot_blocks(Op::Read), hot_blocks(Op::Write));
    assert_eq!(volume.run_at(500.0, 60, both).moves, 0);
    assert!(volume.policy.explain(&volume.tiers, Extent(500)).reason.contains("write buffer"));

    volume.idle(20);
    volume.run(5, hot_blocks(Op::Read));
    assert_eq!(volume.fast_share(500..520), 1.0);
}

#[test]
fn the_room_goes_to_whichever_earns_more() {
    let (mut volume, mut scattered) = (Volume::buffered(1.0), zipf());
    volume.run(20, &mut scattered);
    volume.run(60, zoned(HOT));
    assert_eq!((volume.tiers.room.slots, volume.fast_share(HOT)), (SLOTS / 8, 1.0));
    volume.run_at(300.0, 500, only(Op::Write, &mut scattered));
    assert_eq!(volume.resizes, 1);
    volume.run_at(300.0, 1500, only(Op::Write, &mut scattered));
    assert_eq!((volume.tiers.room.slots, volume.resizes), (volume.tiers.room.most, 2));
}

#[test]
fn a_buffer_that_earns_much_with_little_of_its_room_gives_up_the_rest() {
    let mut volume = Volume::buffered(1.0);
    volume.run(10, mixed(80, hot_blocks(Op::Write), only(Op::Read, uniform(HOT))));
    assert_eq!(volume.tiers.room.slots, SLOTS / 8);
}

#[test]
fn demotions_go_around_only_a_buffer_that_they_would_fill() {
    let changes = [10, 200].map(|slots| {
        let room = BufferRoom { slots, least: slots, most: slots };
        let mut volume = Volume::new(1.0, SLOTS + slots, room);
        volume.tiers.fast = (0..SLOTS).collect();
        volume.run(30, only(Op::Read, uniform(HOT)));
        assert_eq!((volume.fast_share(HOT), volume.last.buffer_mode), (1.0, BufferMode::Absorb));
        volume.mode_changes
    });
    assert_eq!(changes, [2, 0]);
}

#[test]
fn plans_that_are_never_carried_out_do_not_keep_the_buffer_bypassed() {
    let mut volume = Volume::new(1.0, SLOTS + 10, BufferRoom { slots: 10, least: 10, most: 10 });
    (volume.tiers.fast, volume.may_move) = ((0..SLOTS).collect(), false);
    volume.run(60, only(Op::Read, uniform(HOT)));
    assert!(volume.last.moves.len() >= 16);
    assert_eq!((volume.last.buffer_mode, volume.mode_changes), (BufferMode::Absorb, 2));
}

#[test]
fn a_buffer_of_a_given_size_keeps_it() {
    let mut volume = Volume::new(1.0, SLOTS, BufferRoom { slots: 200, least: 200, most: 200 });
    volume.run(30, zoned(HOT));
    assert_eq!((volume.last.buffer_slots, volume.tiers.fast_room()), (200, 0));
}
