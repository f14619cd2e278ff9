//! Volumes on real block devices and the real device-mapper.

mod device;
mod discover;
mod dm;
mod fiemap;
mod in_use;
mod lock;
mod manage;
mod sysfs;

pub use discover::{Target, list};
pub use dm::{DEFAULT_LINE_BUDGET, check_targets, flushes_every_line};
pub use fiemap::file_ranges;
pub use lock::{Lock, RUN_DIR};
pub use manage::{Layout, Opened, detach, read_backup, restore, salvage_table};
pub use sysfs::{Block, active_volume};
