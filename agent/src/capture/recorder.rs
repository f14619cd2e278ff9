//! Moves events from the tracer to the trace, and counts them.

use std::fs::File;
use std::path::Path;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use tracer_user::{BlockDevice, BlockTracer};

use super::block_event;
use super::summary::{DeviceCounts, Summary};
use crate::trace::BlockEvent;
use crate::trace::native::{Header, HeaderDevice, Writer};
use crate::units::{Bytes, Nanos};

pub const HEARTBEAT: Nanos = Nanos::seconds(1);

pub struct Recorder {
    writer: Writer<File>,
    zero: Duration,
    summary: Summary,
}

impl Recorder {
    /// Starts a trace of `devices` whose time zero is now. `path` is the name to report.
    pub fn start(file: File, path: &Path, devices: &[BlockDevice]) -> Result<Self> {
        let zero = tracer_user::now();
        let system = rustix::system::uname();
        let describe = |device: &BlockDevice| HeaderDevice {
            name: device.path().display().to_string(),
            size: Bytes(device.size_bytes()),
        };
        let header = Header {
            host: system.nodename().to_string_lossy().into(),
            kernel: system.release().to_string_lossy().into(),
            start: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().into(),
            heartbeat: HEARTBEAT,
            devices: devices.iter().map(describe).collect(),
            ..Header::default()
        };
        let output = path.display().to_string();
        let writer = Writer::new(file, &header)
            .with_context(|| format!("cannot write {output}: choose a place with free space"))?;
        let uncounted = |d: HeaderDevice| DeviceCounts { name: d.name, counts: Default::default() };
        let devices = header.devices.into_iter().map(uncounted).collect();
        Ok(Self { writer, zero, summary: Summary { output, devices, ..Summary::default() } })
    }

    pub fn drain(&mut self, tracer: &mut BlockTracer) -> Result<()> {
        let mut written = Ok(());
        tracer.drain(|event| {
            let event = block_event(event, self.zero);
            self.count(&event);
            if written.is_ok() {
                written = self.writer.blocks(&[event]);
            }
        });
        written.with_context(|| cut_short(&self.summary))
    }

    /// Writes out all events so far, so that a crash of the recorder cannot lose them.
    pub fn heartbeat(&mut self, tracer: &mut BlockTracer) -> Result<()> {
        let (time, lost) = self.catch_up(tracer)?;
        self.writer.heartbeat(time, lost).with_context(|| cut_short(&self.summary))
    }

    pub fn finish(mut self, tracer: &mut BlockTracer) -> Result<Summary> {
        tracer.detach();
        let (time, lost) = self.catch_up(tracer)?;
        let Self { writer, mut summary, .. } = self;
        let file = writer.finish(time, lost).with_context(|| cut_short(&summary))?;
        let written = file.metadata()?;
        if written.is_file() {
            file.sync_all().with_context(|| cut_short(&summary))?;
            summary.output_bytes = Some(Bytes(written.len()));
        }
        Ok(summary)
    }

    /// Drains, and gives the time and the loss so far.
    fn catch_up(&mut self, tracer: &mut BlockTracer) -> Result<(Nanos, u64)> {
        self.drain(tracer)?;
        let lost = tracer.lost()?;
        if lost > 0 && self.summary.totals.lost == 0 {
            log::warn!("events were lost, and the trace counts them: raise --ring-size");
        }
        self.summary.totals.lost = lost;
        self.summary.duration = tracer_user::now().saturating_sub(self.zero).into();
        Ok((self.summary.duration, lost))
    }

    fn count(&mut self, event: &BlockEvent) {
        self.summary.totals.counts.add(event);
        if let Some(device) = self.summary.devices.get_mut(event.device.0 as usize) {
            device.counts.add(event);
        }
    }
}

fn cut_short(summary: &Summary) -> String {
    let name = &summary.output;
    format!(
        "cannot write more to {name}, which is readable up to here; make room or record elsewhere"
    )
}
