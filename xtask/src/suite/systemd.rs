//! Tests of the packages, in a guest that boots twice with systemd.

use anyhow::Result;

use super::harness::{self, TIMING_VARIABLE};
use super::summary::{OnLine, Summary};
use crate::guest::{Guest, HostFiles, path_in_guest};
use crate::package::Packages;
use crate::workspace::TestProgram;

/// The modules of a `systemd` target, each of which gets a boot.
const BOOTS: [&str; 2] = ["first_boot::", "second_boot::"];

/// Runs each of `programs` on fresh disks. `args` are for the test harness.
pub fn run(guest: &Guest, programs: &[&TestProgram], args: &[String], summary: &Summary) {
    for program in programs {
        let title = format!("{} on Linux {}", program.name, guest.kernel);
        summary.run(&title, |on_line| run_program(guest.clone(), program, args, on_line));
    }
}

fn run_program(
    mut guest: Guest,
    program: &TestProgram,
    args: &[String],
    on_line: OnLine,
) -> Result<bool> {
    // The test installs the binary itself.
    let Packages { deb, tarball } = Packages::of(&guest.programs[0])?;
    guest.env.extend([
        ("TIERLENS_BIN".into(), "/usr/bin/tierlens".into()),
        ("TIERLENS_DEB".into(), path_in_guest(&deb).into()),
        ("TIERLENS_TARBALL".into(), path_in_guest(&tarball).into()),
        ("CARGO_MANIFEST_DIR".into(), program.package.clone().into()),
        (TIMING_VARIABLE.0.into(), TIMING_VARIABLE.1.into()),
    ]);
    (guest.programs, guest.systemd) = (vec![deb, tarball, program.path.clone()], true);
    let command = harness::unfiltered(program, args);
    let files = HostFiles::create(&guest)?;
    for boot in BOOTS {
        let command = [command.as_slice(), &[boot.into()]].concat();
        if guest.boot(&files, &command, &mut *on_line)? != 0 {
            return Ok(false);
        }
    }
    Ok(true)
}
