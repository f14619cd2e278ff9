//! Reads native traces: one as it is, or several on a common clock.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use anyhow::{Context, Result, anyhow};

use super::findings::Findings;
use super::merge;
use super::source::{Record, Source, Stage};
use super::stream::{Stream, WINDOW};
use crate::trace::{BlockEvent, DeviceId, Gap, GapCause, Sink, TraceInfo, native};
use crate::units::Nanos;

pub struct Recording {
    stream: Stream,
    /// What the start of the file says: its host, date and devices.
    head: TraceInfo,
}

struct Discard;

impl Sink for Discard {
    fn blocks(&mut self, _: &[BlockEvent]) -> Result<()> {
        Ok(())
    }
}

impl Recording {
    pub fn new(mut stream: Stream) -> Result<Self> {
        // What is wrong with the start is reported when the whole file is read.
        let head = native::read(stream.peek(WINDOW)?, &mut Discard).unwrap_or_default();
        Ok(Self { stream, head })
    }
}

pub fn read_all(
    mut recordings: Vec<(&str, Box<Recording>)>,
    findings: &mut Findings,
    sink: &mut dyn Sink,
) -> Result<TraceInfo> {
    if recordings.len() == 1 && findings.devices.keeps_all() {
        let (name, recording) = recordings.remove(0);
        sink.devices(&recording.head.devices)?;
        return native::read(recording.stream, sink).with_context(|| name.to_owned());
    }
    recordings.sort_by_key(|(_, recording)| recording.head.start);
    let zero = recordings.iter().find_map(|(_, recording)| recording.head.start);
    let one_host = recordings.iter().all(|(_, r)| r.head.host == recordings[0].1.head.host);
    std::thread::scope(|scope| {
        let (mut sources, mut threads) = (Vec::new(), Vec::new());
        for (name, recording) in recordings {
            let Recording { stream, head } = *recording;
            let shift = head.start.unwrap_or_default() - zero.unwrap_or_default();
            let host = head.host.filter(|_| !one_host).map_or(String::new(), |host| host + ":");
            let ids = head.devices.iter().map(|device| {
                findings.devices.add(format!("{host}{}", device.name).as_bytes(), device.size)
            });
            let ids = ids.collect::<Result<_, _>>().map_err(|flaw| anyhow!("{name}: {flaw}"))?;
            let (sender, batches) = sync_channel(0);
            let read = move || native::read(stream, &mut Feed(sender));
            threads.push((name, shift, std::thread::Builder::new().spawn_scoped(scope, read)?));
            sources.push((name, Box::new(Part { batches, shift, ids }) as Box<dyn Source>));
        }
        let mut events = Vec::new();
        merge::by_time(sources, findings, |records, findings| {
            findings.devices.announce(sink)?;
            events.clear();
            events.extend(records.iter().map(|record| record.event));
            sink.blocks(&events)
        })?;
        let mut whole = TraceInfo { start: zero, ..TraceInfo::default() };
        for (index, (name, shift, thread)) in threads.into_iter().enumerate() {
            let part = thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            let part = part.with_context(|| name.to_owned())?;
            if index == 0 && one_host {
                (whole.host, whole.kernel) = (part.host.clone(), part.kernel.clone());
            }
            append(&mut whole, part, name, shift);
        }
        whole.gaps.sort_by_key(|gap| gap.start);
        Ok(whole)
    })
}

/// Adds what is known of a recording that starts at `shift`, no earlier than those before it.
fn append(whole: &mut TraceInfo, part: TraceInfo, name: &str, shift: Nanos) {
    if shift > whole.duration {
        whole.gaps.push(Gap {
            start: whole.duration,
            end: shift,
            cause: GapCause::Silence,
            lost: 0,
        });
    }
    let shifted = |gap: &Gap| Gap { start: gap.start + shift, end: gap.end + shift, ..*gap };
    whole.gaps.extend(part.gaps.iter().map(shifted));
    whole.duration = whole.duration.max(shift + part.duration);
    whole.lost = whole.lost.saturating_add(part.lost);
    whole.warnings.extend(part.warnings.iter().map(|text| format!("{name}: {text}")));
}

/// The native reader pushes its events and the merge pulls them, so each file has a thread.
struct Feed(SyncSender<Vec<BlockEvent>>);

impl Sink for Feed {
    fn blocks(&mut self, events: &[BlockEvent]) -> Result<()> {
        Ok(self.0.send(events.to_vec())?)
    }
}

struct Part {
    batches: Receiver<Vec<BlockEvent>>,
    shift: Nanos,
    /// The whole trace's number for each device of this file.
    ids: Vec<Option<DeviceId>>,
}

impl Source for Part {
    fn fill(&mut self, out: &mut Vec<Record>, findings: &mut Findings) -> Result<()> {
        while out.is_empty()
            && let Ok(events) = self.batches.recv()
        {
            for event in events {
                while self.ids.len() <= event.device.0 as usize {
                    let name = format!("device {}", self.ids.len());
                    self.ids
                        .push(findings.devices.id(name.as_bytes()).map_err(anyhow::Error::msg)?);
                }
                if let Some(device) = self.ids[event.device.0 as usize] {
                    let event = BlockEvent { time: event.time + self.shift, device, ..event };
                    out.push(Record { event, stage: Stage::Queued });
                }
            }
        }
        Ok(())
    }
}
