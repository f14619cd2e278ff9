//! Benchmarks, each of which prints its figures.

mod audit;
mod lvm;

use anyhow::Result;

use crate::workspace;

#[derive(clap::Subcommand)]
pub enum Bench {
    /// How well audits find gaps, and what a million files cost
    Audit(audit::Args),
    /// What tiering a mounted logical volume gains under fio, in the guest
    Lvm(lvm::Args),
}

impl Bench {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Audit(args) => args.run(&workspace::build(&["--release"])?.tierlens),
            // As in the demo, the throttled disk sets the pace and not the build.
            Self::Lvm(args) => args.run(&workspace::build(&[])?.tierlens),
        }
    }
}
