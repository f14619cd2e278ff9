//! Starts the agent, and runs its half that never waits for a disk.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, interval_at};
use tracer_user::{BlockDevice, BlockTracer, RingSize};

use super::heat_file::{HeatFile, state_folder};
use super::meter::{Meter, Shared};
use super::server::{Server, serve};
use super::status::Status;
use super::worker::{Message, Worker};
use super::{Settings, exclusive, hygiene};
use crate::analysis::Collector;
use crate::capture::block_event;
use crate::trace::BlockEvent;
use crate::units::{ExtentSize, Nanos};
use crate::volume::Name;
use crate::volume::linux::{Opened, Target, active_volume, check_targets};

/// How often the ring is drained when it isn't filling.
const DRAIN: Duration = Duration::from_millis(250);

/// Tiers the volume until SIGTERM or SIGINT, or until it is deactivated. Gives the last status.
pub fn run(name: &Name, settings: Settings) -> Result<Status> {
    check_targets()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(tier(name, settings))
}

async fn tier(name: &Name, settings: Settings) -> Result<Status> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let lock = exclusive(name)?;
    let device = active_volume(name)?;
    let mut opened = Opened::open(lock, &Target::named(name.clone()), false)?;
    hygiene::stay_out_of_reclaim();
    // This comes first, since a mirror that a killed agent left may be holding writes.
    if !settings.dry_run {
        opened.volume.recover()?;
    }
    let tracer = BlockTracer::attach(&[BlockDevice::at(device.path())?], RingSize::DEFAULT)?;
    // SAFETY: the tracer owns its descriptor for life, and we never swap it for another tracer.
    let mut tracer = unsafe { AsyncFd::register_with_interest(tracer, Interest::READABLE) }
        .map_err(io::Error::from)?;

    let volume = &opened.volume;
    let shared = Arc::new(Shared::new(
        Status::new(volume.summary()?, settings.line_budget()),
        volume.state(),
    ));
    shared.edit_agent(|agent| {
        (agent.pid, agent.dry_run, agent.cycle) =
            (std::process::id(), settings.dry_run, settings.cycle)
    });
    let (sender, messages) = mpsc::channel();
    let mut intake = Intake::new(volume.geometry().extent_size, shared.clone(), sender.clone());
    let heat_file =
        HeatFile::new(&state_folder(&settings.state_dir, device), volume.identity().uuid);
    let [mut drains, mut cycles] = [DRAIN, settings.cycle.duration()].map(|period| {
        let mut ticks = interval_at((Instant::now() + period).into(), period);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        ticks
    });
    let server = Server::bind(name)?;
    log::info!("tiering {name} with a cycle of {}, at up to {}", settings.cycle, settings.max_rate);
    let worker = Worker::new(opened, settings, shared.clone(), heat_file);
    let mut worker = tokio::task::spawn_blocking(move || worker.run(&messages));

    let mut clients = JoinSet::new();
    let ended = loop {
        let stop = tokio::select! {
            ended = &mut worker => break ended,
            _ = interrupt.recv() => true,
            _ = terminate.recv() => true,
            _ = drains.tick() => { intake.drain(tracer.get_mut()); false }
            _ = cycles.tick() => { intake.end_cycle(tracer.get_mut()); false }
            Ok(mut filling) = tracer.readable_mut() => {
                filling.clear_ready();
                intake.drain(filling.get_inner_mut());
                false
            }
            stream = server.accept() => { clients.spawn(serve(stream, shared.clone(), sender.clone())); false }
            Some(_) = clients.join_next() => false,
        };
        if stop {
            shared.stopping.store(true, Relaxed);
            intake.end_cycle(tracer.get_mut());
            let _ = sender.send(Message::Stop);
        }
    };
    drop(server);
    let (opened, result) =
        ended.context("the mover stopped unexpectedly; the volume goes on working")?;
    drop(opened);
    let _ = tokio::time::timeout(Duration::from_secs(1), clients.join_all()).await;
    result.map(|()| shared.status())
}

/// Turns the ring's events into cycles for the worker, and counts for the status.
struct Intake {
    extent_size: ExtentSize,
    collector: Collector,
    meter: Meter,
    events: Vec<BlockEvent>,
    cycle_start: Instant,
    shared: Arc<Shared>,
    worker: mpsc::Sender<Message>,
}

impl Intake {
    fn new(extent_size: ExtentSize, shared: Arc<Shared>, worker: mpsc::Sender<Message>) -> Self {
        let collector = Collector::new(extent_size);
        Self {
            extent_size,
            collector,
            meter: Meter::default(),
            events: Vec::new(),
            cycle_start: Instant::now(),
            shared,
            worker,
        }
    }

    fn drain(&mut self, tracer: &mut BlockTracer) {
        self.events.clear();
        tracer.drain(|event| self.events.push(block_event(event, Duration::ZERO)));
        self.collector.add(&self.events);
        self.meter.count(&self.events, self.extent_size, &self.shared);
        self.meter.load.lost = tracer.lost().unwrap_or(self.meter.load.lost);
        self.shared.edit_agent(|agent| agent.load = self.meter.load);
    }

    fn end_cycle(&mut self, tracer: &mut BlockTracer) {
        self.drain(tracer);
        let length =
            Nanos::from(std::mem::replace(&mut self.cycle_start, Instant::now()).elapsed());
        self.meter.end_cycle(length);
        self.shared.edit_agent(|agent| agent.load = self.meter.load);
        let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let _ = self.worker.send(Message::Cycle(now.into(), self.collector.take(length)));
    }
}
