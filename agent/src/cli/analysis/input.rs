//! Opens the traces that a command is given.

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::cli::UsageError;
use crate::trace::{Sink, TraceInfo, native};

#[derive(clap::Args)]
pub struct Input {
    /// The trace to read, or - for standard input
    #[arg(value_name = "TRACE", required = true)]
    traces: Vec<PathBuf>,
}

impl Input {
    pub fn read(&self, sink: &mut dyn Sink) -> Result<TraceInfo> {
        let [path] = &self.traces[..] else {
            return Err(UsageError("give one native trace at a time".into()).into());
        };
        if path.as_os_str() == "-" {
            return native::read(std::io::stdin().lock(), sink).context("standard input");
        }
        let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
        native::read(file, sink).with_context(|| path.display().to_string())
    }
}
