//! What a user can ask of a volume. The agent does it if one runs, else the command itself does.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use serde::{Deserialize, Serialize};
use tierlens_core::Tier;
use tierlens_linux::{Held, Opened, Replacement, Through};
use tierlens_policy::Config;
use tierlens_volume::{BufferSetting, ByteRange, Findings, Observer, Summary, Tiered};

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
    Grow,
    Replace(Replacement),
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
                | Self::Activate
                | Self::Grow
                | Self::Replace(_)
        )
    }

    pub(super) fn execute(&self, held: &mut Held, observer: &mut dyn Observer) -> Result<Reply> {
        let volume = held.volume();
        let found = match self {
            Self::Status => Some(Reply::Status(status(volume)?)),
            Self::Tiers => {
                let map = &volume.state().map;
                Some(Reply::Tiers(
                    status(volume)?,
                    FastRanges::new(map.fast_extents(), map.geometry().extent_size),
                ))
            }
            Self::Explain { subject, state_dir } => {
                Some(Reply::Explained(explain(volume, subject, state_dir.as_deref())?))
            }
            _ => match held {
                Held::Tier(opened) => self.on_tiers(opened, observer)?,
                Held::WriteThrough(through) => self.on_copies(through, observer)?,
            },
        };
        found.map_or_else(|| Ok(Reply::Volume(Box::new(held.volume().summary()?))), Ok)
    }

    /// With no other reply, the volume's summary is the reply.
    fn on_tiers(&self, opened: &mut Opened, observer: &mut dyn Observer) -> Result<Option<Reply>> {
        if matches!(self, Self::Move { .. } | Self::Pin { .. } | Self::SetWriteBuffer(_)) {
            opened.claim()?;
            opened.volume.recover()?;
        }
        match self {
            Self::Table => return Ok(Some(Reply::Table(opened.volume.rescue_table()?))),
            Self::Backup => return Ok(Some(Reply::Backup(opened.volume.backup()?))),
            Self::Check { repair } => {
                if *repair {
                    opened.claim()?;
                }
                return Ok(Some(Reply::Findings(opened.volume.check(*repair)?)));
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
            Self::Grow => opened.grow(observer)?,
            Self::Replace(new) => opened.replace(new, observer)?,
            Self::Status | Self::Tiers | Self::Explain { .. } => {}
        }
        Ok(None)
    }

    fn on_copies(
        &self,
        through: &mut Through,
        observer: &mut dyn Observer,
    ) -> Result<Option<Reply>> {
        let volume = &mut through.volume;
        let (name, slow) = (volume.name().clone(), volume.members.slow.name().to_owned());
        match self {
            Self::Table => {
                let sectors = volume.geometry().slow.size.whole_sectors().0;
                return Ok(Some(Reply::Table(format!("0 {sectors} linear {slow} 0\n"))));
            }
            Self::Backup => bail!(
                "{name} writes through, so it has no metadata to save: {slow} is a plain disk with all the data"
            ),
            Self::SetWriteBuffer(BufferSetting::NONE) => {}
            Self::SetWriteBuffer(_) => bail!(
                "{name} writes through, so it cannot have a write buffer: detach it, and adopt the disk with --mode tier"
            ),
            Self::Check { repair } => {
                let before = through.problems()?;
                if *repair {
                    through.volume.retest()?;
                }
                let problems = through.problems()?;
                let repaired = before.into_iter().filter(|it| !problems.contains(it)).collect();
                return Ok(Some(Reply::Findings(Findings { problems, repaired })));
            }
            Self::Activate => through.activate()?,
            Self::Deactivate { .. } => through.deactivate()?,
            Self::Move { ranges, to } => {
                volume.recover()?;
                volume.move_ranges(ranges, *to, observer)?;
            }
            Self::Pin { ranges, tier } => {
                volume.recover()?;
                let pinned = volume.pin(ranges, *tier, observer);
                through.save().and(pinned)?;
            }
            Self::Grow => through.grow()?,
            Self::Replace(new) => through.replace(new)?,
            Self::Status | Self::Tiers | Self::Explain { .. } => {}
        }
        Ok(None)
    }
}

fn status(opened: &dyn Tiered) -> Result<Box<Status>> {
    let mut status = Status::new(opened.summary()?);
    for tier in Tier::BOTH {
        status.health[tier].state = match opened.answers(tier) {
            _ if opened.is_missing(tier) => MemberState::Missing,
            true => MemberState::Ok,
            false => MemberState::Failing,
        };
    }
    Ok(Box::new(status))
}

fn explain(opened: &dyn Tiered, subject: &Subject, state_dir: Option<&Path>) -> Result<Explained> {
    let (volume, view) = (opened.summary()?, MapPlacement::new(opened));
    let folders = state_folders(volume.name.as_str(), state_dir);
    let path = folders.iter().map(|folder| heat_path(folder, &volume)).find(|path| path.exists());
    let model = Sources::default().settings_unchecked(&volume.name)?.model;
    let mut policy = load_heat(
        &path.unwrap_or_default(),
        Config { model, mode: volume.mode, ..Config::new(volume.extent_size_bytes) },
    );
    // Planning is what finds the clusters.
    policy.plan(&view, 0);
    subject.explain(&policy, &view, &volume, false)
}
