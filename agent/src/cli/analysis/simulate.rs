//! `tierlens simulate`.

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use tierlens_analysis::simulate::{Settings, Spool, simulate};
use tierlens_core::units::{Bytes, ExtentSize, Nanos, Rate};
use tierlens_policy::DEFAULT_CYCLE;
use tierlens_report::Text;

use super::input::Input;
use crate::cli::flags::ModelFlags;
use crate::cli::{Outcome, Output, UsageError};

/// `None` for `auto`.
type BufferSize = Option<Bytes>;

fn parse_buffer(text: &str) -> Result<BufferSize, String> {
    let size = (text != "auto").then(|| text.parse()).transpose();
    size.map_err(|_: String| "expected auto, 0 or a size such as 64MiB".into())
}

#[derive(clap::Args)]
pub struct Args {
    /// The size of the fast tier [default: the size recommended]
    #[arg(long, value_name = "SIZE")]
    fast_size: Option<Bytes>,
    /// The unit of placement: a power of two from 4KiB to 1GiB
    #[arg(long, value_name = "SIZE", default_value = "1MiB")]
    extent_size: ExtentSize,
    /// The time between plans
    #[arg(long, value_name = "TIME", default_value_t = DEFAULT_CYCLE)]
    cycle: Nanos,
    /// The part of the fast tier that buffers writes: a size, 0 for none, or auto
    #[arg(long, value_name = "SIZE|auto", default_value = "auto", value_parser = parse_buffer)]
    write_buffer: BufferSize,
    /// The most that the tierlens policy may move
    #[arg(long, value_name = "RATE", default_value = "128MiB/s")]
    max_rate: Rate,
    /// Run the tierlens policy without its clusters, by saving alone
    #[arg(long)]
    no_clusters: bool,
    /// Run the tierlens policy without promoting ahead of daily and weekly jobs
    #[arg(long)]
    no_look_ahead: bool,
    /// Try no other sizes, which is several times faster
    #[arg(long, requires = "fast_size")]
    no_sweep: bool,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    model: ModelFlags,
}

impl Args {
    pub fn run(self, output: Output) -> Result<Outcome> {
        let Self { fast_size, extent_size, cycle, max_rate, write_buffer, model, .. } = self;
        if let Some(size) = fast_size.filter(|size| *size < extent_size.bytes()) {
            let problem = format!(
                "a fast tier of {size} holds no extent of {extent_size}: raise --fast-size, with \
                 a unit such as GiB, or lower --extent-size"
            );
            return Err(UsageError(problem).into());
        }
        if let Some((buffer, fast)) = write_buffer.zip(fast_size).filter(|(it, fast)| it > fast) {
            let problem = format!(
                "a write buffer of {buffer} does not fit a fast tier of {fast}: lower \
                 --write-buffer, or raise --fast-size"
            );
            return Err(UsageError(problem).into());
        }
        let settings = Settings {
            fast_size,
            extent_size,
            cycle,
            max_rate,
            write_buffer,
            clusters: !self.no_clusters,
            look_ahead: !self.no_look_ahead,
            sweep: !self.no_sweep,
            model: model.into(),
        };
        let mut spool = Spool::new()?;
        let trace = self.input.read(&mut spool)?;
        let style = ProgressStyle::with_template("{spinner} simulating: {pos} runs in {elapsed}")?;
        let progress = ProgressBar::new_spinner().with_style(style);
        let simulation = simulate(spool, trace, settings, &|| progress.inc(1));
        progress.finish_and_clear();
        output.print(&Text(&simulation?))?;
        Ok(Outcome::Success)
    }
}
