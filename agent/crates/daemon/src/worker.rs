//! The thread that owns the backend and the policy. It makes the steps that the [`Scheduler`]
//! chooses, and does what users ask.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::Result;
use tierlens_core::Tier;
use tierlens_core::units::Nanos;
use tierlens_policy::load::Cycle;
use tierlens_policy::{Config, Placement, Policy};
use tierlens_volume::linux::kernel_line_budget;
use tierlens_volume::{LineBudget, Summary, Suspended};
use tokio::sync::mpsc::UnboundedSender;

use crate::config::Settings;
use crate::job::Job;
use crate::line_limit::LineLimit;
use crate::memory::Memory;
use crate::pace::Pace;
use crate::pin_rules::RulePins;
use crate::scheduler::{Conditions, Outcome, Purpose, Scheduler, Step};
use crate::shared::{FastRanges, Shared};
use crate::wire::Answer;
use crate::{Backend, Batch, Command, Reply};

/// The share of the slow tier's time above which it counts as busy.
const BUSY: f64 = 0.25;

pub enum Message {
    /// `end` is since the Unix epoch.
    Cycle {
        end: Nanos,
        cycle: Cycle,
        lost: u64,
        /// Writes that flush first.
        preflushes: u64,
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
    lines: LineLimit,
    pace: Pace,
    scheduler: Scheduler,
    /// The error of the steps that are failing now, once it is in the log.
    logged_error: Option<String>,
}

fn policy_config(volume: &Summary, settings: &Settings) -> Config {
    Config { model: settings.model, ..Config::new(volume.extent_size_bytes) }
}

impl<B: Backend> Worker<B> {
    pub fn new(backend: B, settings: Settings, shared: Arc<Shared>) -> Self {
        let volume = shared.status().volume;
        let memory = Memory::open(&settings, backend.device(), &volume);
        let mut worker = Self {
            policy: memory.load(policy_config(&volume, &settings)),
            pace: Pace {
                rate: settings.max_rate,
                extent_size: volume.extent_size_bytes,
                yielding: None,
            },
            rule_pins: RulePins::default(),
            lines: LineLimit::UNLIMITED,
            scheduler: Scheduler::new(Instant::now()),
            logged_error: None,
            settings: settings.clone(),
            backend,
            volume,
            shared,
            memory,
        };
        if !worker.backend.is_settled() {
            worker.scheduler.unsettle(Instant::now());
        }
        worker.configure(settings);
        worker.publish();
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
        let asked = settings.max_lines.map(LineBudget);
        self.lines.configure(
            self.backend.line_budget(asked.or_else(kernel_line_budget)),
            self.backend
                .fixed_lines()
                .filter(|_| asked.is_none() && kernel_line_budget().is_some()),
        );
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
        self.memory.save(&self.policy);
        (self.backend, result)
    }

    fn work(&mut self, messages: &Receiver<Message>) -> Result<()> {
        self.plan();
        loop {
            let wait = self.scheduler.idle_time(self.conditions()).unwrap_or(Duration::MAX);
            let first = match messages.recv_timeout(wait) {
                Err(RecvTimeoutError::Disconnected) => Some(Message::Stop),
                received => received.ok(),
            };
            let news = first.is_some();
            for message in first.into_iter().chain(messages.try_iter()) {
                match message {
                    Message::Cycle { end, cycle, lost, preflushes } => {
                        self.lines.observe(
                            &cycle,
                            cycle.flushes + preflushes,
                            &self.settings.model,
                        );
                        self.observe(end, &cycle, lost);
                    }
                    Message::Settings(settings) => self.configure(*settings),
                    Message::Command(command, answers) => {
                        if self.obey(&command, &answers)
                            && matches!(command, Command::Deactivate { .. })
                        {
                            return Ok(());
                        }
                    }
                    // The next agent or command ends a move that a suspend has kept from ending.
                    Message::Stop
                        if self.scheduler.is_unsettled() && !self.conditions().suspended =>
                    {
                        return self.settle_at_stop();
                    }
                    Message::Stop => return Ok(()),
                }
            }
            self.backend.refresh()?;
            if news {
                self.retest();
                self.plan();
            }
            if let Some(step) = self.scheduler.due_step(self.conditions()) {
                self.step(step);
            }
            self.publish();
        }
    }

    /// The status and the log have told of a member that is gone, so that is no error of the agent.
    fn settle_at_stop(&mut self) -> Result<()> {
        let settled = self.backend.settle();
        if self.conditions().broken && !self.backend.may_hold_writes() { Ok(()) } else { settled }
    }

    fn conditions(&self) -> Conditions {
        let Settings { windows, dry_run, .. } = &self.settings;
        let in_window = windows.is_empty()
            || windows.iter().any(|window| window.contains(jiff::ZonedDateTime::now().datetime()));
        let missing = self.backend.members().iter().any(|(_, block)| block.is_none());
        Conditions {
            now: Instant::now(),
            dry_run: *dry_run,
            in_window,
            suspended: self.backend.device().is_suspended(),
            broken: missing || self.volume.second_writer,
        }
    }

    fn observe(&mut self, end: Nanos, cycle: &Cycle, lost: u64) {
        let placement = self.backend.placement(None);
        let on_slow = cycle
            .extents
            .iter()
            .filter(|(address, _)| placement.tier(address.extent) == Tier::Slow);
        let busy: f64 = on_slow
            .map(|(_, load)| {
                self.settings.model.slow_time(load.random_requests(), load.total_bytes())
            })
            .sum();
        let one_move = self.settings.model.slow_time(1, self.pace.extent_size.bytes());
        self.pace.yielding = (busy > BUSY * cycle.length.as_seconds())
            .then(|| Duration::try_from_secs_f64(one_move).unwrap_or(Duration::MAX));
        self.policy.observe(end, cycle, &placement);
        self.memory.add(end, cycle, lost, &placement, &self.volume);
        if !cycle.extents.is_empty() {
            self.memory.save_if_due(&self.policy);
        }
    }

    fn plan(&mut self) {
        if !self.backend.may_hold_writes() {
            self.rule_pins.update(&self.settings.pins, self.backend.device(), &self.volume);
        }
        let placement = self.rule_pins.over(self.backend.placement(self.lines.budget()));
        let plan = self.policy.plan(&placement, self.pace.extents_in(self.settings.cycle).max(2));
        let pins = self.backend.moves_for_pins(&self.rule_pins.pins);
        let lines = self.volume.table_lines;
        let shortening = || match self.lines.excess(lines) {
            0 => VecDeque::new(),
            excess => {
                let free = self.rule_pins.over(self.backend.placement(None));
                let worth = |extent| (!free.is_fixed(extent)).then(|| self.policy.value(extent));
                self.backend.moves_to_shorten(excess, worth)
            }
        };
        let starting =
            self.scheduler.plan(pins, shortening, plan.moves.into(), self.lines.for_swaps(lines));

        let queue = &self.scheduler.queue;
        let Conditions { in_window, suspended, broken, .. } = self.conditions();
        let reason = self.backend.hindrance().unwrap_or_else(|| match self.scheduler.purpose() {
            _ if broken => "nothing can move until the volume's problem is mended".into(),
            _ if suspended => "another program has suspended the volume".into(),
            _ if !in_window => "it is outside the hours at which extents may move".into(),
            Purpose::Pins => "pinned extents move first".into(),
            Purpose::Shortening => {
                "the table is too long for so many flushes, so extents go home".into()
            }
            _ if self.lines.budget().is_some_and(|budget| budget.is_spent(lines)) => {
                "the table has used its budget of lines, so hot extents only replace others".into()
            }
            Purpose::Policy(_) => plan.reason.to_string(),
        });
        if starting && in_window && !suspended && !broken {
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
        let (start, shared) = (Instant::now(), &self.shared);
        let moved = self.backend.settle().and_then(|()| match step {
            Step::Settle => Ok(0),
            Step::Move(lines) => {
                let batch = Batch {
                    per_second: self.pace.batch(),
                    lines,
                    announce: &|moves| shared.edit_agent(|agent| agent.moving = moves),
                    cancelled: &|| shared.stopping.load(Relaxed),
                };
                self.backend.move_some(&mut self.scheduler.queue, &batch)
            }
        });
        if moved.is_ok() {
            self.logged_error = None;
        }
        let outcome = match moved {
            Ok(0) => Outcome::NothingMoved,
            Ok(extents) => Outcome::Moved { rest: self.pace.rest(extents, start.elapsed()) },
            Err(error) if error.is::<Suspended>() => Outcome::Interrupted,
            Err(error) => {
                let error = format!("{error:#}");
                self.shared.edit_agent(|agent| agent.last_error = Some(error.clone()));
                // A log on the volume could wait for the writes that a leftover mirror holds.
                if self.logged_error.as_ref() != Some(&error) && !self.backend.may_hold_writes() {
                    log::warn!("move abandoned: {error}");
                    self.logged_error = Some(error);
                }
                Outcome::Failed
            }
        };
        let stuck = matches!(outcome, Outcome::NothingMoved | Outcome::Failed)
            && !self.scheduler.queue.is_empty();
        if stuck && self.scheduler.purpose() == Purpose::Shortening {
            self.lines.pause_shortening();
        }
        self.scheduler.step_ended(outcome, Instant::now());
        self.shared.edit_agent(|agent| {
            (agent.pending, agent.moving) = (self.scheduler.queue.len() as u64, Vec::new())
        });
    }

    fn retest(&mut self) {
        let has_bad = !self.volume.stuck_extents.is_empty()
            || Tier::BOTH.into_iter().any(|tier| self.volume.tiers[tier].bad_slots > 0);
        if self.scheduler.take_retest(has_bad, self.conditions()) && self.backend.retest().is_err()
        {
            self.scheduler.unsettle(Instant::now());
        }
    }

    /// Tells whether the command succeeded.
    fn obey(&mut self, command: &Command, answers: &UnboundedSender<Answer>) -> bool {
        let result = if let Command::Explain { subject, .. } = command {
            let placement = self.rule_pins.over(self.backend.placement(self.lines.budget()));
            subject.explain(&self.policy, &placement, &self.volume, true).map(Reply::Explained)
        } else {
            let pace = Pace { yielding: None, ..self.pace };
            let result = self.backend.execute(
                command,
                &mut Job { shared: &self.shared, answers, pace, since: Instant::now() },
            );
            if result.is_err() && !self.settings.dry_run {
                self.scheduler.unsettle(Instant::now());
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

    fn publish(&mut self) {
        if let Ok(summary) = self.backend.summary() {
            let news = summary.second_writer && !self.volume.second_writer;
            self.volume = summary;
            if news && !self.backend.may_hold_writes() {
                log::error!(
                    "another host has written the metadata of {}, so nothing more is moved",
                    self.volume.name
                );
            }
        }
        self.shared.set_members(self.backend.members());
        self.shared.set_fast(FastRanges::new(
            self.backend.placement(None).fast_extents(),
            self.pace.extent_size,
        ));
        self.shared.edit(|status| {
            (status.volume, status.table_line_budget) = (self.volume.clone(), self.lines.budget())
        });
        self.shared.edit_agent(|agent| agent.longest_pause = self.backend.longest_pause());
    }
}
