//! A volume of either mode, under its lock.

use anyhow::Result;
use tierlens_core::Tier;
use tierlens_volume::Tiered;

use super::dm::Control;
use super::lock::Lock;
use super::opened::Opened;
use super::sysfs::Block;
use super::target::Target;
use super::through::{Definition, Through};

pub enum Held {
    Tier(Box<Opened>),
    WriteThrough(Box<Through>),
}

impl Held {
    /// Changes nothing. `repairing` steps over metadata blocks that can't be read.
    pub fn open(lock: Lock, target: &Target, repairing: bool) -> Result<Self> {
        Control::open()?;
        Ok(match Definition::find(target)? {
            Some(definition) => {
                Self::WriteThrough(Box::new(Through::open(lock, target, definition)?))
            }
            None => Self::Tier(Box::new(Opened::open(lock, target, repairing)?)),
        })
    }

    pub fn volume(&self) -> &dyn Tiered {
        match self {
            Self::Tier(opened) => &opened.volume,
            Self::WriteThrough(through) => &through.volume,
        }
    }

    pub fn volume_mut(&mut self) -> &mut dyn Tiered {
        match self {
            Self::Tier(opened) => &mut opened.volume,
            Self::WriteThrough(through) => &mut through.volume,
        }
    }

    /// The devices of each tier. `None` is one that is gone.
    pub fn devices(&self) -> Vec<(Tier, Option<Block>)> {
        match self {
            Self::Tier(opened) => opened.devices(),
            Self::WriteThrough(through) => through.devices(),
        }
    }
}
