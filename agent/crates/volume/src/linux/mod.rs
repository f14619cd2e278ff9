//! Volumes on real block devices and the real device-mapper.

mod backing;
mod blkid;
mod component;
mod detach;
mod device;
mod devices_file;
mod discover;
mod dm;
mod enroll;
mod fiemap;
mod in_use;
mod known;
mod listing;
mod lock;
mod members;
mod missing;
mod opened;
mod relabel;
mod restore;
mod salvage;
mod setup;
mod sink;
mod sysfs;
mod target;

pub use backing::is_stored_on;
pub use blkid::check_blkid;
pub use detach::detach;
pub use device::Device;
pub use discover::probe;
pub use dm::{
    StackSupport, check_targets, flushes_every_line, mirror_of, remove_dead_volume, stack_support,
    table_text,
};
pub use enroll::{enroll, forget};
pub use fiemap::{file_ranges, for_each_file};
pub use known::{known_names, remember};
pub use listing::list;
pub use lock::{Lock, RUN_DIR};
pub use missing::Presence;
pub use opened::Opened;
pub use relabel::relabel;
pub use restore::{read_backup, restore, write_backup};
pub use salvage::salvage_table;
pub use setup::Layout;
pub use sysfs::{Block, active_volume, mapped_device};
pub use target::Target;
