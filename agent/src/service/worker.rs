//! The thread that owns the volume and the policy: it plans, moves, and does what users ask.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use tokio::sync::mpsc::UnboundedSender;

use super::heat_file::HeatFile;
use super::meter::Shared;
use super::pace::{Backoff, Pace};
use super::view::View;
use super::wire::Answer;
use super::{Command, Settings};
use crate::analysis::Cycle;
use crate::policy::{Config, Move, Policy, Tier};
use crate::units::Nanos;
use crate::volume::linux::Opened;
use crate::volume::{Hop, Limits, LineBudget, Observer, Progress, Volume};

/// The share of the slow tier's time above which it counts as busy.
const BUSY: f64 = 0.25;

pub enum Message {
    /// A cycle, and the time of its end since the Unix epoch.
    Cycle(Nanos, Cycle),
    Command(Command, UnboundedSender<Answer>),
    Stop,
}

pub struct Worker {
    opened: Opened,
    settings: Settings,
    shared: Arc<Shared>,
    policy: Policy,
    heat_file: HeatFile,
    line_budget: Option<LineBudget>,
    pace: Pace,
    wanted: VecDeque<Move>,
    /// Whether `wanted` comes from pins, which outrank the line budget.
    for_pins: bool,
    /// After a failure a mirror may be left, or one copy of the metadata behind.
    unsettled: bool,
    next_batch: Instant,
    batch_backoff: Backoff,
    next_retest: Instant,
    retest_backoff: Backoff,
}

impl Worker {
    pub fn new(
        opened: Opened,
        settings: Settings,
        shared: Arc<Shared>,
        heat_file: HeatFile,
    ) -> Self {
        let extent_size = opened.volume.geometry().extent_size;
        Self {
            policy: heat_file.load(Config { model: settings.model, ..Config::new(extent_size) }),
            line_budget: shared.edit(|status| status.table_line_budget),
            pace: Pace { rate: settings.max_rate, extent_size, yielding: false },
            wanted: VecDeque::new(),
            for_pins: false,
            unsettled: false,
            next_batch: Instant::now(),
            batch_backoff: Backoff::new(1, 30),
            next_retest: Instant::now(),
            retest_backoff: Backoff::new(10, 86_400),
            opened,
            settings,
            shared,
            heat_file,
        }
    }

    /// Works until told to stop, or until the volume is gone. Gives the volume back, so that its
    /// lock outlasts the socket.
    pub fn run(mut self, messages: &Receiver<Message>) -> (Opened, Result<()>) {
        let result = self.work(messages);
        if !self.settings.dry_run {
            self.heat_file.save(&self.policy);
        }
        (self.opened, result)
    }

    fn work(&mut self, messages: &Receiver<Message>) -> Result<()> {
        self.plan();
        loop {
            let has_work = !self.settings.dry_run && (self.unsettled || !self.wanted.is_empty());
            let wait = if has_work {
                self.next_batch.saturating_duration_since(Instant::now())
            } else {
                Duration::MAX
            };
            let first = match messages.recv_timeout(wait) {
                Err(RecvTimeoutError::Disconnected) => Some(Message::Stop),
                received => received.ok(),
            };
            let news = first.is_some();
            for message in first.into_iter().chain(messages.try_iter()) {
                match message {
                    Message::Cycle(end, cycle) => self.observe(end, &cycle),
                    Message::Command(command, answers) => {
                        if self.obey(&command, &answers)
                            && matches!(command, Command::Deactivate { .. })
                        {
                            return Ok(());
                        }
                    }
                    Message::Stop if self.unsettled => return self.opened.volume.settle(),
                    Message::Stop => return Ok(()),
                }
            }
            let name = &self.opened.volume.identity().name;
            ensure!(
                self.opened.volume.is_active()?,
                "{name} was removed: activate it and run the agent again"
            );
            if news {
                self.retest();
                self.plan();
            }
            if !self.settings.dry_run && Instant::now() >= self.next_batch {
                self.step();
            }
            publish(&self.shared, &self.opened.volume);
        }
    }

    fn observe(&mut self, end: Nanos, cycle: &Cycle) {
        let map = &self.opened.volume.state().map;
        let on_slow =
            cycle.extents.iter().filter(|(address, _)| map.tier(address.extent) == Tier::Slow);
        let busy: f64 = on_slow
            .map(|(_, attributes)| {
                self.settings.model.slow_time(
                    attributes.random_requests(),
                    attributes.read_bytes() + attributes.write_bytes(),
                )
            })
            .sum();
        self.pace.yielding = busy > BUSY * cycle.length.as_seconds();
        self.policy.observe(end, cycle);
        if !self.settings.dry_run && !cycle.extents.is_empty() {
            self.heat_file.save_if_due(&self.policy);
        }
    }

    fn plan(&mut self) {
        let volume = &self.opened.volume;
        let view = View::new(volume.state(), self.line_budget);
        let plan = self.policy.plan(&view, self.pace.extents_in(self.settings.cycle).max(2));
        let pins = Tier::BOTH
            .into_iter()
            .find_map(|tier| volume.moves_for_pins(tier).ok().filter(|moves| !moves.is_empty()));
        self.for_pins = pins.is_some();
        let reason = match () {
            () if self.for_pins => "pinned extents move first".into(),
            () if view.out_of_lines => {
                "the table has used its budget of lines, so hot extents only replace others".into()
            }
            () => plan.reason.to_string(),
        };
        self.wanted = pins.unwrap_or_else(|| plan.moves.into());
        if !self.wanted.is_empty() {
            let count = |tier| self.wanted.iter().filter(|planned| planned.to == tier).count();
            let verb = if self.settings.dry_run { "would move" } else { "moving" };
            log::info!(
                "{verb} {} extents to the fast tier and {} to the slow",
                count(Tier::Fast),
                count(Tier::Slow)
            );
        }
        self.shared.edit_agent(|agent| {
            (agent.policy, agent.pending, agent.reason) =
                (self.policy.summary(), self.wanted.len() as u64, reason);
        });
    }

    fn step(&mut self) {
        if self.wanted.is_empty() && !self.unsettled {
            return;
        }
        let start = Instant::now();
        match self.move_batch() {
            Ok(extents) => {
                self.unsettled = false;
                self.batch_backoff.reset();
                self.next_batch = Instant::now() + self.pace.rest(extents, start.elapsed());
            }
            Err(error) => {
                self.wanted.clear();
                self.note_failure(&error);
            }
        }
        self.shared.edit_agent(|agent| {
            (agent.pending, agent.moving) = (self.wanted.len() as u64, Vec::new())
        });
    }

    fn move_batch(&mut self) -> Result<usize> {
        let volume = &mut self.opened.volume;
        volume.settle()?;
        let limits =
            Limits { batch: self.pace.batch(), lines: self.line_budget.filter(|_| !self.for_pins) };
        let hops = volume.next_batch(&mut self.wanted, limits)?;
        if hops.is_empty() {
            if !std::mem::take(&mut self.wanted).is_empty() && !volume.state().bad.is_empty() {
                self.shared.edit_agent(|agent| {
                    agent.reason = "the free slots gave I/O errors, and wait for a retest".into()
                });
            }
            return Ok(0);
        }
        self.shared.edit_agent(|agent| {
            agent.moving =
                hops.iter().map(|hop| Move { extent: hop.extent, to: hop.to.tier }).collect()
        });
        let moved = volume.move_batch(&hops, &|| self.shared.stopping.load(Relaxed));
        note_tiers(&self.shared, volume, &hops);
        moved.map(|_| hops.len())
    }

    fn note_failure(&mut self, error: &anyhow::Error) {
        // A log on the volume could wait for writes that a leftover mirror holds.
        if self.opened.volume.has_helper().is_ok_and(|left| !left) {
            log::warn!("move abandoned: {error:#}");
        }
        self.unsettled = true;
        self.next_batch = self.batch_backoff.later();
        self.next_retest = self.retest_backoff.later();
        self.shared.edit_agent(|agent| agent.last_error = Some(format!("{error:#}")));
    }

    fn retest(&mut self) {
        if self.opened.volume.state().bad.is_empty() && !self.unsettled {
            self.retest_backoff.reset();
        } else if !self.settings.dry_run && Instant::now() >= self.next_retest {
            self.next_retest = self.retest_backoff.later();
            self.unsettled |= self.opened.volume.retest_bad_slots().is_err();
        }
    }

    /// Tells whether the command succeeded.
    fn obey(&mut self, command: &Command, answers: &UnboundedSender<Answer>) -> bool {
        let pace = Pace { yielding: false, ..self.pace };
        let mut job = Job { shared: &self.shared, answers, pace, since: Instant::now() };
        let result = command.execute(&mut self.opened, &mut job);
        let succeeded = result.is_ok();
        self.unsettled |= !succeeded && !self.settings.dry_run;
        publish(&self.shared, &self.opened.volume);
        // With no answer from an agent that is stopping, the client finishes the command itself.
        if succeeded || !self.shared.stopping.load(Relaxed) {
            let _ = answers.send(
                result.map_or_else(|error| Answer::Failed(format!("{error:#}")), Answer::Done),
            );
        }
        succeeded
    }
}

fn note_tiers(shared: &Shared, volume: &Volume, hops: &[Hop]) {
    hops.iter().for_each(|hop| shared.set_tier(hop.extent, volume.state().map.tier(hop.extent)));
}

fn publish(shared: &Shared, volume: &Volume) {
    if let Ok(summary) = volume.summary() {
        shared.edit(|status| status.volume = summary);
    }
    shared.edit_agent(|agent| agent.longest_pause = volume.longest_pause());
}

/// A user's command, which keeps to the agent's rate.
struct Job<'a> {
    shared: &'a Shared,
    answers: &'a UnboundedSender<Answer>,
    pace: Pace,
    since: Instant,
}

impl Observer for Job<'_> {
    fn is_cancelled(&self) -> bool {
        self.answers.is_closed() || self.shared.stopping.load(Relaxed)
    }

    fn batch_limit(&self) -> usize {
        self.pace.batch()
    }

    fn ended(&mut self, volume: &Volume, hops: &[Hop]) {
        note_tiers(self.shared, volume, hops);
        publish(self.shared, volume);
        let until = Instant::now() + self.pace.rest(hops.len(), self.since.elapsed());
        while !self.is_cancelled() && Instant::now() < until {
            std::thread::sleep(
                until.saturating_duration_since(Instant::now()).min(Duration::from_millis(100)),
            );
        }
        self.since = Instant::now();
    }

    fn advanced(&mut self, progress: Progress) {
        let _ = self.answers.send(Answer::Progress(progress));
    }
}
