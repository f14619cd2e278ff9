//! Keeps a trace in a temporary file, so that it is parsed once and replayed many times.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};
use bytes::{Buf, BufMut};
use tierlens_core::units::{Bytes, Nanos};
use tierlens_core::{BlockEvent, DeviceId, Op};
use tierlens_trace::Sink;

const RECORD: usize = 29;
const CHUNK: usize = RECORD << 15;
const NO_ROOM: &str = "cannot keep the trace in a temporary file: set TMPDIR to a folder with room";

/// Compressed chunks of requests. It can be replayed by several threads at once.
pub struct SpooledTrace {
    file: File,
    chunk_sizes: Vec<usize>,
}

/// Takes a trace's events and makes the [`SpooledTrace`].
pub struct Spool {
    spooled: SpooledTrace,
    pending: Vec<u8>,
    last_time: Nanos,
}

impl Spool {
    pub fn new() -> Result<Self> {
        let file = tempfile::tempfile().context(NO_ROOM)?;
        let spooled = SpooledTrace { file, chunk_sizes: Vec::new() };
        Ok(Self { spooled, pending: Vec::new(), last_time: Nanos(0) })
    }

    fn flush(&mut self) -> Result<()> {
        let chunk = zstd::bulk::compress(&self.pending, 1)?;
        self.spooled.file.write_all(&chunk).context(NO_ROOM)?;
        self.spooled.chunk_sizes.push(chunk.len());
        self.pending.clear();
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<SpooledTrace> {
        self.flush()?;
        Ok(self.spooled)
    }
}

impl Sink for Spool {
    fn blocks(&mut self, events: &[BlockEvent]) -> Result<()> {
        for event in events.iter().filter(|event| event.op != Op::Flush) {
            self.pending.put_u64_le(event.time.0.wrapping_sub(self.last_time.0));
            self.pending.put_u64_le(event.offset.0);
            self.pending.put_u64_le(event.len.0);
            self.pending.put_u32_le(event.device.0);
            self.pending.put_u8(event.op as u8);
            self.last_time = event.time;
            if self.pending.len() == CHUNK {
                self.flush()?;
            }
        }
        Ok(())
    }
}

impl SpooledTrace {
    pub fn replay(&self, mut take: impl FnMut(&[BlockEvent])) -> Result<()> {
        let (mut position, mut time) = (0, Nanos(0));
        for &size in &self.chunk_sizes {
            let mut chunk = vec![0; size];
            self.file.read_exact_at(&mut chunk, position).context("cannot replay the trace")?;
            position += size as u64;
            let records = zstd::bulk::decompress(&chunk, CHUNK)?;
            let events = records.chunks_exact(RECORD).map(|mut record| {
                time = Nanos(time.0.wrapping_add(record.get_u64_le()));
                let (offset, len) = (Bytes(record.get_u64_le()), Bytes(record.get_u64_le()));
                let device = DeviceId(record.get_u32_le());
                let op =
                    [Op::Read, Op::Write, Op::Flush, Op::Discard][usize::from(record.get_u8() % 4)];
                BlockEvent { time, device, op, offset, len }
            });
            take(&events.collect::<Vec<_>>());
        }
        Ok(())
    }
}
