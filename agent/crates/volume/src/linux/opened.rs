//! A volume on real devices, opened under its lock.

use std::fs::File;

use anyhow::{Context, Result, ensure};
use tierlens_core::Tier;

use super::device::{Device, announce_change};
use super::discover::Found;
use super::dm::{Control, KernelMapper, is_active, other_member};
use super::lock::Lock;
use super::members::{claim_both, open_members, tag_members};
use super::missing::{MissingDisk, Presence};
use super::sysfs::Block;
use super::target::Target;
use crate::disk::{Disk, Members, PerTier};
use crate::geometry::Shape;
use crate::metadata::Unreadable;
use crate::state::Phase;
use crate::{Stale, Volume};

/// A volume under its lock.
pub struct Opened {
    pub volume: Volume,
    pub(super) blocks: PerTier<Block>,
    /// Ours while we change an inactive volume. The kernel claims the members of an active one.
    claims: Vec<File>,
    _lock: Lock,
}

impl Opened {
    /// Changes nothing. `repairing` steps over metadata blocks that can't be read.
    pub fn open(lock: Lock, target: &Target, repairing: bool) -> Result<Self> {
        Control::open()?;
        Self::open_found(lock, Found::locate(target)?, repairing)
    }

    pub(super) fn open_found(lock: Lock, found: Found, repairing: bool) -> Result<Self> {
        let (members, blocks) = if is_active(&found.identity)? {
            open_live_members(&found)?
        } else {
            let blocks = found.members()?;
            open_members(PerTier { fast: &blocks.fast.path(), slow: &blocks.slow.path() })?
        };
        let mapper = Box::new(KernelMapper::new(found.identity.clone(), blocks)?);
        let unreadable = if repairing { Unreadable::Skip } else { Unreadable::Refuse };
        let volume = Volume::open(found.identity, members, mapper, unreadable)?;
        Ok(Self { volume, blocks, claims: Vec::new(), _lock: lock })
    }

    /// `None` for a member that is gone.
    pub fn block(&self, tier: Tier) -> Option<Block> {
        (!self.volume.is_missing(tier)).then(|| self.blocks[tier])
    }

    /// Makes sure that nothing else uses the members. Comes before any change.
    pub fn claim(&mut self) -> Result<()> {
        if self.claims.is_empty() && !self.volume.is_active()? {
            self.volume.remove_nodes()?;
            self.claims = claim_both(self.blocks)?;
        }
        Ok(())
    }

    pub fn activate(&mut self) -> Result<()> {
        self.claim()?;
        let adopting = self.volume.state().phase == Phase::Handover;
        let was_active = self.volume.is_active()?;
        self.volume.activate(|| {
            self.claims.clear();
            if adopting {
                announce_change(self.blocks.slow);
            }
        })?;
        if !was_active {
            tag_members(self.volume.identity(), &self.volume.members, self.blocks);
        }
        Ok(())
    }

    /// Activates the volume with no write buffer, whatever that loses of what the buffer held.
    pub fn activate_without_buffer(&mut self) -> Result<Stale> {
        self.claim()?;
        let stale = self.volume.abandon_buffer()?;
        self.activate().with_context(|| format!("{stale}; but the volume cannot be activated"))?;
        Ok(stale)
    }

    pub fn deactivate(&mut self) -> Result<()> {
        if self.volume.is_active()? { self.volume.deactivate() } else { self.volume.remove_nodes() }
    }

    /// A volume that has just been made and activated.
    pub(super) fn new(lock: Lock, volume: Volume, blocks: PerTier<Block>) -> Self {
        Self { volume, blocks, claims: Vec::new(), _lock: lock }
    }
}

/// An active volume opens with a member gone, since writes may be waiting for us to end a move.
fn open_live_members(found: &Found) -> Result<(Members, PerTier<Block>)> {
    let (geometry, name) = (&found.identity.geometry, &found.identity.name);
    // A member that has come back is a new device, which the live tables do not reach.
    let held = Block::mapped(name).map(Block::members).unwrap_or_default();
    let known = |tier| found.devices[tier].first().copied().filter(|block| held.contains(block));
    ensure!(
        Tier::BOTH.into_iter().any(|tier| known(tier).is_some()),
        "{name} is active, and both its members are gone: run `tierlens volume deactivate {name}`"
    );
    let blocks = PerTier::try_from_fn(|tier| match known(tier) {
        Some(block) => Ok(block),
        None => other_member(&found.identity, known(tier.other())),
    })?;
    let members = PerTier::try_from_fn(|tier| -> Result<Box<dyn Disk>> {
        let present = known(tier).filter(|block| !Presence::of(*block).is_missing());
        let name = match present.map(|block| (block, Device::open(&block.path(), true))) {
            Some((_, Ok(device))) => return Ok(Box::new(device)),
            // An offline disk cannot be opened even for reading.
            Some((block, Err(error))) if Device::open(&block.node(), false).is_ok() => {
                return Err(error);
            }
            Some((block, Err(_))) => block.path().display().to_string(),
            None => format!("device {}", blocks[tier].number()),
        };
        let shape = Shape { size: geometry.span(tier).size, block: geometry.block };
        Ok(Box::new(MissingDisk { name, shape }))
    })?;
    Ok((members, blocks))
}
