//! Benchmarks, each of which prints its figures.

mod audit;

use anyhow::Result;

use crate::workspace;

#[derive(clap::Subcommand)]
pub enum Bench {
    /// How well audits find gaps, and what a million files cost
    Audit(audit::Args),
}

impl Bench {
    pub fn run(self) -> Result<()> {
        let tierlens = workspace::build(&[])?.tierlens;
        match self {
            Self::Audit(args) => args.run(&tierlens),
        }
    }
}
