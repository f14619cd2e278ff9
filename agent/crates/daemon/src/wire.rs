//! The agent's socket: one command as a line of JSON, then lines of answers. It is private to
//! one build of tierlens; scripts use the command line.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use tierlens_linux::RUN_DIR;
use tierlens_volume::{Name, Progress};

use crate::Reply;

/// What the agent of every release answers to a command from a later one.
pub const UNKNOWN_COMMAND: &str =
    "the agent does not know this command: restart it if tierlens was upgraded";

#[derive(Debug, Serialize, Deserialize)]
pub enum Answer {
    Progress(Progress),
    Done(Reply),
    Failed(String),
}

pub fn socket_path(name: &Name) -> PathBuf {
    format!("{RUN_DIR}/{name}.sock").into()
}

pub fn line(message: &impl Serialize) -> serde_json::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    Ok(line)
}
