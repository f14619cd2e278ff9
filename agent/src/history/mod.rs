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

pub use period::Period;
pub use reader::History;
pub use recorder::Recorder;
pub use segment::{Head, Header};
pub use selection::{DAY, Selection};
pub use study::VolumeStudy;
pub use usage::{Fit, Usage};
