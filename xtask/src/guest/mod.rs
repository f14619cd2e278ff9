//! A QEMU guest with device-mapper and two scratch disks.
//!
//! It sees the host's files read-only, so it runs the host's fio and freshly built programs. It is
//! emulated in software, has no network, and can reach none of the host's disks.

mod config;
mod hdd;
mod host_files;
mod job;
mod kernel;
mod qemu;
mod run;
mod tools;

pub use config::{Guest, SlowDisk, path_in_guest};
pub use host_files::HostFiles;
pub use job::passed_variables;
pub use kernel::Kernel;
pub use tools::TOOLS;
