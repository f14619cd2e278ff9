//! `tierlens export`.

use std::path::PathBuf;

use anyhow::Result;

use super::input::Input;
use crate::analysis::files::chen::Unit;
use crate::cli::{Outcome, Output, UsageError};
use crate::export::{self, Format, Replay};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// The format to write
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    to: Format,
    /// The file to write, or - for standard output
    #[arg(short, long, value_name = "PATH")]
    output: PathBuf,
    /// Write a row for each of these, with its access pattern, in place of the events
    #[arg(long, value_name = "UNIT")]
    per: Option<Unit>,
    #[command(flatten)]
    replay: Replay,
}

impl Args {
    pub fn run(self, output: Output) -> Result<Outcome> {
        if self.to != Format::FioIolog && !self.replay.is_default() {
            return Err(UsageError("--target and --reads-only need --to fio-iolog".into()).into());
        }
        if self.to == Format::FioIolog && self.per.is_some() {
            return Err(UsageError("--per needs --to csv or --to parquet".into()).into());
        }
        let summary = match self.per {
            Some(unit) => export::units::write(self.input.open()?, self.to, &self.output, unit)?,
            None => export::write(self.input.open()?, self.to, &self.output, self.replay)?,
        };
        if summary.on_stdout {
            summary.trace.warnings.iter().for_each(|text| log::warn!("{text}"));
        } else {
            output.print(&summary)?;
        }
        Ok(Outcome::Success)
    }
}
