//! Commands that capture what a machine does.

mod audit;
mod record;
mod snapshot;

use anyhow::Result;
use clap::Subcommand;

use super::{Outcome, Output};

#[derive(Subcommand)]
pub(super) enum Command {
    /// Record the I/O of block devices and files to a trace file
    Record(record::Record),
    /// Write the names, sizes and times of all files under a directory
    Snapshot(snapshot::Args),
    /// Find what a trace missed, from snapshots before and after it
    Audit(audit::Args),
}

impl Command {
    pub(super) fn run(self, output: Output) -> Result<Outcome> {
        match self {
            Self::Record(record) => record.run(output),
            Self::Snapshot(args) => args.run(output),
            Self::Audit(args) => args.run(output),
        }
    }
}
