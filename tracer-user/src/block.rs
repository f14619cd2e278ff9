//! The block tracer: every bio queued on a set of devices.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::time::Duration;
use std::{fs, ptr, thread};

use aya::maps::{Map, MapData, PerCpuArray, RingBuf};
use aya::programs::BtfTracePoint;
use aya::programs::tp_btf::BtfTracePointLink;
use aya::{Ebpf, EbpfLoader, Endianness, Pod};
use aya_log::EbpfLogger;
use tracer_ebpf::{BlockConfig, BlockRecord, MAX_DEVICES, op};

use crate::btf::KERNEL_BTF;
use crate::layout::{Layout, TRACEPOINT};
use crate::{BlockDevice, Error, RingSize, privileges};

/// The consumer is woken each time another eighth of the ring has filled.
const WAKE_STEPS: u32 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockOp {
    Read,
    /// A write with data, whether or not it also asks for a flush.
    Write,
    /// An empty flush. Its sector and size are zero.
    Flush,
    /// A discard, secure erase or write of zeroes: it names a range and carries no data.
    Discard,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockEvent {
    /// On the clock of [`now`](crate::now). It never goes back from one event to the next.
    pub time: Duration,
    /// A position in the devices given to [`BlockTracer::attach`].
    pub device: u16,
    pub op: BlockOp,
    /// In 512-byte sectors from the start of that device.
    pub sector: u64,
    pub bytes: u32,
}

/// Attached probes, which leave the kernel when this is dropped or the process ends.
///
/// Call [`drain`](Self::drain) on a timer, and whenever the descriptor signals that the ring is
/// filling. Wait for it edge-triggered, as tokio's `AsyncFd` does: a level-triggered wait returns
/// at once while there is any event.
pub struct BlockTracer {
    link: Option<BtfTracePointLink>,
    ring: RingBuf<MapData>,
    ring_size: RingSize,
    ring_losses: PerCpuArray<MapData, u64>,
    logger: EbpfLogger<&'static dyn log::Log>,
    /// The kernel's statistics on the program.
    statistics: String,
    latest_ns: u64,
    _probes: Ebpf,
}

impl BlockTracer {
    /// Starts tracing. A whole disk also sees the I/O of its partitions.
    pub fn attach(devices: &[BlockDevice], ring_size: RingSize) -> Result<Self, Error> {
        if devices.len() > MAX_DEVICES {
            return Err(Error::TooManyDevices { count: devices.len() });
        }
        for (index, device) in devices.iter().enumerate() {
            let same = |other: &&BlockDevice| other.kernel_number == device.kernel_number;
            if let Some(first) = devices[..index].iter().find(same) {
                let (first, second) = (first.path().into(), device.path().into());
                return Err(Error::SameDevice { first, second });
            }
        }
        let numbers: Vec<_> = devices.iter().map(|device| device.kernel_number).collect();
        Self::start(&numbers, ring_size)
    }

    /// Tells whether block tracing works here, by attaching for an instant and tracing nothing.
    pub fn check() -> Result<(), Error> {
        // No device has this number. With no number at all the verifier would skip most of the probe.
        Self::start(&[u32::MAX], RingSize::at_least(4096)?).map(drop)
    }

    fn start(numbers: &[u32], ring_size: RingSize) -> Result<Self, Error> {
        privileges::check()?;
        let btf = fs::read(KERNEL_BTF).map_err(|e| Error::Btf { cause: e.to_string() })?;
        let layout = Layout::from_btf(&btf)?;
        let mut config = BlockConfig {
            offsets: layout.offsets,
            wake_bytes: ring_size.bytes() / WAKE_STEPS,
            device_count: numbers.len() as u32,
            devices: [0; MAX_DEVICES],
            ops: layout.ops,
        };
        config.devices[..numbers.len()].copy_from_slice(numbers);

        // aya's loader parses the BTF too and keeps it to itself, so do both at once.
        let parse = || aya::Btf::parse(&btf, Endianness::default());
        let (btf, probes) = thread::scope(|scope| {
            let parser = thread::Builder::new().spawn_scoped(scope, parse);
            let probes = load(&Config(config), ring_size);
            (parser.ok().and_then(|parser| parser.join().ok()).unwrap_or_else(parse), probes)
        });
        let btf = btf.map_err(|error| Error::Btf { cause: error.to_string() })?;
        let mut probes = probes?;

        let ring = take_map(&mut probes, "BLOCK_EVENTS")?;
        let ring_losses = take_map(&mut probes, "BLOCK_LOST")?;
        let logger = EbpfLogger::init(&mut probes).map_err(Error::during("map the probes' log"))?;
        let (link, program) = attach_program(&mut probes, &btf)?;
        Ok(Self {
            link: Some(link),
            ring,
            ring_size,
            ring_losses,
            logger,
            statistics: format!("/proc/self/fdinfo/{program}"),
            latest_ns: 0,
            _probes: probes,
        })
    }

    /// Hands over the events that wait, without blocking. It stops after one ringful, so that a
    /// busy device cannot hold the caller.
    pub fn drain(&mut self, mut take: impl FnMut(BlockEvent)) {
        self.logger.flush();
        for _ in 0..self.ring_size.records() {
            let Some(item) = self.ring.next() else { break };
            let Some(bytes) = item.first_chunk::<{ size_of::<BlockRecord>() }>() else { continue };
            // SAFETY: the bytes are as many as a record's, and a record holds only integers.
            let record: BlockRecord = unsafe { ptr::read_unaligned(bytes.as_ptr().cast()) };
            // CPUs take their place in the ring an instant before they read the clock.
            self.latest_ns = self.latest_ns.max(record.time_ns);
            take(BlockEvent {
                time: Duration::from_nanos(self.latest_ns),
                device: record.device,
                op: match record.op as u8 {
                    op::READ => BlockOp::Read,
                    op::WRITE => BlockOp::Write,
                    op::FLUSH => BlockOp::Flush,
                    _ => BlockOp::Discard,
                },
                sector: record.sector,
                bytes: record.bytes,
            });
        }
    }

    /// How many events will never be delivered, since attaching.
    ///
    /// Besides those that found the ring full, it counts each time the kernel skipped the probe
    /// because it was already running on that CPU. The device of such a bio is unknown.
    pub fn lost(&self) -> Result<u64, Error> {
        let per_cpu = self.ring_losses.get(&0, 0).map_err(Error::during("count lost events"))?;
        let statistics = fs::read_to_string(&self.statistics)
            .map_err(Error::during("read the probe's statistics under /proc"))?;
        let skipped = recursion_misses(&statistics)
            .ok_or("the kernel shows no recursion_misses")
            .map_err(Error::during("count skipped events"))?;
        Ok(per_cpu.iter().sum::<u64>() + skipped)
    }

    /// Stops new events. What is in the ring can still be drained, and the loss is then final.
    pub fn detach(&mut self) {
        self.link = None;
    }
}

impl AsFd for BlockTracer {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.ring.as_fd()
    }
}

impl AsRawFd for BlockTracer {
    fn as_raw_fd(&self) -> RawFd {
        self.ring.as_raw_fd()
    }
}

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Config(BlockConfig);

// SAFETY: it is `repr(C)`, and holds only integers with no padding between them.
unsafe impl Pod for Config {}

fn load(config: &Config, ring_size: RingSize) -> Result<Ebpf, Error> {
    // The verifier removes the probes' log statements above this level.
    let log_level = log::max_level() as u8;
    EbpfLoader::new()
        .btf(None)
        .override_global("BLOCK_CONFIG", config, true)
        .override_global(aya_log::LEVEL, &log_level, true)
        .map_max_entries("BLOCK_EVENTS", ring_size.bytes())
        .load(aya::include_bytes_aligned!("../../tracer-ebpf/probes.o"))
        .map_err(Error::during("create the probes' maps"))
}

fn take_map<M>(probes: &mut Ebpf, name: &str) -> Result<M, Error>
where
    M: TryFrom<Map, Error = aya::maps::MapError>,
{
    const ACTION: &str = "open the probes' maps";
    let map = probes.take_map(name).ok_or(name).map_err(Error::during(ACTION))?;
    map.try_into().map_err(Error::during(ACTION))
}

/// Gives the link, and the descriptor of the program, which `probes` keeps open.
fn attach_program(probes: &mut Ebpf, btf: &aya::Btf) -> Result<(BtfTracePointLink, RawFd), Error> {
    const LOAD: &str = "load the block probe";
    const ATTACH: &str = "attach to the tracepoint block_bio_queue";
    let program = probes.program_mut(TRACEPOINT).ok_or(TRACEPOINT).map_err(Error::during(LOAD))?;
    let program: &mut BtfTracePoint = program.try_into().map_err(Error::during(LOAD))?;
    program.load(TRACEPOINT, btf).map_err(Error::during(LOAD))?;
    let descriptor = program.fd().map_err(Error::during(LOAD))?.as_fd().as_raw_fd();
    let link = program.attach().and_then(|id| program.take_link(id));
    Ok((link.map_err(Error::during(ATTACH))?, descriptor))
}

fn recursion_misses(statistics: &str) -> Option<u64> {
    statistics.lines().find_map(|line| line.strip_prefix("recursion_misses:")?.trim().parse().ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn skipped_runs_are_read_from_the_statistics() {
        assert_eq!(recursion_misses("run_cnt:\t0\nrecursion_misses:\t12\nx:\t3\n"), Some(12));
        assert_eq!(recursion_misses("run_cnt:\t0\n"), None);
    }
}
