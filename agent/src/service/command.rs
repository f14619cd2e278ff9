//! What a user can ask of a volume. The agent does it if one runs, else the command itself does.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::settings::kernel_line_budget;
use super::status::Status;
use crate::policy::Tier;
use crate::volume::linux::Opened;
use crate::volume::{ByteRange, Findings, Observer, Summary};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Command {
    Status,
    Activate,
    /// With `to_detach`, a volume that can't be detached stays active.
    Deactivate {
        to_detach: bool,
    },
    Move {
        ranges: Vec<ByteRange>,
        to: Tier,
    },
    /// No tier means unpin.
    Pin {
        ranges: Vec<ByteRange>,
        tier: Option<Tier>,
    },
    Check {
        repair: bool,
    },
    Table,
    Backup,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    Status(Box<Status>),
    Volume(Box<Summary>),
    Findings(Findings),
    Table(String),
    Backup(Vec<u8>),
}

impl Command {
    pub(super) fn execute(
        &self,
        opened: &mut Opened,
        observer: &mut dyn Observer,
    ) -> Result<Reply> {
        if matches!(self, Self::Move { .. } | Self::Pin { .. }) {
            opened.claim()?;
            opened.volume.recover()?;
        }
        match self {
            Self::Status => {
                return Ok(Reply::Status(Box::new(Status::new(
                    opened.volume.summary()?,
                    kernel_line_budget(),
                ))));
            }
            Self::Table => return opened.volume.rescue_table().map(Reply::Table),
            Self::Backup => return opened.volume.backup().map(Reply::Backup),
            Self::Check { repair } => {
                if *repair {
                    opened.claim()?;
                }
                return opened.volume.check(*repair).map(Reply::Findings);
            }
            Self::Activate => opened.activate()?,
            Self::Deactivate { to_detach } => {
                if *to_detach {
                    opened.volume.check_detachable()?;
                }
                opened.deactivate()?;
            }
            Self::Move { ranges, to } => opened.volume.move_ranges(ranges, *to, observer)?,
            Self::Pin { ranges, tier } => opened.volume.pin(ranges, *tier, observer)?,
        }
        Ok(Reply::Volume(Box::new(opened.volume.summary()?)))
    }
}
