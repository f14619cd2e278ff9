//! Traces: the events they hold, and the files that hold them.

mod catalog;
mod event;
mod file_event;
pub mod import;
mod info;
pub mod native;
mod transcribe;

pub use catalog::{Catalog, FileId, FileIdentity, FileKind, PathId, Process, ProcessId};
pub use event::{BlockEvent, Completion, DeviceId, ExtentCounts, Op, Sink};
pub use file_event::{Attributes, FileEvent, FileOp, OpenFlags, OpenId};
pub use info::{Device, Gap, GapCause, HookFault, HookState, Root, TraceInfo};
pub use transcribe::{Renamer, Unchanged, transcribe};
