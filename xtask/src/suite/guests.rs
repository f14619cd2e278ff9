//! Test programs in guests.

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::thread;

use anyhow::Result;

use super::tally::{Score, Tally};
use super::{TIMING_OPTIONS, TIMING_VARIABLE};
use crate::guest::{self, Files, Guest, Kernel};
use crate::package::Packages;
use crate::workspace::TestProgram;

/// The modules of a `systemd` target, each of which gets a boot.
const BOOTS: [&str; 2] = ["first_boot::", "second_boot::"];

/// Each target gets a guest of its own, and its tests run in turn, as they share the disks.
pub struct GuestRun<'a> {
    pub test: &'a TestProgram,
    pub guest: Guest,
    /// For the test harness.
    pub args: &'a [String],
}

impl GuestRun<'_> {
    pub fn title(&self) -> String {
        format!("{} on Linux {}", self.test.name, self.guest.kernel)
    }

    pub fn run(self, on_line: &mut dyn FnMut(&str)) -> Result<bool> {
        let Self { test, mut guest, args } = self;
        if test.requires("systemd") {
            // The test installs the binary itself.
            let Packages { deb, tarball } = Packages::of(&guest.programs[0])?;
            guest.env.extend([
                ("TIERLENS_BIN".into(), "/usr/bin/tierlens".into()),
                ("TIERLENS_DEB".into(), in_guest(&deb).into()),
                ("TIERLENS_TARBALL".into(), in_guest(&tarball).into()),
            ]);
            (guest.programs, guest.systemd) = (vec![deb, tarball], true);
        }
        guest.programs.push(test.path.clone());
        guest.env.push(("CARGO_MANIFEST_DIR".into(), test.package.clone().into()));
        guest.env.push((TIMING_VARIABLE.0.into(), TIMING_VARIABLE.1.into()));
        let mut command = vec![in_guest(&test.path), "--test-threads=1".into()];
        command.extend(TIMING_OPTIONS.map(PathBuf::from));
        if !guest.systemd {
            command.extend(args.iter().map(PathBuf::from));
            return Ok(guest.run(&command, on_line)? == 0);
        }
        // The second boot builds on the first, so no filter applies.
        command.extend(args.iter().filter(|arg| arg.starts_with('-')).map(PathBuf::from));
        let files = Files::create(&guest)?;
        for boot in BOOTS {
            let command = [command.as_slice(), &[boot.into()]].concat();
            if guest.boot(&files, &command, &mut *on_line)? != 0 {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Runs as many guests at once as there are kernels. Each one's output is shown when it ends.
pub fn side_by_side(runs: Vec<GuestRun>, tally: &mut Tally) {
    let (waiting, tally) = (Mutex::new(runs.into_iter()), Mutex::new(tally));
    let next = || {
        let run = waiting.lock().ok()?.next()?;
        let (title, mut lines) = (run.title(), Vec::new());
        tally.lock().ok().map(|_turn| println!("\n-- starting {title}"))?;
        let score = Score::of(|on_line| run.run(on_line), |line| lines.push(line.to_owned()));
        let mut tally = tally.lock().ok()?;
        println!("\n== {title}\n{}", lines.join("\n"));
        tally.count(&title, score);
        Some(())
    };
    thread::scope(|scope| {
        for _ in Kernel::BOTH {
            scope.spawn(|| while next().is_some() {});
        }
    });
}

/// Where the guest keeps its copy of `program`.
pub fn in_guest(program: &Path) -> PathBuf {
    Path::new(guest::PROGRAMS).join(program.file_name().unwrap_or_default())
}
