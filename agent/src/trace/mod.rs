//! Traces: the events they hold, and the files that hold them.

mod event;
pub mod import;
mod info;
pub mod native;

pub use event::{BlockEvent, DeviceId, ExtentCounts, Op, Sink};
pub use info::{Device, Gap, GapCause, TraceInfo};
