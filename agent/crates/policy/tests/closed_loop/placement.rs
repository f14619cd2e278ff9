//! Which extents move, at several lengths of the cycle.

use tierlens_core::units::Extent;
use tierlens_core::{BufferRoom, Op, Tier};
use tierlens_policy::graphlens::Label;
use tierlens_policy::{Hold, Placement};

use crate::loads::*;
use crate::volume::{SLOTS, Volume};

fn volumes() -> impl Iterator<Item = Volume> {
    [0.5, 1.0, 10.0].into_iter().map(Volume::full)
}

fn empty() -> Volume {
    Volume::new(1.0, SLOTS, BufferRoom::default())
}

#[test]
fn a_hot_range_is_promoted_and_then_left_alone() {
    for mut volume in volumes() {
        volume.run(50, zoned(HOT));
        assert_eq!(volume.fast_share(HOT), 1.0, "a cycle of {}", volume.cycle);
        volume.run(200, zoned(HOT));
        let moves = volume.run(100, zoned(HOT)).moves;
        assert!(moves <= 20, "{moves} moves");
        let summary = volume.policy.summary();
        assert!((100..=110).contains(&summary.labels.hot), "{summary:?}");
    }
}

#[test]
fn a_shift_is_followed_when_the_fast_tier_is_full_of_old_heat() {
    for mut volume in volumes() {
        volume.run(120, zoned(400..400 + SLOTS));
        assert!(volume.fast_share(400..400 + SLOTS) > 0.98);
        volume.run(40, zoned(HOT));
        assert!(volume.fast_share(HOT) > 0.98, "{}", volume.fast_share(HOT));
    }
}

#[test]
fn a_shift_of_half_the_hot_range_keeps_the_other_half() {
    let mut volume = Volume::full(1.0);
    volume.run(60, zoned(400..660));
    let moves = volume.run(30, zoned(530..790)).moves;
    assert!(volume.fast_share(530..790) > 0.95, "{}", volume.fast_share(530..790));
    assert!(moves < 400, "{moves} moves");
}

#[test]
fn two_busy_seconds_are_no_shift() {
    let mut volume = Volume::full(1.0);
    volume.tiers.pinned = 0..SLOTS - 20;
    volume.run(20, uniform(400..420));
    volume.run(2, uniform(700..720));
    assert_eq!(volume.fast_share(400..420), 1.0);
}

#[test]
fn a_scan_displaces_nothing() {
    for (mut volume, request) in volumes().zip([1 << 20, 128 << 10, 1 << 20]) {
        volume.run(60, zoned(HOT));
        volume.run(300, stream(Op::Read, request));
        let moves = volume.run(300, stream(Op::Read, request)).moves;
        assert!(moves <= 10, "{moves} moves");
        assert_eq!(volume.fast_share(HOT), 1.0);
    }
}

#[test]
fn uniform_load_causes_no_churn() {
    for mut volume in volumes().chain([Volume::full(60.0)]) {
        let moves = volume.run(1200, uniform(0..EXTENTS)).moves;
        assert!(moves <= 2 * SLOTS, "{moves} moves");
        let moves = volume.run(1200, uniform(0..EXTENTS)).moves;
        // That is two thousandths of the slow device's time.
        assert!(moves <= 130, "{moves} moves");
        assert!(matches!(volume.last.reason, Hold::Chance | Hold::NoGain), "{:?}", volume.last);
    }
}

#[test]
fn an_idle_disk_promotes_at_the_second_request() {
    let mut volume = empty();
    assert_eq!(volume.run_at(1.0, 1, uniform(7..8)).moves, 0);
    assert_eq!(volume.run_at(1.0, 1, uniform(7..8)).moves, 1);
}

#[test]
fn an_unused_fast_tier_gives_way_as_soon_as_a_swap_repays() {
    let mut volume = Volume::full(1.0);
    assert_eq!(volume.run_at(1.0, 4, uniform(700..701)).moves, 0);
    assert_eq!(volume.run_at(1.0, 1, uniform(700..701)).moves, 2);
}

#[test]
fn a_stream_of_requests_longer_than_an_extent_earns_nothing() {
    // Each pass does start with a seek, to the same extent.
    assert!(empty().run_at(10.0, 120, stream(Op::Read, 8 << 20)).moves <= 1);
}

#[test]
fn moves_that_share_a_busy_disk_are_saved_up_for_a_batch() {
    let (mut volume, mut load) = (empty(), uniform(0..EXTENTS));
    let mut plans: Vec<_> = (0..60).map(|_| volume.run(1, &mut load).moves).collect();
    plans.retain(|moves| *moves > 0);
    assert!(plans.len() >= 3 && plans.iter().all(|moves| *moves >= 8), "{plans:?}");
}

#[test]
fn promotions_that_have_room_come_before_any_swap() {
    let mut volume = Volume::full(1.0);
    volume.tiers.fast.retain(|extent| *extent >= 10);
    volume.budget = 0;
    volume.run(30, zoned(HOT));
    let tiers: Vec<_> =
        volume.policy.plan(&volume.tiers, 30).moves.iter().map(|it| it.to).collect();
    assert_eq!(tiers, [[Tier::Fast; 10], [Tier::Slow; 10], [Tier::Fast; 10]].concat());
}

#[test]
fn a_hot_extent_on_a_busy_disk_moves_within_two_seconds() {
    let mut volume = empty();
    volume.run(2, mixed(50, uniform(7..8), uniform(0..1_000_000)));
    assert_eq!(volume.tiers.tier(Extent(7)), Tier::Fast);
}

#[test]
fn moves_of_little_gain_wait_for_idle_time() {
    let mut volume = empty();
    let moves = volume.run(20, uniform(0..EXTENTS)).moves;
    assert!(moves < 50 && volume.last.reason == Hold::Busy, "{moves} moves");
    volume.idle(10);
    assert_eq!(volume.tiers.fast_room(), 0);
}

#[test]
fn a_large_hot_range_is_promoted_although_the_disk_is_never_idle() {
    let mut volume = Volume::new(1.0, 100_000, BufferRoom::default());
    volume.run_at(500.0, 400, uniform(0..5000));
    assert!(volume.fast_share(0..5000) > 0.9, "{}", volume.fast_share(0..5000));
}

#[test]
fn one_off_bursts_earn_few_moves() {
    // Of about 300 bursts, one in each cycle runs on into the next, and so looks as if it lasted.
    let moves = empty().run(60, bursts()).moves;
    assert!(moves <= 60, "{moves} moves");
}

#[test]
fn pins_and_the_budget_are_obeyed() {
    let mut volume = Volume::full(2.0);
    volume.tiers.pinned = 0..SLOTS;
    assert_eq!(volume.run(30, zoned(HOT)).moves, 0);
    assert_eq!(volume.last.reason, Hold::NoRoom);

    (volume.tiers.pinned, volume.budget) = (100..900, 1);
    assert_eq!(volume.run(40, zoned(HOT)).moves, 20);
    assert_eq!(volume.last.reason, Hold::Budget);
    assert_eq!(volume.tiers.fast.range(900..HOT.end).count(), 10);
}

#[test]
fn a_plan_is_in_ascending_runs_and_comes_again_until_it_is_carried_out() {
    let mut volume = Volume::full(10.0);
    volume.budget = 0;
    volume.run(60, zoned(400..600));
    let plan = volume.policy.plan(&volume.tiers, 256);
    assert_eq!(plan.moves.len(), 256);
    for (run, to) in plan.moves.chunks(64).zip([Tier::Slow, Tier::Fast].repeat(2)) {
        assert!(
            run.iter().all(|it| it.to == to) && run.is_sorted_by_key(|it| it.extent),
            "{run:?}"
        );
    }
    let values =
        |at: usize| plan.moves[at..at + 64].iter().map(|it| volume.policy.value(it.extent));
    assert!(values(64).all(|first| values(192).all(|second| first >= second)));
    assert_eq!(volume.policy.plan(&volume.tiers, 256), plan);

    let explained = volume.policy.explain(&volume.tiers, plan.moves[64].extent);
    assert_eq!((explained.label, explained.tier), (Label::Hot, Tier::Slow));
    assert!(explained.reason.contains("in line") && explained.saving > explained.move_cost);
    assert!(volume.policy.explain(&volume.tiers, Extent(300)).reason.contains("no recent I/O"));
}

#[test]
fn a_cluster_that_lives_up_to_its_heat_gains_value_over_one_that_does_not() {
    let values = |clusters| {
        let mut volume = empty();
        volume.policy =
            tierlens_policy::Policy::new(tierlens_policy::Config { clusters, ..volume.config });
        // Reads stay in one range. Writes spend a second in each of theirs, and never return.
        for start in (1000..2000).step_by(10) {
            let writes = only(Op::Write, uniform(start..start + 10));
            volume.run_at(40.0, 1, mixed(50, only(Op::Read, uniform(0..200)), writes));
        }
        let mean = |extents: std::ops::Range<u64>| {
            extents.clone().map(|it| volume.policy.value(Extent(it))).sum::<f64>()
                / extents.count() as f64
        };
        mean(0..200) / mean(1700..1900)
    };
    let (with, without) = (values(true), values(false));
    assert!(with > 1.2 * without, "{with} against {without}");
}

#[test]
fn a_job_that_came_twice_is_awaited_the_third_time() {
    const JOB: std::ops::Range<u64> = 1500..1550;
    for period in [86_400.0, 7.0 * 86_400.0] {
        let mut volume = Volume::full(5.0);
        let mut ready = Vec::new();
        for start in [1.0, 2.0, 3.0].map(|turn| turn * period) {
            volume.clock = start - 7200.0;
            volume.end_cycle();
            volume.run_at(200.0, 400, uniform(400..400 + SLOTS));
            assert_eq!(volume.fast_share(JOB), 0.0);
            volume.clock = start - 3600.0;
            volume.idle(3600);
            ready.push(volume.fast_share(JOB));
            volume.run_at(200.0, 30, uniform(JOB));
        }
        assert_eq!(ready, [0.0, 0.0, 1.0]);
    }
}
