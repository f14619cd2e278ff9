//! Commands that manage volumes and their agents.

mod explain;
mod meter;
mod selection;
mod volume;

use anyhow::{Result, bail};
use clap::Subcommand;
use tierlens_daemon::Reply;
use tierlens_daemon::config::Sources;
use tierlens_linux::Target;
use tierlens_volume::Name;

use super::{Outcome, Output, UsageError};
use crate::cli::flags::{RunFlags, TargetFlags};
use crate::doctor::Diagnosis;
use crate::top;
use meter::MoveMeter;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Make, check and change tiered volumes
    #[command(subcommand)]
    Volume(volume::Command),
    /// Trace a volume and move its extents, until SIGTERM or Ctrl-C. SIGHUP reloads the settings
    Run {
        /// An active volume, or a logical volume named in the configuration
        #[arg(value_name = "VOL", required_unless_present = "lvm")]
        name: Option<Name>,
        #[command(flatten)]
        sources: Box<RunFlags>,
    },
    /// Watch the heat, tiers, moves and hottest files of a volume or any block device
    Top(top::Args),
    /// Say why extents are where they are, and whose files they hold
    Explain(explain::Args),
    /// Show a volume's tiers, load, labels and moves. Exits 3 if a member is failing or gone
    Status(TargetFlags),
    /// Check what this host supports. Exits 3 if something is missing
    Doctor,
}

impl Command {
    pub(super) fn run(self, output: Output) -> Result<Outcome> {
        match self {
            Self::Volume(command) => command.run(output),
            Self::Run { name, sources } => {
                let sources = Sources::from(*sources);
                let name = name
                    .or_else(|| sources.flags.lvm_name())
                    .ok_or(UsageError("name a volume".into()))?;
                output.print(&tierlens_daemon::run(&name, &sources)?).map(|()| Outcome::Success)
            }
            Self::Top(args) => {
                args.run(output.json, |frame| output.stream(frame)).map(|()| Outcome::Success)
            }
            Self::Explain(args) => output.print(&args.run()?).map(|()| Outcome::Success),
            Self::Status(target) => {
                show(submit(&target.into(), &tierlens_daemon::Command::Status)?, output)
            }
            Self::Doctor => {
                let diagnosis = Diagnosis::of_this_host();
                output.print(&diagnosis)?;
                Ok(if diagnosis.lacks_something() { Outcome::Findings } else { Outcome::Success })
            }
        }
    }
}

fn submit(target: &Target, command: &tierlens_daemon::Command) -> Result<Reply> {
    tierlens_daemon::submit(target, command, &mut MoveMeter::default())
}

fn show(reply: Reply, output: Output) -> Result<Outcome> {
    match &reply {
        Reply::Status(status) => output.print(status)?,
        Reply::Volume(summary) => output.print(summary)?,
        Reply::Findings(findings) => output.print(findings)?,
        Reply::Table(table) => output.print(&volume::Table { table })?,
        Reply::Backup(_) | Reply::Tiers(..) | Reply::Explained(_) => {
            bail!("the agent's answer does not fit the command")
        }
    }
    let found = match reply {
        Reply::Findings(findings) => !findings.problems.is_empty(),
        Reply::Status(status) => !status.problems().is_empty(),
        _ => false,
    };
    Ok(if found { Outcome::Findings } else { Outcome::Success })
}
