//! Running the tests: in this process's kernel, and in guests.

mod guests;
mod tally;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;

use crate::guest::{self, Guest, Kernel};
use crate::workspace::{self, TestProgram};
use crate::{apt, duckdb, ebpf, process};
use guests::{GuestRun, in_guest};
use tally::Tally;

const FULL_TIMEOUT: Duration = Duration::from_secs(6 * 3600);
/// Make the test harness print each test's duration. On stable Rust it needs the variable too.
const TIMING_OPTIONS: [&str; 2] = ["-Zunstable-options", "--report-time"];
const TIMING_VARIABLE: (&str, &str) = ("RUSTC_BOOTSTRAP", "1");

#[derive(Args)]
pub struct TestArgs {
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
        if self.full {
            env.push(("TIERLENS_FULL".into(), "1".into()));
        }
        if let Some(traces) = &self.traces {
            env.push(("TIERLENS_TRACES".into(), absolute(traces)?.into()));
        }
        apt::install_missing(guest::TOOLS)?;
        let build = workspace::build(&["--tests"])?;
        let mut tally = Tally::default();
        tally.check("the eBPF object matches its sources", ebpf::check());
        let installed = duckdb::install().map(|at| env.push(("TIERLENS_DUCKDB".into(), at.into())));
        tally.check("DuckDB is installed", installed);

        let (in_guest, mut on_host): (Vec<_>, Vec<_>) =
            build.tests.iter().partition(|test| test.requires("guest"));
        on_host.sort_by_key(|test| !test.required_features.is_empty());
        for test in on_host {
            if test.requires("shared-traces") && self.traces.is_none() {
                println!("\n== {} is left out: it needs --traces DIR", test.name);
                continue;
            }
            tally.run(&test.name, |on_line| run_on_host(test, &build.tierlens, &env, on_line));
        }
        let mut runs = Vec::new();
        for test in in_guest {
            let kernels =
                if test.requires("systemd") { &[Kernel::V6_12][..] } else { &Kernel::BOTH };
            for &kernel in kernels {
                let mut guest = Guest::new(kernel, &build.tierlens);
                guest.env.splice(..0, env.iter().cloned());
                if self.full {
                    guest.timeout = FULL_TIMEOUT;
                } else if test.name == "guest_volume" {
                    // Two guests of two CPUs each spend much of a small host waiting on each other.
                    guest.cpus = 1;
                }
                runs.push(GuestRun { test, guest, args: &[] });
            }
        }
        guests::side_by_side(runs, &mut tally);
        Ok(tally.conclude())
    }
}

#[derive(Args)]
pub struct GuestArgs {
    #[arg(long, value_enum, default_value_t)]
    kernel: Kernel,
    /// Run only this test target
    #[arg(long, value_name = "TARGET", default_value = "guest_*")]
    test: String,
    /// Run this bash script instead of tests, with tierlens on its PATH
    #[arg(long, value_name = "FILE", conflicts_with_all = ["test", "filter", "harness_args"])]
    script: Option<PathBuf>,
    /// A folder that the guest can write, at $TIERLENS_OUT
    #[arg(long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Fail a guest that runs longer than this
    #[arg(long, value_name = "SECONDS", default_value_t = 2400)]
    timeout: u32,
    /// The guest's CPUs
    #[arg(long, default_value_t = 2)]
    cpus: u32,
    /// Run only tests whose names hold one of these
    filter: Vec<String>,
    /// Options for the test harness, such as --nocapture
    #[arg(last = true)]
    harness_args: Vec<String>,
}

impl GuestArgs {
    pub fn run(self) -> Result<ExitCode> {
        if let Some(script) = &self.script {
            let script = absolute(script)?;
            let mut guest = self.guest(&workspace::build(&[])?.tierlens);
            let command = ["bash".into(), in_guest(&script)];
            guest.programs.push(script);
            return Ok(guest.run(&command, |line| println!("{line}"))?.into());
        }
        let build = workspace::build(&["--test", &self.test])?;
        let args = [self.filter.as_slice(), &self.harness_args].concat();
        let mut tally = Tally::default();
        for test in &build.tests {
            let run = GuestRun { test, guest: self.guest(&build.tierlens), args: &args };
            tally.run(&run.title(), |on_line| run.run(on_line));
        }
        ensure!(!tally.is_empty(), "no test ran: check the filter and --test");
        Ok(tally.conclude())
    }

    fn guest(&self, tierlens: &Path) -> Guest {
        Guest {
            output: self.output.clone(),
            cpus: self.cpus,
            timeout: Duration::from_secs(self.timeout.into()),
            ..Guest::new(self.kernel, tierlens)
        }
    }
}

fn absolute(path: &Path) -> Result<PathBuf> {
    path.canonicalize().with_context(|| format!("cannot find {}", path.display()))
}

fn run_on_host(
    test: &TestProgram,
    tierlens: &Path,
    env: &[(OsString, OsString)],
    on_line: &mut dyn FnMut(&str),
) -> Result<bool> {
    let mut command = Command::new(&test.path);
    command.current_dir(&test.package).env("CARGO_MANIFEST_DIR", &test.package);
    command.envs(env.iter().cloned()).env("TIERLENS_BIN", tierlens);
    command.env("PATH", process::search_path()).envs([TIMING_VARIABLE]).args(TIMING_OPTIONS);
    if test.requires("host") {
        command = process::as_root(command)?;
    }
    process::stream(&mut command, on_line)
}
