//! Starts the agent, and runs its half that never waits for a disk.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tierlens_capture::{StopSignals, watch};
use tierlens_core::units::Bytes;
use tierlens_linux::{Held, Target, active_volume, check_targets};
use tierlens_volume::{Name, TableDiffers};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinSet;
use tokio::time::{Interval, MissedTickBehavior, interval_at};
use tracer_user::{BlockDevice, BlockTracer, RingSize};

use crate::config::{Listen, Settings, Sources};
use crate::intake::Intake;
use crate::lvm::Lvm;
use crate::native::Native;
use crate::server::{Server, serve};
use crate::shared::Shared;
use crate::status::Status;
use crate::worker::{Message, Worker};
use crate::{Backend, allocation, exclusive, health, metrics};

/// How often the ring is drained when it isn't filling.
const DRAIN: Duration = Duration::from_millis(250);
/// Half of what `record` has, since no write to a file ever holds up this reader.
const RING: Bytes = Bytes::mib(4);

/// Tiers the volume until SIGTERM or SIGINT, or until it is deactivated. Gives the last status.
pub fn run(name: &Name, sources: &Sources) -> Result<Status> {
    let settings = sources.settings(name)?;
    check_targets()?;
    allocation::return_freed_memory();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let _inside = runtime.enter();
    let agent = Agent {
        name,
        sources,
        stop: StopSignals::listen()?,
        hangup: signal(SignalKind::hangup())?,
    };
    let lock = exclusive(name)?;
    if let Some(choice) = &settings.lvm {
        let mapped = choice.volume.mapped_name();
        ensure!(
            mapped == name,
            "the agent of {} goes by the name {mapped}, not {name}",
            choice.volume
        );
        let backend = Lvm::open(lock, choice)?;
        // A pvmove that was left holds no writes and may take long, so the worker ends it.
        return runtime.block_on(agent.tier(backend, settings.dry_run, settings));
    }
    let device = active_volume(name)?;
    let opened = Held::open(lock, &Target::named(name.clone()), false)?;
    allocation::stay_out_of_reclaim();
    let mut backend = Native::new(opened, device);
    // This comes first, since a mirror that a killed agent left may be holding writes. The agent
    // starts even on a volume that is suspended or has a bad member, since it is then needed to say
    // so, and to end a move once it can.
    let recovered = settings.dry_run
        || match backend.recover() {
            Err(error) if error.is::<TableDiffers>() => return Err(error),
            result => result.is_ok(),
        };
    runtime.block_on(agent.tier(backend, recovered, settings))
}

/// Runs the guard of a write-through volume. Like the agent, it must not wait for the volume to get memory.
pub fn guard(volume: uuid::Uuid) -> Result<()> {
    allocation::stay_out_of_reclaim();
    tierlens_linux::guard(volume)
}

struct Agent<'a> {
    name: &'a Name,
    sources: &'a Sources,
    stop: StopSignals,
    hangup: Signal,
}

fn ticks(period: Duration) -> Interval {
    let mut ticks = interval_at((Instant::now() + period).into(), period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    ticks
}

/// Dropping the set stops the server.
fn serve_metrics(listen: Option<Listen>, shared: &Arc<Shared>) -> JoinSet<()> {
    listen.into_iter().map(|listen| metrics::serve(listen, shared.clone())).collect()
}

impl Agent<'_> {
    async fn tier(
        mut self,
        backend: impl Backend,
        recovered: bool,
        mut settings: Settings,
    ) -> Result<Status> {
        let (tracer, failures) = BlockTracer::attach_with_failures(
            &BlockDevice::at(backend.device().path())?,
            RingSize::at_least(RING.0)?,
        )?;
        let mut tracer = watch(tracer)?;

        let summary = backend.summary()?;
        let extent_size = summary.extent_size_bytes;
        let shared = Arc::new(Shared::new(Status::new(summary)));
        let mut intake = Intake::new(extent_size, shared.clone());
        let volume = backend.device();
        let worker = Worker::new(backend, recovered, settings.clone(), shared.clone());
        let watching = shared.clone();
        std::thread::Builder::new().spawn(move || health::watch(&watching, volume, &failures))?;
        let (mut drains, mut cycles) = (ticks(DRAIN), ticks(settings.cycle.duration()));
        let (server, mut _metrics) =
            (Server::bind(self.name)?, serve_metrics(settings.metrics, &shared));
        log::info!(
            "tiering {} with a cycle of {}, at up to {}",
            self.name,
            settings.cycle,
            settings.max_rate
        );
        let (sender, messages) = mpsc::channel();
        let mut worker = tokio::task::spawn_blocking(move || worker.run(&messages));

        let mut clients = JoinSet::new();
        let ended = loop {
            tokio::select! {
                ended = &mut worker => break ended,
                () = self.stop.received() => {
                    shared.stopping.store(true, Relaxed);
                    let last = intake.tick(tracer.get_mut()).unwrap_or_else(|| intake.end_cycle());
                    let _ = sender.send(last);
                    let _ = sender.send(Message::Stop);
                }
                _ = self.hangup.recv() => {
                    let Some(new) = reload(self.name, self.sources, &shared) else { continue };
                    if new.metrics != settings.metrics {
                        _metrics = serve_metrics(new.metrics, &shared);
                    }
                    if new.cycle != settings.cycle {
                        cycles = ticks(new.cycle.duration());
                    }
                    settings = new;
                    let _ = sender.send(Message::Settings(Box::new(settings.clone())));
                }
                _ = drains.tick() => {
                    intake.drain(tracer.get_mut());
                    if intake.is_flooded() {
                        cycles.reset_immediately();
                    }
                }
                _ = cycles.tick() => drop(intake.tick(tracer.get_mut()).map(|cycle| sender.send(cycle))),
                Ok(mut filling) = tracer.readable_mut() => {
                    filling.clear_ready();
                    intake.drain(filling.get_inner_mut());
                }
                stream = server.accept() => drop(clients.spawn(serve(stream, shared.clone(), sender.clone()))),
                Some(_) = clients.join_next() => {}
            }
        };
        drop(server);
        let (backend, result) =
            ended.context("the mover stopped unexpectedly; the volume goes on working")?;
        drop(backend);
        let _ = tokio::time::timeout(Duration::from_secs(1), clients.join_all()).await;
        result.map(|()| shared.status())
    }
}

/// A file with a mistake changes nothing.
fn reload(name: &Name, sources: &Sources, shared: &Shared) -> Option<Settings> {
    let settings = sources.settings(name).inspect(|_| log::info!("reloaded the configuration"));
    let error = settings.as_ref().err().map(|error| format!("keeping the old settings: {error:#}"));
    error.iter().for_each(|error| log::error!("{error}"));
    shared.edit_agent(|agent| agent.last_error = error);
    settings.ok()
}
