//! What a user can ask of a volume. The agent does it if one runs, else the command itself does.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::{Deserialize, Serialize};
use tierlens_core::Tier;
use tierlens_policy::Config;
use tierlens_volume::linux::Opened;
use tierlens_volume::{BufferSetting, ByteRange, Findings, Observer, Summary};

use crate::config::Sources;
use crate::memory::{heat_path, load_heat, state_folders};
use crate::placement::MapPlacement;
use crate::status::{MemberState, Status};
use crate::{Explained, FastRanges, Subject};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Command {
    Status,
    /// The status, and what is on the fast tier. An agent gives only an outline of that.
    Tiers,
    /// With no agent, the heat comes from `state_dir` or the configured folder.
    Explain {
        subject: Subject,
        state_dir: Option<PathBuf>,
    },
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
    SetWriteBuffer(BufferSetting),
    Check {
        repair: bool,
    },
    Table,
    Backup,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    Status(Box<Status>),
    Tiers(Box<Status>, FastRanges),
    Explained(Explained),
    Volume(Box<Summary>),
    Findings(Findings),
    Table(String),
    Backup(Vec<u8>),
}

impl Command {
    /// Whether it may change where extents are, or where they may go.
    pub(super) fn changes_placement(&self) -> bool {
        matches!(
            self,
            Self::Move { .. }
                | Self::Pin { .. }
                | Self::SetWriteBuffer(_)
                | Self::Check { repair: true }
        )
    }

    pub(super) fn execute(
        &self,
        opened: &mut Opened,
        observer: &mut dyn Observer,
    ) -> Result<Reply> {
        if matches!(self, Self::Move { .. } | Self::Pin { .. } | Self::SetWriteBuffer(_)) {
            opened.claim()?;
            opened.volume.recover()?;
        }
        match self {
            Self::Status => return status(opened).map(Reply::Status),
            Self::Tiers => {
                let fast = FastRanges::new(
                    opened.volume.state().map.fast_extents(),
                    opened.volume.geometry().extent_size,
                );
                return Ok(Reply::Tiers(status(opened)?, fast));
            }
            Self::Explain { subject, state_dir } => {
                return explain(opened, subject, state_dir.as_deref()).map(Reply::Explained);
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
            Self::SetWriteBuffer(setting) => opened.volume.set_write_buffer(*setting, observer)?,
        }
        Ok(Reply::Volume(Box::new(opened.volume.summary()?)))
    }
}

fn status(opened: &Opened) -> Result<Box<Status>> {
    let mut status = Status::new(opened.volume.summary()?);
    for tier in Tier::BOTH {
        status.health[tier].state = match opened.volume.answers(tier) {
            _ if opened.volume.is_missing(tier) => MemberState::Missing,
            true => MemberState::Ok,
            false => MemberState::Failing,
        };
    }
    Ok(Box::new(status))
}

fn explain(opened: &Opened, subject: &Subject, state_dir: Option<&Path>) -> Result<Explained> {
    let (volume, view) = (opened.volume.summary()?, MapPlacement::new(&opened.volume));
    let folders = state_folders(volume.name.as_str(), state_dir);
    let path = folders.iter().map(|folder| heat_path(folder, &volume)).find(|path| path.exists());
    let model = Sources::default().settings_unchecked(&volume.name)?.model;
    let mut policy = load_heat(
        &path.unwrap_or_default(),
        Config { model, ..Config::new(volume.extent_size_bytes) },
    );
    // Planning is what finds the clusters.
    policy.plan(&view, 0);
    subject.explain(&policy, &view, &volume, false)
}
