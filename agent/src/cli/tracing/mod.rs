//! Commands that capture what a machine does.

mod record;

use anyhow::Result;
use clap::Subcommand;

use super::{Outcome, Output};

#[derive(Subcommand)]
pub(super) enum Command {
    /// Record the I/O of block devices and files to a trace file
    Record(record::Record),
}

impl Command {
    pub(super) fn run(self, output: Output) -> Result<Outcome> {
        match self {
            Self::Record(record) => record.run(output),
        }
    }
}
