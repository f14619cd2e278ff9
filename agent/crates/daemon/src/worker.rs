//! The thread that owns the backend and the policy. It makes the steps that the [`Scheduler`]
//! chooses, and does what users ask.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::Result;
use tierlens_core::units::{Bytes, Nanos};
use tierlens_core::{BufferMode, Mode, Move, Tier};
use tierlens_policy::load::Cycle;
use tierlens_policy::{Config, Placement, Policy};
use tierlens_volume::{BufferState, Summary, Suspended};
use tokio::sync::mpsc::UnboundedSender;

use crate::config::Settings;
use crate::fast_map::FastMap;
use crate::job::Job;
use crate::memory::Memory;
use crate::pace::Pace;
use crate::pin_rules::RulePins;
use crate::scheduler::{Buffering, Conditions, Outcome, Purpose, Scheduler, Step};
use crate::shared::Shared;
use crate::wear::{WearStatus, default_budget};
use crate::wire::Answer;
use crate::{Backend, Batch, Command, Reply};

/// The log tells of planned moves no more often than this.
const LOG_INTERVAL: Duration = Duration::from_secs(60);

pub enum Message {
    /// `end` is since the Unix epoch.
    Cycle {
        end: Nanos,
        cycle: Box<Cycle>,
        lost: u64,
    },
    Command(Command, UnboundedSender<Answer>),
    Settings(Box<Settings>),
    Stop,
}

pub struct Worker<B> {
    backend: B,
    /// As last published.
    volume: Summary,
    settings: Settings,
    shared: Arc<Shared>,
    policy: Policy,
    memory: Memory,
    rule_pins: RulePins,
    /// Whether the pins, or the room for them, may have changed since the last plan.
    pins_changed: bool,
    /// Whether the last cycle had no requests.
    is_idle: bool,
    /// A resize of the buffer has begun. It holds slots back, and moves extents out of its way.
    is_resizing: bool,
    pace: Pace,
    scheduler: Scheduler,
    /// The error of the steps that are failing now, once it is in the log.
    logged_error: Option<String>,
    next_log: Instant,
    wear: WearStatus,
    /// The kernel's count of the buffer's writes, at the last look.
    buffer_written: Bytes,
}

fn policy_config(volume: &Summary, settings: &Settings) -> Config {
    Config { model: settings.model, mode: volume.mode, ..Config::new(volume.extent_size_bytes) }
}

impl<B: Backend> Worker<B> {
    pub fn new(backend: B, recovered: bool, settings: Settings, shared: Arc<Shared>) -> Self {
        let volume = shared.status().volume;
        let memory = Memory::open(&settings, backend.device(), &volume);
        let mut worker = Self {
            policy: memory.load(policy_config(&volume, &settings)),
            pace: Pace { rate: settings.max_rate, extent_size: volume.extent_size_bytes },
            rule_pins: RulePins::default(),
            pins_changed: true,
            is_idle: true,
            is_resizing: false,
            scheduler: Scheduler::new(Instant::now(), recovered),
            next_log: Instant::now(),
            logged_error: None,
            wear: WearStatus::default(),
            buffer_written: volume.write_buffer.written_bytes,
            settings: settings.clone(),
            backend,
            volume,
            shared,
            memory,
        };
        if let Some(reason) = &worker.volume.write_buffer.reason
            && worker.backend.placement().buffer().most == 0
        {
            log::warn!("the volume runs without its write buffer: {reason}");
        }
        worker.configure(settings);
        worker.reread_placement();
        worker
    }

    fn configure(&mut self, settings: Settings) {
        if settings.model != self.settings.model
            && let Ok(policy) =
                Policy::restore(policy_config(&self.volume, &settings), &self.policy.save())
        {
            self.policy = policy;
        }
        if (&settings.state_dir, &settings.lvm) != (&self.settings.state_dir, &self.settings.lvm) {
            log::warn!("state_dir and the LVM keys take effect when the agent restarts");
        }
        let lines = self.backend.limit_lines(settings.max_lines);
        self.shared.edit(|status| (status.lvm, status.table_line_budget) = (B::IS_LVM, lines));
        self.pins_changed = true;
        (self.pace.rate, self.rule_pins) = (settings.max_rate, RulePins::default());
        self.memory.set_history_size(settings.history_size);
        self.shared.edit_agent(|agent| {
            (agent.pid, agent.dry_run, agent.cycle) =
                (std::process::id(), settings.dry_run, settings.cycle);
        });
        self.settings = settings;
    }

    /// Works until told to stop, or until the volume is gone. Gives the backend back, so that its
    /// lock outlasts the socket.
    pub fn run(mut self, messages: &Receiver<Message>) -> (B, Result<()>) {
        let result = self.work(messages);
        self.memory.end_period(&self.backend.placement(), &self.volume);
        self.memory.save(&self.policy);
        (self.backend, result)
    }

    /// Each pass takes all the messages that wait, plans once, and makes at most one step.
    fn work(&mut self, messages: &Receiver<Message>) -> Result<()> {
        let mut news = true;
        loop {
            if self.backend.refresh(self.is_idle)? {
                self.reread_placement();
            }
            self.publish();
            let conditions = self.conditions();
            if news {
                self.retest(conditions);
                self.plan(conditions);
            }
            let wait = match self.scheduler.due_step(conditions) {
                Some(step) => {
                    self.step(step);
                    Duration::ZERO
                }
                None => self.scheduler.idle_time(conditions).unwrap_or(Duration::MAX),
            };
            let first = match messages.recv_timeout(wait) {
                Err(RecvTimeoutError::Disconnected) => Some(Message::Stop),
                received => received.ok(),
            };
            news = first.is_some();
            for message in first.into_iter().chain(messages.try_iter()) {
                match message {
                    Message::Cycle { end, cycle, lost } => self.observe(end, &cycle, lost),
                    Message::Settings(settings) => self.configure(*settings),
                    Message::Command(command, answers) => {
                        if self.obey(&command, &answers)
                            && matches!(command, Command::Deactivate { .. })
                        {
                            return Ok(());
                        }
                    }
                    Message::Stop => return self.stop(),
                }
            }
        }
    }

    fn stop(&mut self) -> Result<()> {
        self.publish();
        let steps = self.scheduler.last_steps(self.conditions());
        let ended = steps.into_iter().try_for_each(|step| self.perform(step).map(drop));
        self.publish();
        // The status and the log have told of a member that is gone, so that is no error of the agent.
        if self.conditions().broken && !self.backend.may_hold_writes() { Ok(()) } else { ended }
    }

    fn conditions(&self) -> Conditions {
        let Settings { windows, dry_run, .. } = &self.settings;
        let in_window = windows.is_empty()
            || windows.iter().any(|window| window.contains(jiff::ZonedDateTime::now().datetime()));
        let missing = self.shared.members().iter().any(|(_, block)| block.is_none());
        let buffer = self.volume.write_buffer.state;
        Conditions {
            now: Instant::now(),
            dry_run: *dry_run,
            in_window,
            suspended: self.backend.device().is_suspended(),
            broken: missing
                || (self.volume.halted.is_some() && self.volume.mode == Mode::Tier)
                || self.volume.second_writer
                || buffer == BufferState::Failed,
            buffer_slots: self.backend.placement().buffer().slots,
            buffering: if self.is_resizing { Buffering::Resizing } else { buffer.into() },
        }
    }

    fn observe(&mut self, end: Nanos, cycle: &Cycle, lost: u64) {
        self.shared.cycles_waiting.fetch_sub(1, Relaxed);
        self.is_idle = cycle.extents.is_empty();
        let placement = self.rule_pins.over(self.backend.placement(), &self.volume);
        self.policy.observe(end, cycle, &placement);
        self.memory.add(end, cycle, lost, &placement, &self.volume);
        if !self.is_idle {
            self.memory.save_if_due(&self.policy);
        }
    }

    fn plan(&mut self, conditions: Conditions) {
        if self.rule_pins.is_due() && !self.backend.may_hold_writes() {
            self.pins_changed |=
                self.rule_pins.update(&self.settings.pins, self.backend.device(), &self.volume);
        }
        let mut placement = self.rule_pins.over(self.backend.placement(), &self.volume);
        placement.allowance = self.wear.available_bytes;
        let budget = self.pace.extents_in(self.settings.cycle.max(B::BATCH_TIME)).max(2);
        let is_halted = self.volume.halted.is_some();
        let plan = self.policy.plan(&placement, if is_halted { 0 } else { budget });
        let was_waiting = !self.scheduler.queue.is_empty();
        // The policy keeps the size that it finds, which a setting or new pins may no longer allow.
        let room = placement.buffer();
        if self.wear.available_bytes == Bytes(0) {
            self.scheduler.want_buffer(room.slots.min(room.most), BufferMode::Rest);
        } else {
            self.scheduler
                .want_buffer(plan.buffer_slots.min(room.most).max(room.least), plan.buffer_mode);
        }
        self.scheduler.plan(
            std::mem::take(&mut self.pins_changed) || is_halted,
            || {
                if is_halted {
                    Default::default()
                } else {
                    self.backend.moves_for_pins(&self.rule_pins.pins)
                }
            },
            plan.moves.into(),
        );

        let Conditions { now, in_window, suspended, broken, .. } = conditions;
        let reason = self.backend.hindrance().unwrap_or_else(|| match self.scheduler.purpose() {
            _ if broken || is_halted => {
                "nothing can move until the volume's problem is mended".into()
            }
            _ if suspended => "another program has suspended the volume".into(),
            _ if !in_window => "it is outside the hours at which extents may move".into(),
            Purpose::Pins => "pinned extents move first".into(),
            Purpose::Policy => plan.reason.to_string(),
        });
        let queue = &self.scheduler.queue;
        let starting = !was_waiting && !queue.is_empty() && in_window && !suspended && !broken;
        // A log on the volume could wait for the writes that a leftover mirror holds.
        if starting && now >= self.next_log && !self.backend.may_hold_writes() {
            self.next_log = now + LOG_INTERVAL;
            let count = |tier| queue.iter().filter(|planned| planned.to == tier).count();
            let verb = if self.settings.dry_run { "would move" } else { "moving" };
            log::info!(
                "{verb} {} extents to the fast tier and {} to the slow",
                count(Tier::Fast),
                count(Tier::Slow)
            );
        }
        self.shared.edit_agent(|agent| {
            (agent.policy, agent.pending, agent.reason) =
                (self.policy.summary(), queue.len() as u64, reason);
        });
    }

    fn step(&mut self, step: Step) {
        let start = Instant::now();
        let moved = self.perform(step);
        if moved.is_ok() && !matches!(step, Step::Recover | Step::Settle) {
            self.logged_error = None;
        }
        let outcome = match moved {
            Ok(0) => Outcome::Done,
            Ok(extents) => Outcome::Moved { rest: self.pace.rest(extents, start.elapsed()) },
            Err(error) if error.is::<Suspended>() => Outcome::Interrupted,
            Err(error) => {
                let error = format!("{error:#}");
                self.shared.edit_agent(|agent| agent.last_error = Some(error.clone()));
                if self.logged_error.as_ref() != Some(&error) && !self.backend.may_hold_writes() {
                    match step {
                        Step::ResizeBuffer(_) | Step::SetBufferMode(_) => {
                            log::warn!("cannot change the write buffer: {error}");
                        }
                        _ => log::warn!("move abandoned: {error}"),
                    }
                    self.logged_error = Some(error);
                }
                Outcome::Failed
            }
        };
        self.scheduler.step_ended(step, outcome, Instant::now());
        self.publish();
        self.shared.edit_agent(|agent| {
            (agent.pending, agent.moving) = (self.scheduler.queue.len() as u64, Vec::new())
        });
    }

    /// Gives the extents that it copied.
    fn perform(&mut self, step: Step) -> Result<usize> {
        let shared = self.shared.clone();
        let cancelled = || shared.stopping.load(Relaxed);
        match step {
            Step::Move => return self.move_batch(&cancelled),
            Step::Recover => self.backend.recover().map(|()| self.reread_placement())?,
            Step::Settle => self.backend.settle().map(|()| self.reread_placement())?,
            Step::SetBufferMode(mode) => {
                self.backend.set_buffer_mode(mode)?;
                if std::mem::take(&mut self.is_resizing) {
                    self.reread_placement();
                }
            }
            Step::ResizeBuffer(slots) => {
                self.is_resizing = true;
                if self.backend.resize_buffer(slots, &cancelled)? {
                    log::info!("the write buffer now has {}", self.pace.extent_size.times(slots));
                    self.is_resizing = false;
                    self.reread_placement();
                }
            }
        }
        Ok(0)
    }

    fn move_batch(&mut self, cancelled: &dyn Fn() -> bool) -> Result<usize> {
        let announced = RefCell::new(Vec::new());
        let announce = |moves: Vec<Move>| {
            announced.borrow_mut().clone_from(&moves);
            self.shared.edit_agent(|agent| agent.moving = moves);
        };
        let for_pins = self.scheduler.purpose() == Purpose::Pins;
        let is_discarded = &|extent| self.policy.is_discarded(extent);
        let batch = Batch {
            per_second: self.pace.batch(),
            for_pins,
            announce: &announce,
            is_discarded,
            cancelled,
        };
        let moved = self.backend.move_some(&mut self.scheduler.queue, &batch);
        let promoted = announced.borrow().iter().filter(|it| it.to == Tier::Fast).count();
        self.memory.wear.add(Nanos::now(), self.pace.extent_size.times(promoted as u64));
        let (placement, mut fast) = (self.backend.placement(), self.shared.fast());
        announced.take().iter().for_each(|next| fast.set(next.extent, placement.tier(next.extent)));
        moved
    }

    /// Looks at every extent on the fast tier, after something other than a batch may have changed
    /// them.
    fn reread_placement(&mut self) {
        self.publish();
        let (size, placement) = (self.volume.size_bytes, self.backend.placement());
        let fast = FastMap::new(size, self.pace.extent_size, placement.fast_extents());
        *self.shared.fast() = fast;
        self.pins_changed = true;
    }

    fn retest(&mut self, conditions: Conditions) {
        let has_bad = self.volume.halted.is_some()
            || !self.volume.stuck_extents.is_empty()
            || Tier::BOTH.into_iter().any(|tier| self.volume.tiers[tier].bad_slots > 0);
        if self.scheduler.take_retest(has_bad, conditions) {
            self.pins_changed = true;
            if self.backend.retest().is_err() {
                self.scheduler.retest_failed(Instant::now());
            }
            self.publish();
        }
    }

    /// Tells whether the command succeeded.
    fn obey(&mut self, command: &Command, answers: &UnboundedSender<Answer>) -> bool {
        let result = if let Command::Explain { subject, .. } = command {
            let mut placement = self.rule_pins.over(self.backend.placement(), &self.volume);
            placement.allowance = self.wear.available_bytes;
            self.policy.review_now(&placement);
            subject.explain(&self.policy, &placement, &self.volume, true).map(Reply::Explained)
        } else {
            let (pace, since) = (self.pace, Instant::now());
            let mut job = Job { shared: &self.shared, answers, pace, since, promoted: 0 };
            let result = self.backend.execute(command, &mut job);
            if !matches!(command, Command::Replace(_)) {
                self.memory.wear.add(Nanos::now(), pace.extent_size.times(job.promoted));
            } else if result.is_ok()
                && self.backend.members().first() != self.shared.members().first()
            {
                self.memory.forget_wear();
            }
            if result.is_err() && !self.settings.dry_run {
                self.scheduler.unsettle(Instant::now());
            }
            if command.changes_placement() {
                self.reread_placement();
            }
            result
        };
        let succeeded = result.is_ok();
        if succeeded && matches!(command, Command::Deactivate { .. }) {
            self.shared.stopping.store(true, Relaxed);
        }
        self.publish();
        // With no answer from an agent that is stopping, the client finishes the command itself.
        if succeeded || !self.shared.stopping.load(Relaxed) {
            let _ = answers.send(
                result.map_or_else(|error| Answer::Failed(format!("{error:#}")), Answer::Done),
            );
        }
        succeeded
    }

    fn log_news(&self, before: &Summary) {
        let (now, buffer) = (&self.volume, self.volume.write_buffer.state);
        if now.second_writer && !before.second_writer && !self.backend.may_hold_writes() {
            log::error!(
                "another host has written the metadata of {}, so nothing more is moved",
                now.name
            );
        }
        if now.halted != before.halted && !self.backend.may_hold_writes() {
            now.halted.iter().for_each(|why| log::warn!("{why}"));
        }
        if buffer != before.write_buffer.state && !self.backend.may_hold_writes() {
            match self.shared.edit(|status| status.buffer_problem()) {
                Some(problem) => log::error!("{problem}"),
                None => log::debug!("the write buffer is {buffer}"),
            }
        }
    }

    fn count_wear(&mut self) {
        let now = self.volume.write_buffer.written_bytes;
        let before = std::mem::replace(&mut self.buffer_written, now);
        // The count starts again with each new buffer.
        self.memory.wear.add(Nanos::now(), if now < before { now } else { now - before });
        let usual = || default_budget(self.volume.tiers.fast.capacity_bytes);
        self.wear = self.memory.wear.status(self.settings.wear_budget.unwrap_or_else(usual));
        self.memory.save_wear(Bytes(self.wear.budget_bytes.0 / 64).max(Bytes::mib(1)));
        self.shared.edit_agent(|agent| agent.wear = self.wear);
    }

    fn publish(&mut self) {
        if let Ok(summary) = self.backend.summary() {
            let before = std::mem::replace(&mut self.volume, summary);
            self.shared.set_volume(self.volume.clone());
            self.log_news(&before);
        }
        self.shared.set_members(self.backend.members());
        self.count_wear();
        self.shared.edit_agent(|agent| agent.longest_pause = self.backend.longest_pause());
    }
}
