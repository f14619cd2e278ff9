use tierlens_core::BufferMode::{Absorb, Bypass, Drain};
use tierlens_core::Tier;
use tierlens_core::units::Extent;

use super::*;

fn moves(extents: &[u64]) -> VecDeque<Move> {
    extents.iter().map(|number| Move { extent: Extent(*number), to: Tier::Fast }).collect()
}

/// The buffer has 100 slots, and absorbs.
fn start() -> (Scheduler, impl Fn(u64) -> Conditions) {
    let zero = Instant::now();
    let at = move |seconds| Conditions {
        now: zero + Duration::from_secs(seconds),
        dry_run: false,
        in_window: true,
        suspended: false,
        broken: false,
        buffer_slots: 100,
        buffering: Buffering::In(Absorb),
    };
    (Scheduler::new(zero, true), at)
}

fn want_one(scheduler: &mut Scheduler) {
    scheduler.plan(true, VecDeque::new, moves(&[3]));
}

/// Ends the step that is due, and gives it.
fn run(scheduler: &mut Scheduler, conditions: Conditions, outcome: Outcome) -> Step {
    let step = scheduler.due_step(conditions).expect("a step is due");
    scheduler.step_ended(step, outcome, conditions.now);
    step
}

#[test]
fn pins_beat_the_policy_and_are_worked_out_only_when_they_may_differ() {
    let (mut scheduler, _) = start();
    let in_vain = || panic!("worked out in vain");
    scheduler.plan(true, || moves(&[1]), moves(&[3]));
    scheduler.plan(false, in_vain, moves(&[3]));
    assert_eq!((scheduler.purpose(), &scheduler.queue), (Purpose::Pins, &moves(&[1])));
    scheduler.queue.clear();
    scheduler.plan(false, || moves(&[2]), moves(&[3]));
    assert_eq!(scheduler.queue, moves(&[2]));
    want_one(&mut scheduler);
    scheduler.plan(false, in_vain, moves(&[4]));
    assert_eq!((scheduler.purpose(), &scheduler.queue), (Purpose::Policy, &moves(&[4])));
}

#[test]
fn batches_keep_their_rests_and_an_empty_queue_sleeps() {
    let (mut scheduler, at) = start();
    assert_eq!(scheduler.idle_time(at(0)), None);
    want_one(&mut scheduler);
    run(&mut scheduler, at(0), Outcome::Moved { rest: Duration::from_secs(5) });
    assert_eq!(scheduler.idle_time(at(1)), Some(Duration::from_secs(4)));
    assert_eq!(scheduler.due_step(at(4)), None);
    assert_eq!(run(&mut scheduler, at(5), Outcome::Done), Step::Move);
    assert_eq!((scheduler.due_step(at(9)), scheduler.idle_time(at(9))), (None, None));
}

#[test]
fn a_dry_run_and_a_closed_window_move_nothing_but_a_failure_is_settled_at_any_hour() {
    let (mut scheduler, at) = start();
    want_one(&mut scheduler);
    let closed = Conditions { in_window: false, ..at(0) };
    assert_eq!(scheduler.due_step(closed), None);
    assert_eq!(scheduler.due_step(Conditions { dry_run: true, ..at(0) }), None);
    scheduler.unsettle(at(0).now);
    assert_eq!(scheduler.due_step(closed), Some(Step::Settle));
}

#[test]
fn nothing_else_happens_until_the_volume_has_been_recovered() {
    let (_, at) = start();
    let mut scheduler = Scheduler::new(at(0).now, false);
    scheduler.want_buffer(50, Absorb);
    scheduler.unsettle(at(0).now);
    assert_eq!(run(&mut scheduler, at(0), Outcome::Failed), Step::Recover);
    assert!(!scheduler.take_retest(true, at(1)));
    assert_eq!(run(&mut scheduler, at(1), Outcome::Done), Step::Recover);
    assert_eq!(scheduler.due_step(at(1)), Some(Step::ResizeBuffer(50)));
}

#[test]
fn failures_drop_the_queue_and_back_off_until_a_move_succeeds() {
    let (mut scheduler, at) = start();
    let fail = |scheduler: &mut Scheduler| {
        want_one(scheduler);
        scheduler.step_ended(Step::Move, Outcome::Failed, at(0).now);
        assert!(scheduler.queue.is_empty());
        let wait = scheduler.idle_time(at(0)).unwrap().as_secs();
        want_one(scheduler);
        assert_eq!(run(scheduler, at(wait), Outcome::Done), Step::Settle);
        wait
    };
    assert_eq!([(); 7].map(|()| fail(&mut scheduler)), [1, 2, 4, 8, 16, 30, 30]);
    assert_eq!(run(&mut scheduler, at(30), Outcome::Moved { rest: Duration::ZERO }), Step::Move);
    assert_eq!(fail(&mut scheduler), 1);
}

#[test]
fn retests_grow_rarer_and_start_afresh_only_after_a_quiet_hour() {
    let (mut scheduler, at) = start();
    assert!(!scheduler.take_retest(true, Conditions { dry_run: true, ..at(0) }));
    let mut retests = |seconds: std::ops::Range<u64>, has_bad_slots| -> Vec<u64> {
        seconds.filter(|time| scheduler.take_retest(has_bad_slots, at(*time))).collect()
    };
    assert_eq!(retests(0..100, true), [0, 10, 30, 70]);
    assert!(retests(100..1000, false).is_empty());
    assert_eq!(retests(1000..1200, true), [1000, 1160]);
    assert!(retests(1200..6000, false).is_empty());
    assert_eq!(retests(6000..6020, true), [6000, 6010]);
}

#[test]
fn a_failed_retest_waits_to_settle_and_does_not_put_off_the_next() {
    let (mut scheduler, at) = start();
    assert!(scheduler.take_retest(true, at(0)));
    scheduler.retest_failed(at(0).now);
    assert_eq!(scheduler.due_step(at(0)), None);
    assert_eq!(run(&mut scheduler, at(1), Outcome::Failed), Step::Settle);
    assert_eq!(run(&mut scheduler, at(3), Outcome::Done), Step::Settle);
    assert_eq!([9, 10].map(|time| scheduler.take_retest(true, at(time))), [false, true]);
}

#[test]
fn a_suspended_volume_is_left_alone_and_its_moves_go_on_afterwards() {
    let (mut scheduler, at) = start();
    want_one(&mut scheduler);
    run(&mut scheduler, at(0), Outcome::Interrupted);
    let suspended = Conditions { suspended: true, ..at(9) };
    assert_eq!(scheduler.due_step(suspended), None);
    assert_eq!(scheduler.idle_time(suspended), Some(SUSPENDED_POLL));
    assert_eq!(run(&mut scheduler, at(1), Outcome::Done), Step::Settle);
    assert!(!scheduler.take_retest(true, suspended));
    assert_eq!(scheduler.due_step(at(1)), Some(Step::Move));
}

#[test]
fn a_broken_volume_is_only_settled() {
    let (mut scheduler, at) = start();
    want_one(&mut scheduler);
    let broken = Conditions { broken: true, ..at(0) };
    assert_eq!((scheduler.due_step(broken), scheduler.take_retest(true, broken)), (None, false));
    scheduler.unsettle(at(0).now);
    assert_eq!(scheduler.due_step(broken), Some(Step::Settle));
}

#[test]
fn the_buffer_gets_its_size_and_then_its_mode() {
    let (mut scheduler, at) = start();
    let mut step = |slots, mode, buffering| {
        scheduler.want_buffer(slots, mode);
        scheduler.due_step(Conditions { buffering, ..at(0) })
    };
    assert_eq!(step(100, Absorb, Buffering::In(Absorb)), None);
    assert_eq!(step(100, Drain, Buffering::Off), None);
    assert_eq!(step(100, Drain, Buffering::In(Absorb)), Some(Step::SetBufferMode(Drain)));
    assert_eq!(step(20, Drain, Buffering::In(Absorb)), Some(Step::ResizeBuffer(20)));
    assert_eq!(step(20, Drain, Buffering::Resizing), Some(Step::ResizeBuffer(20)));
    assert_eq!(step(100, Absorb, Buffering::Resizing), Some(Step::SetBufferMode(Absorb)));
}

#[test]
fn a_resize_and_moves_take_turns() {
    let (mut scheduler, at) = start();
    want_one(&mut scheduler);
    scheduler.want_buffer(120, Absorb);
    let moved = Outcome::Moved { rest: Duration::ZERO };
    for time in [0, 2, 4] {
        assert_eq!(run(&mut scheduler, at(time), Outcome::Done), Step::ResizeBuffer(120));
        assert_eq!(run(&mut scheduler, at(time + 1), moved), Step::Move);
    }
    scheduler.queue.clear();
    run(&mut scheduler, at(6), Outcome::Done);
    assert_eq!(scheduler.idle_time(at(6)), Some(BUFFER_REST));
}

#[test]
fn the_buffer_is_left_alone_when_the_volume_must_be_and_resizes_only_in_a_window() {
    let (mut scheduler, at) = start();
    scheduler.want_buffer(20, Bypass);
    let draining = Conditions { buffering: Buffering::In(Drain), ..at(0) };
    for conditions in [
        Conditions { dry_run: true, ..draining },
        Conditions { suspended: true, ..draining },
        Conditions { broken: true, ..draining },
    ] {
        assert_eq!(scheduler.due_step(conditions), None);
        assert_eq!(scheduler.last_steps(conditions), []);
    }
    let closed = Conditions { in_window: false, ..draining };
    assert_eq!(scheduler.due_step(closed), Some(Step::SetBufferMode(Bypass)));
}

#[test]
fn a_buffer_that_fails_its_steps_backs_off_and_holds_up_no_move() {
    let (mut scheduler, at) = start();
    want_one(&mut scheduler);
    scheduler.want_buffer(20, Absorb);
    assert_eq!(run(&mut scheduler, at(0), Outcome::Failed), Step::ResizeBuffer(20));
    assert_eq!(run(&mut scheduler, at(0), Outcome::Done), Step::Settle);
    assert_eq!(run(&mut scheduler, at(0), Outcome::Done), Step::Move);
    assert_eq!(scheduler.idle_time(at(0)), Some(Duration::from_secs(5)));
}

#[test]
fn an_agent_that_stops_settles_and_leaves_the_buffer_absorbing() {
    let (mut scheduler, at) = start();
    assert_eq!(scheduler.last_steps(at(0)), []);
    scheduler.unsettle(at(0).now);
    for buffering in [Buffering::In(Bypass), Buffering::In(Drain), Buffering::Resizing] {
        let steps = scheduler.last_steps(Conditions { buffering, ..at(0) });
        assert_eq!(steps, [Step::Settle, Step::SetBufferMode(Absorb)]);
    }
}
