//! How an agent goes about its work.

use std::path::PathBuf;

use crate::analysis::DeviceModel;
use crate::units::{Nanos, Rate};
use crate::volume::LineBudget;
use crate::volume::linux::{DEFAULT_LINE_BUDGET, flushes_every_line};

#[derive(Clone, Debug, clap::Args)]
pub struct Settings {
    /// How often to review the load and plan moves, from 100ms to 1d
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = cycle)]
    pub cycle: Nanos,
    /// The most data to move
    #[arg(long, value_name = "RATE", default_value = "50MiB/s")]
    pub max_rate: Rate,
    /// Say what would move, and move nothing
    #[arg(long)]
    pub dry_run: bool,
    /// The most lines for the volume's tables [default: 1024 on kernels that flush once per line, else no limit]
    #[arg(long, value_name = "LINES")]
    pub max_lines: Option<u64>,
    /// Where to keep the heat across restarts. It must not be on the volume
    #[arg(long, value_name = "DIR", default_value = "/var/lib/tierlens")]
    pub state_dir: PathBuf,
    #[command(flatten)]
    pub model: DeviceModel,
}

fn cycle(text: &str) -> Result<Nanos, String> {
    let allowed = Nanos(100_000_000)..=Nanos::seconds(86_400);
    Some(text.parse()?)
        .filter(|cycle| allowed.contains(cycle))
        .ok_or_else(|| "expected a time from 100ms to 1d".into())
}

impl Settings {
    pub fn line_budget(&self) -> Option<LineBudget> {
        self.max_lines.map(LineBudget).or_else(kernel_line_budget)
    }
}

pub fn kernel_line_budget() -> Option<LineBudget> {
    flushes_every_line().then_some(DEFAULT_LINE_BUDGET)
}
