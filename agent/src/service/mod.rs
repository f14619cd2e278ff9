//! The agent that traces a volume and moves its extents, and the way commands reach a volume.
//!
//! The agent has two threads. `agent` runs on tokio and never waits for a disk: it drains the
//! ring, keeps time and answers the socket. `worker` owns the volume and the policy.

mod agent;
mod client;
mod command;
mod heat_file;
mod hygiene;
mod meter;
mod pace;
mod server;
mod settings;
mod status;
mod view;
mod wire;
mod worker;

pub use agent::run;
pub use client::{exclusive, submit};
pub use command::{Command, Reply};
pub use settings::Settings;
