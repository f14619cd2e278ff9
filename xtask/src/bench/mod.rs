//! Benchmarks, each of which prints its figures. docs/reference/performance.md gives the methods.

mod analysis;
mod audit;
mod figures;
mod fio;
mod lvm;
mod options;
mod scripts;
mod tiering;
mod timeline;
mod tracing;
mod volume;

use std::path::PathBuf;

use anyhow::Result;

use crate::{apt, guest, workspace};
pub use fio::mean_iops;
use options::defaults;
pub use timeline::Timeline;

/// What tierlens is measured against.
const PEERS: &[apt::Tool] = &[("make-bcache", "bcache-tools"), ("blktrace", "blktrace")];

#[derive(clap::Args)]
pub struct BenchArgs {
    /// The benchmark to run [default: all down to `analysis`]
    #[command(subcommand)]
    bench: Option<Bench>,
    /// Measure this file called tierlens, in place of a release build of the checkout
    #[arg(long, global = true, value_name = "FILE")]
    binary: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Bench {
    /// IOPS beside the kernel's caches and the HDD alone, in the guest
    Tiering(tiering::Args),
    /// Memory, activation and pauses with a million scattered extents on the SSD
    Volume(volume::Args),
    /// The cost of recording, beside blktrace and strace
    Tracing(tracing::Args),
    /// The speed of reading and clustering traces, beside blkparse
    Analysis(analysis::Args),
    /// How well audits find gaps, and what a million files cost
    Audit(audit::Args),
    /// What tiering a mounted logical volume gains under fio, in the guest
    Lvm(lvm::Args),
}

impl BenchArgs {
    pub fn run(self) -> Result<()> {
        apt::install_missing(&[guest::TOOLS, PEERS].concat())?;
        let tierlens = &match self.binary {
            Some(binary) => std::path::absolute(binary)?,
            None => workspace::build(&["--release"])?.tierlens,
        };
        let all = || {
            vec![
                Bench::Tiering(defaults()),
                Bench::Volume(defaults()),
                Bench::Tracing(defaults()),
                Bench::Analysis(defaults()),
            ]
        };
        self.bench.map_or_else(all, |one| vec![one]).iter().try_for_each(|bench| match bench {
            Bench::Tiering(args) => args.run(tierlens),
            Bench::Volume(args) => args.run(tierlens),
            Bench::Tracing(args) => args.run(tierlens),
            Bench::Analysis(args) => args.run(tierlens),
            Bench::Audit(args) => args.run(tierlens),
            Bench::Lvm(args) => args.run(tierlens),
        })
    }
}
