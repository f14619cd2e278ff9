//! Pure analyses of traces: data in, data out, with no clock, device or file.

pub mod archive;
mod attributes;
mod coverage;
mod cycle;
mod device_model;
pub mod files;
pub mod graphlens;
mod latency;
pub mod locality;
mod pattern;
pub mod study;

pub use attributes::{Address, Attributes};
pub use coverage::Coverage;
pub use cycle::{Collector, Cycle, Cycles, late_warning};
pub use device_model::DeviceModel;
pub use pattern::{Classifier, Pattern, PerPattern};

/// A map that iterates in order of insertion, so that results never depend on hashing.
pub type OrderedMap<K, V> = indexmap::IndexMap<K, V, rustc_hash::FxBuildHasher>;
