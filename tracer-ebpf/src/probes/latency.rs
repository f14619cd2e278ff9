//! Times each read and write from its queueing to its completion.
//!
//! A bio that a driver takes in a request ends at `block_rq_complete`. On device-mapper and other
//! drivers that take bios, it ends at `block_bio_complete`.

use aya_ebpf::helpers::bpf_ktime_get_ns;
use aya_ebpf::macros::{btf_tracepoint, map};
use aya_ebpf::maps::HashMap;
use aya_ebpf::programs::BtfTracePointContext;
use tracer_ebpf::{BlockRecord, op};

use crate::block::{BLOCK_CONFIG, count_loss, emit};
use crate::kernel::{Kernel, Struct, setting};

/// The most bios of one request that are timed.
const MAX_MERGED: usize = 128;
pub const UNTRACED: u16 = u16::MAX;

#[derive(Clone, Copy)]
#[repr(C)]
struct Queued {
    time_ns: u64,
    /// The disk and the partition.
    devices: [u16; 2],
    op: u32,
}

/// By the bio's address. The loader sets its size.
#[map]
static BLOCK_QUEUED: HashMap<u64, Queued> = HashMap::with_max_entries(1, 0);

#[inline(always)]
pub fn start(ctx: &BtfTracePointContext, bio: Struct, devices: [u16; 2]) {
    let at = &BLOCK_CONFIG.offsets;
    let kernel_op = bio.field::<u32>(setting(&at.bio_opf)) & 0xff;
    let op = setting(&BLOCK_CONFIG.ops[kernel_op as usize]);
    let is_request =
        matches!(op, op::READ | op::WRITE) && bio.field::<u32>(setting(&at.bio_size)) > 0;
    if is_request && devices[0] & devices[1] != UNTRACED {
        // SAFETY: this helper has no preconditions.
        let queued = Queued { time_ns: unsafe { bpf_ktime_get_ns() }, devices, op: op.into() };
        if BLOCK_QUEUED.insert(bio.address(), queued, 0).is_err() {
            count_loss(ctx, 0);
        }
    } else if BLOCK_QUEUED.get_ptr(bio.address()).is_some() {
        // An earlier bio at this address ended unseen.
        let _ = BLOCK_QUEUED.remove(bio.address());
    }
}

#[btf_tracepoint(function = "block_bio_complete")]
pub fn block_bio_complete(ctx: BtfTracePointContext) -> i32 {
    finish(&ctx, 1, ctx.arg(1));
    0
}

#[btf_tracepoint(function = "block_rq_complete")]
pub fn block_rq_complete(ctx: BtfTracePointContext) -> i32 {
    let at = &BLOCK_CONFIG.offsets;
    // A write that needs a flush after it comes here twice, the second time with a size of zero.
    if Struct(ctx.arg(0)).field::<u32>(setting(&at.request_flags)) & setting(&at.flush_sequence)
        != 0
    {
        return 0;
    }
    let mut bio: Struct = Struct(ctx.arg(0)).field(setting(&at.request_bio));
    let mut bytes = u64::from(ctx.arg::<u32>(2));
    for _ in 0..MAX_MERGED {
        let size = u64::from(bio.field::<u32>(setting(&at.bio_size)));
        if bio.address() == 0 || size > bytes {
            break;
        }
        bytes -= size;
        finish(&ctx, 2, bio.address());
        bio = bio.field(setting(&at.bio_next));
    }
    0
}

#[inline(always)]
fn finish(ctx: &BtfTracePointContext, program: u32, bio: u64) {
    let Some(queued) = BLOCK_QUEUED.get_ptr(bio) else { return };
    // SAFETY: only a bio's own completion reads or removes its entry.
    let Queued { time_ns, devices, op } = unsafe { *queued };
    let _ = BLOCK_QUEUED.remove(bio);
    let op = op as u16 | u16::from(op::COMPLETED);
    for device in devices {
        if device != UNTRACED {
            emit(ctx, program, BlockRecord { time_ns: 0, sector: time_ns, bytes: 0, device, op });
        }
    }
}
