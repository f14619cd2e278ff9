//! Records each bio as it is queued on a traced device.
//!
//! The kernel marks a bio once it has passed this tracepoint, and the parts of a split bio keep the
//! mark. So a request that the block layer or device-mapper splits, defers or resubmits is seen once.

use aya_ebpf::bindings::{BPF_RB_AVAIL_DATA, BPF_RB_FORCE_WAKEUP, BPF_RB_NO_WAKEUP};
use aya_ebpf::helpers::bpf_ktime_get_ns;
use aya_ebpf::macros::{btf_tracepoint, map};
use aya_ebpf::maps::{PerCpuArray, RingBuf};
use aya_ebpf::programs::BtfTracePointContext;
use aya_log_ebpf::debug;
use tracer_ebpf::{BlockConfig, BlockRecord, op};

use crate::kernel::{Kernel, Struct, setting};
use crate::latency::{self, UNTRACED};

#[unsafe(no_mangle)]
// SAFETY: the struct holds only integers.
pub static BLOCK_CONFIG: BlockConfig = unsafe { core::mem::zeroed() };

/// The loader sets its size.
#[map]
static BLOCK_EVENTS: RingBuf = RingBuf::with_byte_size(4096, 0);

/// Records that found no room, for each of the three programs.
#[map]
static BLOCK_LOST: PerCpuArray<u64> = PerCpuArray::with_max_entries(3, 0);

#[btf_tracepoint(function = "block_bio_queue")]
pub fn block_bio_queue(ctx: BtfTracePointContext) -> i32 {
    let at = &BLOCK_CONFIG.offsets;
    let bio = Struct(ctx.arg(0));
    let target: Struct = bio.field(setting(&at.bio_bdev));
    let disk: Struct = target.field(setting(&at.bdev_disk));
    let whole: Struct = disk.field(setting(&at.disk_part0));
    let target_number: u32 = target.field(setting(&at.bdev_dev));
    let whole_number: u32 = whole.field(setting(&at.bdev_dev));

    // A bio for a partition still names the partition here, but its sector already counts from
    // the start of the disk.
    let mut devices = [UNTRACED; 2];
    if let Some(device) = traced(whole_number) {
        record(&ctx, bio, device, 0);
        devices[0] = device;
    }
    if target_number != whole_number
        && let Some(device) = traced(target_number)
    {
        record(&ctx, bio, device, target.field(setting(&at.bdev_start_sect)));
        devices[1] = device;
    }
    if setting(&BLOCK_CONFIG.latency) != 0 {
        latency::start(&ctx, bio, devices);
    }
    0
}

#[inline(always)]
fn traced(number: u32) -> Option<u16> {
    let count = setting(&BLOCK_CONFIG.device_count) as usize;
    let mut devices = BLOCK_CONFIG.devices.iter().take(count);
    devices.position(|device| setting(device) == number).map(|index| index as u16)
}

#[inline(always)]
fn record(ctx: &BtfTracePointContext, bio: Struct, device: u16, first_sector: u64) {
    let at = &BLOCK_CONFIG.offsets;
    // The operation is the low byte of the flags.
    let flags: u32 = bio.field(setting(&at.bio_opf));
    let kernel_op = flags & 0xff;
    let bytes: u32 = bio.field(setting(&at.bio_size));
    let (op, sector) = match (setting(&BLOCK_CONFIG.ops[kernel_op as usize]), bytes) {
        // A flush is an empty write, and its sector means nothing.
        (op::WRITE | op::FLUSH, 0) => (op::FLUSH, 0),
        (op::OTHER, _) | (_, 0) => {
            debug!(ctx, "left out a bio with operation {} and {} bytes", kernel_op, bytes);
            return;
        }
        (op, _) => (op, bio.field::<u64>(setting(&at.bio_sector)).wrapping_sub(first_sector)),
    };
    let flushes_first = op == op::WRITE && flags & setting(&at.preflush) != 0;
    let op = if flushes_first { op | op::PREFLUSH } else { op };
    emit(ctx, 0, BlockRecord { time_ns: 0, sector, bytes, device, op: op.into() });
}

/// Stamps `record` with the time, and sends it.
#[inline(always)]
pub fn emit(ctx: &BtfTracePointContext, program: u32, record: BlockRecord) {
    let Some(mut entry) = BLOCK_EVENTS.reserve::<BlockRecord>(0) else {
        return count_loss(ctx, program);
    };
    // SAFETY: this helper has no preconditions.
    let time_ns = unsafe { bpf_ktime_get_ns() };
    entry.write(BlockRecord { time_ns, ..record });
    entry.submit(wakeup());
}

/// Bytes since the last look at the ring, roughly: CPUs may overwrite each other's counts, which only delays a look.
static mut SENT: u32 = 0;

/// A wakeup costs more than all the rest, so the consumer drains on a timer and is woken only when
/// the ring is filling. Even a look at the ring costs a call, so few records take one.
#[inline(always)]
fn wakeup() -> u64 {
    let (step, sent) = (setting(&BLOCK_CONFIG.wake_bytes), &raw mut SENT);
    // SAFETY: the word lives in a map, BPF loads and stores it whole, and any value will do.
    let look = unsafe {
        let bytes = sent.read_volatile().wrapping_add(BlockRecord::RING_BYTES);
        sent.write_volatile(if bytes < step / 4 { bytes } else { 0 });
        bytes >= step / 4
    };
    let wake = look && BLOCK_EVENTS.query(BPF_RB_AVAIL_DATA.into()) >= step.into();
    (if wake { BPF_RB_FORCE_WAKEUP } else { BPF_RB_NO_WAKEUP }).into()
}

#[inline(always)]
pub fn count_loss(ctx: &BtfTracePointContext, program: u32) {
    let Some(lost) = BLOCK_LOST.get_ptr_mut(program) else { return };
    // SAFETY: the counter is this CPU's own, and the kernel never nests a program within itself.
    let lost = unsafe { &mut *lost };
    *lost += 1;
    if *lost == 1 {
        debug!(ctx, "the ring is full, and this CPU has lost its first event");
    }
}
