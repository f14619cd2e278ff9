//! Commands that read traces.

use anyhow::Result;
use clap::Subcommand;

use super::{Outcome, Output};

#[derive(Subcommand)]
pub(super) enum Command {}

impl Command {
    pub(super) fn run(self, _output: Output) -> Result<Outcome> {
        match self {}
    }
}
