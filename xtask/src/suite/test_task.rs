//! `cargo xtask test` and `cargo xtask lint`.

use std::ffi::OsString;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};

use super::host::Host;
use super::queue::Queue;
use super::summary::Summary;
use super::{old_kernel, systemd};
use crate::guest::{self, Guest, Kernel};
use crate::workspace::{self, TestProgram};
use crate::{apt, duckdb, lint, parallel};

const FULL_TIMEOUT: Duration = Duration::from_secs(6 * 3600);
/// One guest runs on each core, up to this many. Each may take 2 GiB.
const MOST_GUESTS: usize = 4;

#[derive(clap::Args)]
pub struct TestArgs {
    /// Run rustfmt and clippy too, and boot no guest
    #[arg(long)]
    quick: bool,
    /// Run the long forms of the tests
    #[arg(long)]
    full: bool,
    /// Also test against the public traces in this folder
    #[arg(long, value_name = "DIR")]
    traces: Option<PathBuf>,
}

impl TestArgs {
    pub fn run(self) -> Result<ExitCode> {
        let mut env: Vec<_> = guest::passed_variables().collect();
        // The simulations make errors by the million, and a backtrace of each is slow.
        env.push(("RUST_LIB_BACKTRACE".into(), "0".into()));
        if self.full {
            env.push(("TIERLENS_FULL".into(), "1".into()));
        }
        if let Some(traces) = &self.traces {
            let found = traces.canonicalize();
            let found = found.with_context(|| format!("cannot find {}", traces.display()))?;
            env.push(("TIERLENS_TRACES".into(), found.into()));
        }
        apt::install_missing(guest::TOOLS)?;
        let summary = Summary::default();
        if self.quick {
            run_lints(lint::RUST, &summary);
        }
        run_lints(lint::REPOSITORY, &summary);
        summary.check("DuckDB is installed", || {
            duckdb::install().map(|path| env.push(("TIERLENS_DUCKDB".into(), path.into())))
        });

        let build = workspace::build(&["--tests"])?;
        let (in_guest, mut on_host): (Vec<_>, Vec<_>) =
            build.tests.iter().partition(|program| program.requires("guest"));
        if self.traces.is_none() {
            for program in on_host.extract_if(.., |program| program.requires("shared-traces")) {
                println!("\n== {} is left out: it needs --traces DIR", program.name);
            }
        }
        Host { tierlens: &build.tierlens, env: &env, quick: self.quick }.run(&on_host, &summary);
        if self.quick {
            println!(
                "\n== The guest tests, and those named slow_*, are left out: run without --quick for them"
            );
        } else {
            self.run_in_guests(&in_guest, &build.tierlens, &env, &summary)?;
        }
        Ok(summary.conclude())
    }

    fn run_in_guests(
        &self,
        programs: &[&TestProgram],
        tierlens: &Path,
        env: &[(OsString, OsString)],
        summary: &Summary,
    ) -> Result<()> {
        let guest = |kernel, cpus| {
            let mut guest = Guest { cpus, ..Guest::new(kernel, tierlens) };
            guest.env.splice(..0, env.iter().cloned());
            if self.full {
                guest.timeout = FULL_TIMEOUT;
            }
            guest
        };
        let (with_systemd, plain): (Vec<_>, Vec<&TestProgram>) =
            programs.iter().partition(|program| program.requires("systemd"));
        let (on_old_kernel, plain): (Vec<_>, Vec<_>) =
            plain.into_iter().partition(|program| program.requires("old-kernel"));
        // Guests of two CPUs spend much of a small host waiting on each other.
        let (two_cpus, one_cpu): (Vec<_>, Vec<_>) =
            plain.into_iter().partition(|program| self.full || program.requires("two-cpus"));
        let mut queues = Vec::new();
        for (cpus, programs) in [(2, two_cpus), (1, one_cpu)] {
            for kernel in Kernel::BOTH {
                queues.push(Queue::new(guest(kernel, cpus), &programs, &[])?);
            }
        }

        // What cannot be divided starts first. Each queue then gets a guest, and gets more if it
        // still has tests when a core falls idle.
        let guests = thread::available_parallelism().map_or(1, NonZero::get).clamp(2, MOST_GUESTS);
        let mut jobs = vec![Job::Systemd, Job::OldKernel];
        jobs.extend((0..guests).flat_map(|_| queues.iter().map(Job::Serve)));
        println!("\n== Booting guests, {guests} at a time");
        parallel::map(guests, &jobs, |job| match job {
            Job::Systemd => systemd::run(&guest(Kernel::V6_12, 2), &with_systemd, &[], summary),
            Job::OldKernel => {
                old_kernel::run(&guest(Kernel::V6_12, 1), &on_old_kernel, &[], summary)
            }
            Job::Serve(queue) => queue.serve(summary),
        });
        Ok(())
    }
}

enum Job<'a> {
    Systemd,
    OldKernel,
    Serve(&'a Queue),
}

pub fn lint() -> ExitCode {
    let summary = Summary::default();
    run_lints(&[lint::RUST, lint::REPOSITORY].concat(), &summary);
    summary.conclude()
}

fn run_lints(lints: &[lint::Lint], summary: &Summary) {
    lints.iter().for_each(|(title, check)| summary.check(title, check));
}
