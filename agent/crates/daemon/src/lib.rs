//! The agent that traces a volume and moves its extents, and the way that commands reach a volume.
//!
//! The agent has three threads. `health` watches the members. `agent` runs on tokio and never waits for a disk: it drains the
//! ring, keeps time and answers sockets. `worker` owns the policy and a `backend`, which is a
//! tierlens volume or a logical volume of LVM. A command goes to the agent's socket, or takes the
//! volume's lock itself when no agent runs.
//!
//! It may use `tierlens-core`, `tierlens-capture`, `tierlens-history`, `tierlens-policy`,
//! `tierlens-volume`, `tierlens-linux`, `tierlens-lvm` and `tracer-user`.
//!
//! This crate is internal to tierlens, and may change in any release.

mod agent;
mod allocation;
mod backend;
mod buffer;
mod client;
mod command;
pub mod config;
mod explain;
mod fast_map;
mod health;
mod intake;
mod job;
mod lvm;
mod memory;
mod metrics;
#[cfg(test)]
mod mutation_tests;
mod native;
mod pace;
mod pin_rules;
mod placement;
mod rates;
mod scheduler;
mod server;
mod shared;
mod status;
mod wear;
mod wire;
mod worker;

pub use agent::{guard, run};
pub use backend::{Backend, Batch};
pub use client::{exclusive, submit};
pub use command::{Command, Reply};
pub use explain::{Explained, Subject};
pub use fast_map::FastRanges;
pub use lvm::kernel_segment_limit;
pub use memory::{state_folders, volumes_with_heat};
pub use status::Status;
