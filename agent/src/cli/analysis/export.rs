//! `tierlens export`.

use std::path::PathBuf;

use anyhow::Result;

use super::input::Input;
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
    #[command(flatten)]
    replay: Replay,
}

impl Args {
    pub fn run(self, output: Output) -> Result<Outcome> {
        if self.to != Format::FioIolog && !self.replay.is_default() {
            return Err(UsageError("--target and --reads-only need --to fio-iolog".into()).into());
        }
        let summary = export::write(self.input.open()?, self.to, &self.output, self.replay)?;
        if summary.on_stdout {
            summary.trace.warnings.iter().for_each(|text| log::warn!("{text}"));
        } else {
            output.print(&summary)?;
        }
        Ok(Outcome::Success)
    }
}
