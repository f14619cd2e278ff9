//! Decides what the worker does next, and when.
//!
//! It does no I/O and reads no clock. The worker gives it the present [`Conditions`], does the
//! [`Step`] that it chooses, and reports the [`Outcome`].

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use tierlens_core::{BufferMode, Move};

use crate::pace::Backoff;

/// With no bad slot for this long, retests start again from their shortest interval.
const QUIET: Duration = Duration::from_secs(3600);

/// How often to look whether a suspended volume has been resumed.
const SUSPENDED_POLL: Duration = Duration::from_millis(100);

/// The time between two steps of the write buffer. Moves go on in it.
const BUFFER_REST: Duration = Duration::from_millis(200);

/// Why the queued moves are wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Pins,
    Policy,
}

/// What the write buffer is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Buffering {
    /// There is none, so it has no mode.
    Off,
    In(BufferMode),
    Resizing,
}

#[derive(Clone, Copy)]
pub struct Conditions {
    pub now: Instant,
    pub dry_run: bool,
    /// Whether the configuration lets extents move at this time of day.
    pub in_window: bool,
    /// Someone else has suspended the volume. Nothing may touch it until they resume it.
    pub suspended: bool,
    /// A member is gone, the buffer has failed, or another host writes the metadata. No move can
    /// succeed.
    pub broken: bool,
    pub buffer_slots: u64,
    pub buffering: Buffering,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// End whatever an earlier process left unfinished, and compare the tables with the map.
    Recover,
    /// End whatever a failure left unfinished.
    Settle,
    /// Make one batch of the queued moves.
    Move,
    /// Take the write buffer one step towards this many slots.
    ResizeBuffer(u64),
    /// This also abandons a resize.
    SetBufferMode(BufferMode),
}

#[derive(Clone, Copy)]
pub enum Outcome {
    /// A batch moved, and the next must wait this long.
    Moved {
        rest: Duration,
    },
    /// The step ended well, and moved nothing. After [`Step::Move`], none of the queue can move.
    Done,
    /// Someone suspended the volume during the step, which may have left a mirror in place.
    Interrupted,
    Failed,
}

pub struct Scheduler {
    /// The backend drops moves from it as it makes them.
    pub queue: VecDeque<Move>,
    purpose: Purpose,
    /// The step that must succeed before any other. After a failure a mirror may be left, or one
    /// copy of the metadata behind.
    repair: Option<Step>,
    next_step: Instant,
    step_backoff: Backoff,
    next_retest: Instant,
    retest_backoff: Backoff,
    /// The slots and the mode that the policy wants the write buffer to have.
    buffer: Option<(u64, BufferMode)>,
    next_buffer_step: Instant,
    buffer_backoff: Backoff,
}

impl Scheduler {
    pub fn new(now: Instant, recovered: bool) -> Self {
        Self {
            queue: VecDeque::new(),
            purpose: Purpose::Policy,
            repair: (!recovered).then_some(Step::Recover),
            next_step: now,
            step_backoff: Backoff::new(1, 30),
            next_retest: now,
            retest_backoff: Backoff::new(10, 86_400),
            buffer: None,
            next_buffer_step: now,
            buffer_backoff: Backoff::new(5, 600),
        }
    }

    pub fn purpose(&self) -> Purpose {
        self.purpose
    }

    /// Replaces the queue with the most urgent moves that there are.
    ///
    /// Working out the moves for pins looks at every pinned extent, so it is done only when the
    /// pins may have `changed`, and when the last such moves have left the queue.
    pub fn plan(
        &mut self,
        changed: bool,
        pins: impl FnOnce() -> VecDeque<Move>,
        policy: VecDeque<Move>,
    ) {
        let pins = match self.purpose {
            _ if changed => pins(),
            Purpose::Pins if self.queue.is_empty() => pins(),
            Purpose::Pins => return,
            Purpose::Policy => VecDeque::new(),
        };
        (self.purpose, self.queue) =
            if pins.is_empty() { (Purpose::Policy, policy) } else { (Purpose::Pins, pins) };
    }

    pub fn want_buffer(&mut self, slots: u64, mode: BufferMode) {
        self.buffer = Some((slots, mode));
    }

    /// A resize writes the whole buffer back, so it keeps to the hours for moves.
    fn buffer_step(&self, conditions: Conditions) -> Option<Step> {
        let (slots, mode) = self.buffer?;
        match conditions.buffering {
            _ if conditions.in_window && slots != conditions.buffer_slots => {
                Some(Step::ResizeBuffer(slots))
            }
            Buffering::Off => None,
            present => (present != Buffering::In(mode)).then_some(Step::SetBufferMode(mode)),
        }
    }

    /// The step that has waited longest or is next, with its time.
    fn pending(&self, conditions: Conditions) -> Option<(Instant, Step)> {
        if let Some(repair) = self.repair {
            return Some((self.next_step, repair));
        }
        if conditions.dry_run || conditions.broken {
            return None;
        }
        let buffer = self.buffer_step(conditions).map(|step| (self.next_buffer_step, step));
        let may_move = conditions.in_window && !self.queue.is_empty();
        let batch = may_move.then_some((self.next_step, Step::Move));
        buffer.into_iter().chain(batch).min_by_key(|(time, _)| *time)
    }

    /// How long the worker may sleep if no message comes. `None` is for ever.
    pub fn idle_time(&self, conditions: Conditions) -> Option<Duration> {
        let least = if conditions.suspended { SUSPENDED_POLL } else { Duration::ZERO };
        let (time, _) = self.pending(conditions)?;
        Some(time.saturating_duration_since(conditions.now).max(least))
    }

    pub fn due_step(&self, conditions: Conditions) -> Option<Step> {
        let (time, step) = self.pending(conditions)?;
        (conditions.now >= time && !conditions.suspended).then_some(step)
    }

    /// What to do before the agent stops: leave no mirror, and a buffer that needs no agent. The next
    /// agent or command ends what a suspend keeps from ending.
    pub fn last_steps(&self, conditions: Conditions) -> Vec<Step> {
        let Conditions { dry_run, suspended, broken, buffering, .. } = conditions;
        let is_at_rest = matches!(buffering, Buffering::Off | Buffering::In(BufferMode::Absorb));
        let absorb =
            (!is_at_rest && !dry_run && !broken).then_some(Step::SetBufferMode(BufferMode::Absorb));
        self.repair.into_iter().chain(absorb).filter(|_| !suspended).collect()
    }

    pub fn step_ended(&mut self, step: Step, outcome: Outcome, now: Instant) {
        let is_for_buffer = matches!(step, Step::ResizeBuffer(_) | Step::SetBufferMode(_));
        self.repair = match outcome {
            Outcome::Failed | Outcome::Interrupted => self.repair.or(Some(Step::Settle)),
            Outcome::Moved { .. } | Outcome::Done => None,
        };
        match outcome {
            Outcome::Interrupted => self.next_step = now + SUSPENDED_POLL,
            Outcome::Failed if is_for_buffer => {
                self.next_buffer_step = self.buffer_backoff.after(now);
            }
            Outcome::Failed => {
                self.queue.clear();
                self.next_step = self.step_backoff.after(now);
                if step == Step::Move {
                    self.next_retest = self.retest_backoff.after(now);
                }
            }
            Outcome::Moved { rest } => {
                self.step_backoff.reset();
                self.next_step = now + rest;
            }
            Outcome::Done if is_for_buffer => {
                self.buffer_backoff.reset();
                self.next_buffer_step = now + BUFFER_REST;
            }
            // Settling proves nothing of the moves that wait, which may fail again.
            Outcome::Done if step != Step::Move && !self.queue.is_empty() => {}
            Outcome::Done => {
                self.queue.clear();
                self.step_backoff.reset();
            }
        }
    }

    /// A user's command has failed, and may have left a mirror, so the volume is settled at once.
    pub fn unsettle(&mut self, now: Instant) {
        (self.repair, self.next_step) = (self.repair.or(Some(Step::Settle)), now);
    }

    /// Tells whether to retest the bad slots now, and if so books the next retest.
    pub fn take_retest(&mut self, has_bad_slots: bool, conditions: Conditions) -> bool {
        let Conditions { now, dry_run, suspended, broken, .. } = conditions;
        if self.repair.is_some() {
            return false;
        }
        let due = has_bad_slots && !(dry_run || suspended || broken) && now >= self.next_retest;
        if due {
            self.next_retest = self.retest_backoff.after(now);
        } else if !has_bad_slots && now > self.next_retest + QUIET {
            // No sooner, or a slot that passes retests and fails moves would be tried often.
            self.retest_backoff.reset();
        }
        due
    }

    /// It may have left one copy of the metadata behind.
    pub fn retest_failed(&mut self, now: Instant) {
        let after_a_wait = self.step_backoff.after(now);
        self.unsettle(after_a_wait);
    }
}

#[cfg(test)]
mod tests;
