//! The on-disk format, described in docs/internals/volume-format.md. Each member holds a whole copy.

mod backup;
mod ends;
mod envelope;
mod label;
#[cfg(test)]
mod mutation_tests;
mod record;
mod store;
mod survey;
mod tag;
#[cfg(test)]
mod tests;

pub use backup::Backup;
pub use ends::SavedEnds;
pub use label::{Identity, LABEL_OFFSETS, Label, Version};
pub use store::{Change, Store};
pub use survey::{Survey, Unreadable};
pub use tag::{DeviceKind, SIGNATURE_TYPE, Tag};
