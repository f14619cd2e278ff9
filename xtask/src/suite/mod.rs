//! Running the tests: on this machine, and in guests.
//!
//! xtask builds the test programs with cargo and starts them itself, since some need root or
//! another kernel. The features that a target in tests/Cargo.toml requires say where it runs.

mod guest_task;
mod harness;
mod host;
mod old_kernel;
mod queue;
mod summary;
mod systemd;
mod test_task;

pub use guest_task::GuestArgs;
pub use test_task::{TestArgs, lint};
