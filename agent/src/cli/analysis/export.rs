//! `tierlens export`.

use std::path::PathBuf;

use anyhow::Result;

use super::input::Input;
use crate::analysis::files::chen::Unit;
use crate::cli::{Outcome, Output, UsageError};
use crate::export::{self, Events, Format, Key, Replay, Request};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// The format to write
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    to: Format,
    /// The file to write, or - for standard output. For a volume, a folder
    #[arg(short, long, value_name = "PATH")]
    output: PathBuf,
    /// Write a row for each of these, with its access pattern, in place of the events
    #[arg(long, value_name = "UNIT")]
    per: Option<Unit>,
    /// The rows of a CSV or Parquet table [default: blocks, or files if no device was traced]
    #[arg(long, value_name = "KIND", conflicts_with = "per")]
    events: Option<Events>,
    /// Hide names, hosts, users, commands and cgroups behind a keyed hash
    #[arg(long, alias = "anonymise")]
    anonymize: bool,
    /// Take the key from this file, to get the same names each time [default: a random key]
    #[arg(long, value_name = "FILE", requires = "anonymize")]
    key_file: Option<PathBuf>,
    #[command(flatten)]
    replay: Replay,
}

impl Args {
    pub fn run(self, output: Output) -> Result<Outcome> {
        if self.to != Format::FioIolog && !self.replay.is_default() {
            return Err(UsageError("--target and --reads-only need --to fio-iolog".into()).into());
        }
        let is_table = matches!(self.to, Format::Csv | Format::Parquet);
        if !is_table && (self.per.is_some() || self.events.is_some()) {
            let flag = if self.per.is_some() { "--per" } else { "--events" };
            return Err(UsageError(format!("{flag} needs --to csv or --to parquet")).into());
        }
        if let Some(history) = self.input.history(true)? {
            if self.per.is_some() || self.events.is_some() || self.anonymize {
                let problem = "--per, --events and --anonymize are for traces, not for a volume";
                return Err(UsageError(problem.into()).into());
            }
            output.print(&export::partitions::write(&history, self.to, &self.output)?)?;
            return Ok(Outcome::Success);
        }
        let key = || self.key_file.as_deref().map_or_else(Key::random, Key::from_file);
        let key = self.anonymize.then(key).transpose()?;
        let request = Request { format: self.to, events: self.events, key, replay: self.replay };
        let summary = match self.per {
            Some(unit) => export::units::write(self.input.open()?, request, &self.output, unit)?,
            None => export::write(self.input.open()?, request, &self.output)?,
        };
        if summary.on_stdout {
            summary.trace.warnings.iter().for_each(|text| log::warn!("{text}"));
        } else {
            output.print(&summary)?;
        }
        Ok(Outcome::Success)
    }
}
