//! `tierlens analyze`.

use anyhow::Result;

use super::input::Input;
use crate::analysis::graphlens::{Form, Parameters};
use crate::analysis::study::{Analyzer, Settings};
use crate::analysis::{DeviceModel, locality};
use crate::cli::{Outcome, Output};
use crate::units::{ExtentSize, Nanos};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// The unit of placement: a power of two from 4KiB to 1GiB
    #[arg(long, value_name = "SIZE", default_value = "1MiB")]
    extent_size: ExtentSize,
    /// The period over which requests are counted
    #[arg(long, value_name = "TIME", default_value = "60s")]
    cycle: Nanos,
    /// The period over which hotspots are measured
    #[arg(long, value_name = "TIME", default_value = "1d")]
    window: Nanos,
    /// The form of the GraphLens graph
    #[arg(long, default_value = "banded")]
    form: Form,
    /// The most clusters to form
    #[arg(long, value_name = "K", default_value_t = 12, value_parser = clap::value_parser!(u8).range(1..=64))]
    clusters: u8,
    #[command(flatten)]
    model: DeviceModel,
    #[command(flatten)]
    locality: locality::Settings,
}

impl Args {
    pub fn run(self, output: Output) -> Result<Outcome> {
        let Self { input, extent_size, cycle, window, form, clusters, model, locality } = self;
        let graphlens = Parameters { form, clusters: clusters.into(), ..Parameters::default() };
        let mut analyzer =
            Analyzer::new(Settings { extent_size, cycle, window, graphlens, model }, locality);
        let trace = input.read(&mut analyzer)?;
        output.print(&analyzer.finish(trace))?;
        Ok(Outcome::Success)
    }
}
