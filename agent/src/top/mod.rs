//! `tierlens top`: a live view of any block device, with tiers and moves if it is a volume.

mod draw;
mod frame;
mod watchers;

use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::Result;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};
use tracer_user::{BlockDevice, BlockTracer, RingSize};

pub use frame::Frame;
use tierlens_capture::block_event;
use tierlens_core::units::Nanos;
use tierlens_linux::{Block, mapped_device};
use tierlens_volume::Name;

use frame::Monitor;

/// How often the ring is drained and the keyboard is read.
const TICK: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Args {
    /// A volume, a VG/LV, or any block device
    #[arg(value_name = "VOL|DEV")]
    device: PathBuf,
    /// The time between updates
    #[arg(long, value_name = "TIME", default_value = "1s")]
    interval: Nanos,
    /// Stop after this many updates
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Don't look for the hottest files, which reads every inode of the filesystem now and then
    #[arg(long)]
    no_files: bool,
}

struct Session {
    tracer: BlockTracer,
    monitor: Monitor,
    interval: Duration,
    due: Instant,
    left: u64,
}

impl Session {
    /// Gives a frame when one is due.
    fn poll(&mut self) -> Option<Frame> {
        let mut events = Vec::new();
        self.tracer.drain(|event| events.push(block_event(event, Duration::ZERO)));
        self.monitor.add(&events);
        (Instant::now() >= self.due).then(|| {
            (self.due, self.left) = (Instant::now() + self.interval, self.left.saturating_sub(1));
            self.monitor.frame(self.tracer.lost().unwrap_or(0))
        })
    }
}

impl Args {
    /// With `plain`, or without a terminal, each frame goes to `print` instead of the screen.
    pub fn run(self, plain: bool, mut print: impl FnMut(&Frame) -> Result<bool>) -> Result<()> {
        let name = self
            .device
            .to_str()
            .filter(|_| !self.device.is_absolute())
            .and_then(|text| text.parse::<Name>().ok());
        let path = name.map_or(Ok(self.device), |name| mapped_device(&name).map(Block::path))?;
        let device = BlockDevice::at(&path)?;
        let tracer = BlockTracer::attach(std::slice::from_ref(&device), RingSize::DEFAULT)?;
        let interval = self.interval.duration().clamp(TICK, Duration::from_secs(86_400));
        let monitor = Monitor::new(&device, !self.no_files)?;
        let mut session = Session {
            tracer,
            monitor,
            interval,
            due: Instant::now() + interval,
            left: self.count.unwrap_or(u64::MAX),
        };
        if plain || !std::io::stdout().is_terminal() {
            while session.left > 0 && session.poll().map_or(Ok(true), |frame| print(&frame))? {
                std::thread::sleep(TICK);
            }
            return Ok(());
        }
        let stop = on_termination()?;
        let mut terminal = ratatui::try_init()?;
        let shown = show(&mut session, &mut terminal, &stop);
        ratatui::try_restore()?;
        shown
    }
}

/// Set on SIGTERM, so that the terminal is put back first.
fn on_termination() -> Result<Arc<AtomicBool>> {
    let (stop, runtime) = (
        Arc::new(AtomicBool::new(false)),
        tokio::runtime::Builder::new_current_thread().enable_io().build()?,
    );
    let mut terminate = runtime.block_on(async {
        tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())
    })?;
    let flag = stop.clone();
    std::thread::spawn(move || flag.store(runtime.block_on(terminate.recv()).is_some(), Relaxed));
    Ok(stop)
}

fn show(
    session: &mut Session,
    terminal: &mut ratatui::DefaultTerminal,
    stop: &AtomicBool,
) -> Result<()> {
    let (mut frame, mut stale) = (session.monitor.frame(0), true);
    while session.left > 0 && !stop.load(Relaxed) {
        if let Some(new) = session.poll() {
            (frame, stale) = (new, true);
        }
        if std::mem::take(&mut stale) {
            terminal.draw(|screen| draw::draw(screen, &frame))?;
        }
        match event::poll(TICK)?.then(event::read).transpose()? {
            Some(Event::Key(key)) if matches!(key.code, KeyCode::Char('q') | KeyCode::Esc) => break,
            Some(Event::Key(key))
                if key.code == KeyCode::Char('c') && key.modifiers == KeyModifiers::CONTROL =>
            {
                break;
            }
            Some(Event::Resize(..)) => stale = true,
            _ => {}
        }
    }
    Ok(())
}
