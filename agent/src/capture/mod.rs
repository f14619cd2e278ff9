//! The recorder: live events into a trace file.

mod destination;
mod files;
mod owners;
mod recorder;
mod session;
mod signals;
mod summary;
mod tracers;
mod workload;

use std::time::Duration;

use tracer_user::BlockOp;

use crate::trace::{BlockEvent, DeviceId, Op};
use crate::units::{Bytes, Sectors};

pub use destination::{Destination, Draft};
pub use session::{Request, record};
pub use signals::StopSignals;
pub use tracers::{check_file_tracing, watch};

/// A live event in the terms of a trace that began at `zero`, on the clock of `tracer_user::now`.
pub fn block_event(event: tracer_user::BlockEvent, zero: Duration) -> BlockEvent {
    BlockEvent {
        time: event.time.saturating_sub(zero).into(),
        device: DeviceId(event.device.into()),
        op: match event.op {
            BlockOp::Read => Op::Read,
            BlockOp::Write => Op::Write,
            BlockOp::Flush => Op::Flush,
            BlockOp::Discard => Op::Discard,
        },
        offset: Sectors(event.sector).bytes(),
        len: Bytes(event.bytes.into()),
    }
}
