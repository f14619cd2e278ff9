//! What each extent of a volume received, cycle by cycle, over the past weeks.
//!
//! A volume's folder holds segments, a segment holds periods, and a period is one cycle or several
//! merged ones. docs/fleet.md gives the format.

mod folder;
mod period;
mod reader;
mod recorder;
mod retention;
mod rows;
mod segment;
mod selection;
mod study;
#[cfg(test)]
mod tests;
mod usage;

use std::path::PathBuf;

pub use period::Period;
pub use reader::History;
pub use recorder::Recorder;
pub use segment::{Head, Header};
pub use selection::{DAY, Selection};
pub use study::VolumeStudy;
pub use usage::{Fit, Usage};

/// The state folders in which commands look for a history, in order.
pub fn default_folders() -> Vec<PathBuf> {
    vec!["/var/lib/tierlens".into(), crate::volume::linux::RUN_DIR.into()]
}
