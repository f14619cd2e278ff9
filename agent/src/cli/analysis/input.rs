//! Opens the traces that a command is given.

use std::path::PathBuf;

use anyhow::Result;

use crate::trace::import::{Options, Traces};
use crate::trace::{Sink, TraceInfo};

#[derive(clap::Args)]
pub struct Input {
    /// The trace: files, a folder, a blktrace base name, or - for standard input
    #[arg(value_name = "TRACE", required = true)]
    traces: Vec<PathBuf>,
    #[command(flatten)]
    options: Options,
    // Options that a command declares after these are listed under their own heading again.
    #[command(flatten, next_help_heading = None::<&str>)]
    _end: End,
}

#[derive(clap::Args)]
struct End {}

impl Input {
    pub fn open(&self) -> Result<Traces> {
        Traces::open(&self.traces, &self.options)
    }

    pub fn read(&self, sink: &mut dyn Sink) -> Result<TraceInfo> {
        self.open()?.read(sink)
    }
}
