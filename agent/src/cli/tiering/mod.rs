//! Commands that manage volumes and their agents.

mod meter;
mod volume;

use anyhow::{Result, bail};
use clap::Subcommand;

use super::{Outcome, Output};
use crate::doctor::Diagnosis;
use crate::service::{self, Reply, Settings};
use crate::volume::Name;
use crate::volume::linux::Target;
use meter::MoveMeter;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Make, check and change tiered volumes
    #[command(subcommand)]
    Volume(volume::Command),
    /// Trace a volume and move its extents, until SIGTERM or Ctrl-C
    Run {
        /// An active volume
        #[arg(value_name = "VOL")]
        name: Name,
        #[command(flatten)]
        settings: Settings,
    },
    /// Show a volume's tiers, load, labels and moves
    Status(Target),
    /// Check what this host supports. Exits 3 if something is missing
    Doctor,
}

impl Command {
    pub(super) fn run(self, output: Output) -> Result<Outcome> {
        match self {
            Self::Volume(command) => command.run(output),
            Self::Run { name, settings } => {
                output.print(&service::run(&name, settings)?).map(|()| Outcome::Success)
            }
            Self::Status(target) => show(submit(&target, &service::Command::Status)?, output),
            Self::Doctor => {
                let diagnosis = Diagnosis::of_this_host();
                output.print(&diagnosis)?;
                Ok(if diagnosis.lacks_something() { Outcome::Findings } else { Outcome::Success })
            }
        }
    }
}

fn submit(target: &Target, command: &service::Command) -> Result<Reply> {
    service::submit(target, command, &mut MoveMeter::default())
}

fn show(reply: Reply, output: Output) -> Result<Outcome> {
    match &reply {
        Reply::Status(status) => output.print(status)?,
        Reply::Volume(summary) => output.print(summary)?,
        Reply::Findings(findings) => output.print(findings)?,
        Reply::Table(table) => output.print(&volume::Table { table })?,
        Reply::Backup(_) => bail!("the agent's answer does not fit the command"),
    }
    let found = matches!(reply, Reply::Findings(findings) if !findings.problems.is_empty());
    Ok(if found { Outcome::Findings } else { Outcome::Success })
}
