//! `tierlens report`, for a volume's history.

use std::fmt;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};
use serde::Serialize;

use crate::analysis::DeviceModel;
use crate::analysis::graphlens::Parameters;
use crate::analysis::study::Settings;
use crate::cli::{Outcome, Output, UsageError};
use crate::export::Outfile;
use crate::history::{DAY, History, Usage};
use crate::report;
use crate::text::printable;
use crate::units::{Bytes, ExtentSize, Nanos};

pub struct Request<'a> {
    pub path: &'a Path,
    pub fast_size: Option<Bytes>,
    pub extent_size: ExtentSize,
    pub cycle: Option<Nanos>,
    pub model: DeviceModel,
}

#[derive(Serialize)]
struct Written {
    path: String,
    headline: String,
    volume: Usage,
}

impl fmt::Display for Written {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.\nWrote {}", self.headline, printable(&self.path))
    }
}

impl Request<'_> {
    pub fn run(self, history: &History, output: Output) -> Result<Outcome> {
        let Self { path, fast_size, extent_size, cycle, model } = self;
        if fast_size.is_some() {
            let problem = "--fast-size is for traces: a volume's report tries sizes around its own";
            return Err(UsageError(problem.into()).into());
        }
        let outfile = Outfile::create(path, None)?;
        let (cycle, graphlens) = (cycle.unwrap_or(history.chart_cycle()), Parameters::default());
        let found =
            history.study(Settings { extent_size, cycle, window: DAY, graphlens, model })?;
        let (path, on_stdout) = (path.display().to_string(), outfile.is_stdout);
        let save = || {
            let mut out = outfile.writer()?;
            out.write_all(report::render_volume(&found).as_bytes())?;
            out.flush()?;
            outfile.publish()
        };
        save().with_context(|| format!("cannot write {path}"))?;
        if !on_stdout {
            let (headline, volume) = (found.volume.headline(), found.volume);
            output.print(&Written { path, headline, volume })?;
        }
        Ok(Outcome::Success)
    }
}
