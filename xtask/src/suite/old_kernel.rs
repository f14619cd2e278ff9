//! Tests of a kernel that lacks recent fixes, on disks that a newer kernel has used.
//!
//! A program gets up to three boots on the same disks. Each ends when QEMU is killed, which to the
//! guest is a power cut.

use std::path::PathBuf;

use anyhow::Result;

use super::harness::{self, TIMING_VARIABLE};
use super::summary::{OnLine, Summary};
use crate::guest::{Guest, HostFiles, Kernel};
use crate::workspace::TestProgram;

/// The module that runs first, on the new kernel.
const BEFORE: &str = "new_kernel::";
/// The module that runs last, in a second boot of the old kernel.
const AFTER: &str = "after_power_cut::";

/// Runs each of `programs` on fresh disks. The kernel of `guest` is the new one.
pub fn run(guest: &Guest, programs: &[&TestProgram], args: &[String], summary: &Summary) {
    for program in programs {
        let title = format!("{} on Linux {} and {}", program.name, guest.kernel, Kernel::Oldest);
        summary.run(&title, |on_line| run_program(guest.clone(), program, args, on_line));
    }
}

fn run_program(
    mut guest: Guest,
    program: &TestProgram,
    args: &[String],
    on_line: OnLine,
) -> Result<bool> {
    guest.programs.push(program.path.clone());
    guest.env.extend([
        ("CARGO_MANIFEST_DIR".into(), program.package.clone().into()),
        (TIMING_VARIABLE.0.into(), TIMING_VARIABLE.1.into()),
    ]);
    let (before, rest): (Vec<_>, Vec<_>) =
        harness::list(program, &[])?.into_iter().partition(|test| test.starts_with(BEFORE));
    let (after, between): (Vec<_>, Vec<_>) =
        rest.into_iter().partition(|test| test.starts_with(AFTER));
    let boots = [(guest.kernel, before), (Kernel::Oldest, between), (Kernel::Oldest, after)];
    let files = HostFiles::create(&guest)?;
    for (kernel, tests) in boots.into_iter().filter(|(_, tests)| !tests.is_empty()) {
        guest.kernel = kernel;
        let mut command = harness::unfiltered(program, args);
        command.push("--exact".into());
        command.extend(tests.into_iter().map(PathBuf::from));
        if guest.boot(&files, &command, &mut *on_line)? != 0 {
            return Ok(false);
        }
    }
    Ok(true)
}
