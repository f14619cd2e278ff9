//! `cargo xtask guest`: some guest tests, or a script, on one kernel.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::queue::Queue;
use super::summary::Summary;
use super::{harness, old_kernel, systemd};
use crate::guest::{Guest, Kernel, SlowDisk, path_in_guest};
use crate::workspace;

#[derive(clap::Args)]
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
    #[arg(long, value_name = "SECONDS", default_value_t = 3600)]
    timeout: u32,
    /// The guest's CPUs
    #[arg(long, default_value_t = 2)]
    cpus: u32,
    /// The limit on the slow disk, /dev/vdb. 0 lifts it [default: 200]
    #[arg(long, value_name = "IOPS")]
    slow_iops: Option<u32>,
    /// Give the slow disk the timing of a 7200 rpm disk, in place of that limit
    #[arg(long, conflicts_with = "slow_iops")]
    seeking: bool,
    /// The size of the fast disk, /dev/vda [default: 288]
    #[arg(long, value_name = "MIB")]
    fast_mib: Option<u64>,
    /// The size of the slow disk [default: 2048]
    #[arg(long, value_name = "MIB")]
    slow_mib: Option<u64>,
    /// Run only tests whose names hold one of these
    filter: Vec<String>,
    /// Options for the test harness, such as --nocapture
    #[arg(last = true)]
    harness_args: Vec<String>,
}

impl GuestArgs {
    pub fn run(self) -> Result<ExitCode> {
        match &self.script {
            Some(script) => self.run_script(script),
            None => self.run_tests(),
        }
    }

    fn run_script(&self, script: &Path) -> Result<ExitCode> {
        let found = script.canonicalize();
        let script = found.with_context(|| format!("cannot find {}", script.display()))?;
        // With a test among the targets, cargo gives the binary that the tests use and rebuilds nothing.
        let mut guest = self.guest(&workspace::build(&["--test", "guest_package"])?.tierlens);
        let command = ["bash".into(), path_in_guest(&script)];
        guest.programs.push(script);
        Ok(guest.run(&command, |line| println!("{line}"))?.into())
    }

    fn run_tests(&self) -> Result<ExitCode> {
        let build = workspace::build(&["--test", &self.test])?;
        let args = [self.filter.as_slice(), &self.harness_args].concat();
        let (mut with_systemd, mut on_old_kernel, mut plain) = (Vec::new(), Vec::new(), Vec::new());
        for program in &build.tests {
            if harness::list(program, &args)?.is_empty() {
                continue;
            } else if program.requires("systemd") {
                with_systemd.push(program);
            } else if program.requires("old-kernel") {
                on_old_kernel.push(program);
            } else {
                plain.push(program);
            }
        }
        let (guest, summary) = (self.guest(&build.tierlens), Summary::live());
        systemd::run(&guest, &with_systemd, &args, &summary);
        old_kernel::run(&guest, &on_old_kernel, &args, &summary);
        Queue::new(guest, &plain, &args)?.serve(&summary);
        ensure!(!summary.is_empty(), "no test ran: check the filter and --test");
        Ok(summary.conclude())
    }

    fn guest(&self, tierlens: &Path) -> Guest {
        let usual = Guest::new(self.kernel, tierlens);
        Guest {
            fast_mib: self.fast_mib.unwrap_or(usual.fast_mib),
            slow_mib: self.slow_mib.unwrap_or(usual.slow_mib),
            slow_disk: match self.slow_iops {
                Some(iops) => SlowDisk::Throttled { iops },
                None if self.seeking => SlowDisk::Seeking,
                None => usual.slow_disk,
            },
            output: self.output.clone(),
            cpus: self.cpus,
            timeout: Duration::from_secs(self.timeout.into()),
            ..usual
        }
    }
}
