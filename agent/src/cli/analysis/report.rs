//! `tierlens report`.

use std::fmt;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use tierlens_analysis::locality::Accesses;
use tierlens_analysis::simulate::{Advice, Settings};
use tierlens_core::text::printable;
use tierlens_core::units::{Bytes, ExtentSize, Nanos, Rate};
use tierlens_report::export::Outfile;
use tierlens_report::{Gatherer, Request};

use super::input::Input;
use super::long_term::{Inputs, LongTerm, NO_TRACE};
use super::volume_report;
use crate::cli::flags::{ArchiveFlags, FileFlags, ModelFlags, choice};
use crate::cli::{Outcome, Output, UsageError};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  tierlens report day.trace -o report.html")]
pub struct Args {
    /// The HTML file to write, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// The size of SSD to judge [default: the size recommended]
    #[arg(long, value_name = "SIZE")]
    fast_size: Option<Bytes>,
    /// The unit of placement: a power of two from 4KiB to 1GiB
    #[arg(long, value_name = "SIZE", default_value = "1MiB")]
    extent_size: ExtentSize,
    /// The period over which the charts count requests [default: by the trace's length]
    #[arg(long, value_name = "TIME")]
    cycle: Option<Nanos>,
    /// The period between which locality is measured [default: by the trace's length]
    #[arg(long, value_name = "TIME")]
    period: Option<Nanos>,
    /// The requests that count for locality
    #[arg(long, value_name = "OPS", default_value = "reads", value_parser = choice::<Accesses>())]
    accesses: Accesses,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    files: FileFlags,
    #[command(flatten)]
    archive: ArchiveFlags,
}

#[derive(Serialize)]
struct Written {
    path: String,
    headline: String,
    /// As `simulate` gives it. There is none without single requests.
    advice: Option<Advice>,
}

impl fmt::Display for Written {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.\nWrote {}", self.headline, printable(&self.path))
    }
}

impl Args {
    pub fn run(self, output: Output) -> Result<Outcome> {
        let Self { fast_size, extent_size, cycle, period, accesses, .. } = self;
        let (model, files) = (self.model.into(), self.files.into());
        if let Some(history) = self.input.history(false)? {
            let path = &self.output;
            return volume_report::Request { path, fast_size, extent_size, cycle, model }
                .run(&history, output);
        }
        if let Some(size) = fast_size.filter(|size| *size < extent_size.bytes()) {
            let problem =
                format!("--fast-size {size} is under one extent: give a unit, as in 64GiB");
            return Err(UsageError(problem).into());
        }
        let simulation = Settings {
            fast_size,
            extent_size,
            cycle: tierlens_policy::DEFAULT_CYCLE,
            max_rate: Rate::MOVES,
            write_buffer: None,
            clusters: true,
            look_ahead: true,
            sweep: true,
            model,
        };
        let inputs = Inputs::open(self.input)?;
        let outfile = Outfile::create(&self.output, &inputs.traces)?;
        let mut gatherer = Gatherer::new(Request { simulation, cycle, period, accesses, files })?;
        let (trace, LongTerm { archive, audit }) =
            inputs.read(&mut gatherer, self.archive.into())?;
        let style = ProgressStyle::with_template("{spinner} sizing: {pos} runs in {elapsed}")?;
        let progress = ProgressBar::new_spinner().with_style(style);
        let analyses = gatherer.finish(trace, &|| progress.inc(1));
        progress.finish_and_clear();
        let mut analyses = tierlens_report::Analyses { archive, audit, ..analyses? };
        analyses.trace.take_if(|trace| trace.format == NO_TRACE);

        let (path, on_stdout) = (self.output.display().to_string(), outfile.is_stdout);
        save(outfile, &tierlens_report::render(&analyses))
            .with_context(|| format!("cannot write {path}"))?;
        if !on_stdout {
            let headline = tierlens_report::headline(&analyses);
            let advice = analyses.simulation.map(|simulation| simulation.advice);
            output.print(&Written { path, headline, advice })?;
        }
        Ok(Outcome::Success)
    }
}

fn save(outfile: Outfile, page: &str) -> Result<()> {
    let mut out = outfile.writer()?;
    out.write_all(page.as_bytes())?;
    out.flush()?;
    outfile.publish()
}
