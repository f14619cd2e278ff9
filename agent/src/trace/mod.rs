//! Traces: the events they hold, and the files that hold them.

mod event;
mod info;
pub mod native;

pub use event::{BlockEvent, DeviceId, Op, Sink};
pub use info::{Device, Gap, GapCause, TraceInfo};
