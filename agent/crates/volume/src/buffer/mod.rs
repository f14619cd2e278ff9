//! The write buffer: the last slots of the fast member, which dm-writecache puts in front of the
//! slow one. docs/internals/write-buffer.md explains the order of the steps.

mod format;
mod inactive;
mod live;
mod resize;
mod setting;
mod summary;
#[cfg(test)]
mod tests;

pub use format::{Contents, Dirty, Format};
pub use inactive::Stale;
pub use setting::BufferSetting;
pub use summary::{BufferState, BufferSummary};
