//! Measures a load: what each extent received in each cycle, and the device time that it took.

mod attributes;
mod cycle;
mod device_model;
mod emptied;
mod pattern;
mod shadow;

pub use attributes::{Address, Attributes};
pub use cycle::{Collector, Cycle, Cycles, late_warning};
pub use device_model::DeviceModel;
pub use emptied::Emptied;
pub use pattern::{Classifier, Pattern, PerPattern};
