//! Writes traces in the formats of other tools.
//!
//! A table is a list of columns, and a [`Sink`] that turns events into rows; any table can be
//! written in any of the table formats.

mod blocks;
mod csv;
mod iolog;
mod outfile;
mod parquet;
mod summary;
mod table;
pub mod units;

use std::path::Path;

use anyhow::{Context, Result};
use serde::Serialize;

pub use iolog::Replay;
pub use outfile::Outfile;
pub use summary::Summary;

use crate::trace::import::Traces;
use crate::trace::{Sink, TraceInfo};
use blocks::BlockTable;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    Csv,
    FioIolog,
    Parquet,
}

trait Exporter: Sink {
    /// Ends the output, and adds what it holds to `summary`.
    fn finish(self: Box<Self>, summary: &mut Summary) -> Result<()>;
}

/// Leaves `path` as it was unless the whole trace is written.
pub fn write(traces: Traces, format: Format, path: &Path, replay: Replay) -> Result<Summary> {
    replay.check(&traces, path)?;
    let outfile = Outfile::create(path, &traces)?;
    let out = outfile.writer()?;
    let mut exporter: Box<dyn Exporter> = match format {
        Format::Csv => Box::new(BlockTable::new(csv::Writer::new(out, &blocks::TABLE)?)),
        Format::Parquet => Box::new(BlockTable::new(parquet::Writer::new(out, &blocks::TABLE)?)),
        Format::FioIolog => Box::new(iolog::Writer::new(out, replay)?),
    };
    let trace = traces.read(&mut *exporter)?;
    let mut summary = Summary::new(format, path, outfile.is_stdout, trace);
    exporter.finish(&mut summary)?;
    outfile.publish().with_context(|| format!("cannot write {}", path.display()))?;
    Ok(summary)
}

/// What a table format keeps of a trace besides its rows, if it has a place for it.
fn metadata(trace: &TraceInfo) -> Result<Vec<(&'static str, String)>> {
    Ok(vec![("trace", serde_json::to_string(trace)?)])
}
