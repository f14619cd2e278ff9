//! One round of one case: a guest, in which the contenders take turns.

use std::fs;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, bail, ensure};

use super::plan::{Case, Contender};
use super::results::{FINISHED, Outcome};
use crate::bench::scripts::script;
use crate::guest::{Guest, HostFiles};
use crate::workspace;

/// What turns.sh prints after each run.
const ENDED: &str = "ended";

pub struct Round {
    pub case: Case,
    pub number: usize,
    /// Its output folder is that of the case.
    pub guest: Guest,
    pub runs: Vec<Run>,
}

pub struct Run {
    pub contender: Contender,
    pub seconds: u32,
    pub folder: PathBuf,
}

impl Round {
    pub fn measure(&self) -> Result<()> {
        let workload = self.case.workload.to_string().into();
        let mut command =
            vec!["bash".into(), script("tiering/turns.sh"), workspace::root(), workload];
        for Run { contender, seconds, folder } in &self.runs {
            fs::create_dir_all(folder)?;
            command.push(format!("{contender}/{}:{seconds}", self.number).into());
        }
        let timeout = self.guest.timeout * self.runs.len() as u32;
        let guest = Guest { timeout, ..self.guest.clone() };
        let files = HostFiles::create(&guest)?;
        let (mut runs, mut start) = (self.runs.iter(), Instant::now());
        let mut concluded = Ok(());
        let status = guest.boot(&files, &command, |line| {
            if line != ENDED {
                eprintln!("{line}");
            } else if let Some(run) = runs.next()
                && let Err(error) = self.conclude(run, &files, &mut start)
            {
                // Without this the guest would wait until its timeout.
                let _ = fs::write(run.folder.join("refused"), "");
                concluded = Err(error);
            }
        })?;
        concluded?;
        if let Some(run) = runs.next() {
            bail!("{} failed in the guest: see {}", run.contender, run.folder.display());
        }
        ensure!(status == 0, "turns.sh failed in the guest");
        Ok(())
    }

    /// The guest goes on when it sees [`FINISHED`].
    fn conclude(&self, run: &Run, files: &HostFiles, start: &mut Instant) -> Result<()> {
        let iops = Outcome::read(self.case.workload, &run.folder)?.iops;
        files.erase_disks()?;
        fs::write(run.folder.join(FINISHED), "")?;
        let seconds = std::mem::replace(start, Instant::now()).elapsed().as_secs();
        let Self { case, number, .. } = self;
        eprintln!("{case}, round {number}: {}, {iops:.0} IOPS, took {seconds} s", run.contender);
        Ok(())
    }
}
