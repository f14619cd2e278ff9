//! Volumes on real block devices and the real device-mapper: finding, claiming and opening members,
//! the ioctls, and the way from a file to a volume's bytes.
//!
//! It may use `tierlens-core`, `tierlens-volume` and `tracer-user`.
//!
//! This crate is internal to tierlens, and may change in any release.

mod backing;
mod blkid;
mod btrfs;
mod component;
mod detach;
mod device;
mod devices_file;
mod discover;
mod dm;
mod enroll;
mod fiemap;
mod held;
mod in_use;
mod known;
mod layers;
mod listing;
mod lock;
mod members;
mod missing;
mod opened;
pub mod owners;
mod relabel;
mod reshape;
mod restore;
mod salvage;
mod setup;
mod sink;
mod sysfs;
mod target;
mod through;

pub use backing::is_stored_on;
pub use blkid::check_blkid;
pub use detach::detach;
pub use device::Device;
pub use discover::probe;
pub use dm::{
    StackSupport, check_targets, flushes_every_line, guard, mirror_of, remove_dead_volume,
    stack_support, table_text,
};
pub use enroll::{enroll, forget};
pub use fiemap::file_ranges;
pub use held::Held;
pub use known::{known_names, remember};
pub use listing::list;
pub use lock::{Lock, RUN_DIR};
pub use missing::Presence;
pub use opened::Opened;
pub use relabel::relabel;
pub use reshape::Replacement;
pub use restore::{read_backup, restore, write_backup};
pub use salvage::salvage_table;
pub use setup::Layout;
pub use sysfs::{Block, active_volume, mapped_device};
pub use target::Target;
pub use through::{Definition, Through};
