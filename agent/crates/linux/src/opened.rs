//! A volume on real devices, opened under its lock.

use std::fs::File;

use anyhow::{Context, Result, bail, ensure};
use tierlens_core::Tier;

use super::device::{Device, announce_change};
use super::discover::{Found, find_volumes};
use super::dm::{Control, KernelMapper, is_active, other_members};
use super::lock::Lock;
use super::members::{claim_all, open_joined, tag_members};
use super::missing::open_or_missing;
use super::sysfs::Block;
use super::target::Target;
use tierlens_volume::disk::{Members, PerTier};
use tierlens_volume::geometry::Shape;
use tierlens_volume::metadata::Unreadable;
use tierlens_volume::state::Phase;
use tierlens_volume::{Stale, Volume};

/// A volume under its lock.
pub struct Opened {
    pub volume: Volume,
    pub(super) blocks: PerTier<Block>,
    /// The SSD that is joining.
    pub(super) second: Option<Block>,
    /// Ours while we change an inactive volume. The kernel claims the members of an active one.
    pub(super) claims: Vec<File>,
    _lock: Lock,
}

impl Opened {
    /// Changes nothing. `repairing` steps over metadata blocks that can't be read.
    pub fn open(lock: Lock, target: &Target, repairing: bool) -> Result<Self> {
        Control::open()?;
        Self::open_found(lock, Found::locate(target)?, repairing)
    }

    pub(super) fn open_found(lock: Lock, found: Found, repairing: bool) -> Result<Self> {
        let (members, blocks, second) = if is_active(found.identity.uuid)? {
            open_live_members(&found)?
        } else {
            let (blocks, second) = (found.members()?, found.second()?);
            let open = |block: Block| Ok(Box::new(Device::open(&block.path(), true)?) as _);
            (open_joined(&found.identity.geometry, blocks, second, open)?, blocks, second)
        };
        let mapper = Box::new(KernelMapper::new(found.identity.clone(), blocks, second)?);
        let unreadable = if repairing { Unreadable::Skip } else { Unreadable::Refuse };
        let volume = Volume::open(found.identity, members, mapper, unreadable)?;
        Ok(Self { volume, blocks, second, claims: Vec::new(), _lock: lock })
    }

    /// The devices of each tier. `None` is one that is gone.
    pub fn devices(&self) -> Vec<(Tier, Option<Block>)> {
        let all = Tier::BOTH
            .into_iter()
            .map(|tier| (tier, self.blocks[tier]))
            .chain(self.second.map(|it| (Tier::Fast, it)));
        all.map(|(tier, block)| (tier, (!self.volume.is_missing(tier)).then_some(block))).collect()
    }

    /// Makes sure that nothing else uses the members. Comes before any change.
    pub fn claim(&mut self) -> Result<()> {
        if self.claims.is_empty() && !self.volume.is_active()? {
            self.volume.remove_nodes()?;
            self.claims =
                claim_all([self.blocks.fast, self.blocks.slow].into_iter().chain(self.second))?;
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
        Self { volume, blocks, second: None, claims: Vec::new(), _lock: lock }
    }
}

/// An active volume opens with a member gone, since writes may be waiting for us to end a move.
fn open_live_members(found: &Found) -> Result<(Members, PerTier<Block>, Option<Block>)> {
    let (geometry, name) = (&found.identity.geometry, &found.identity.name);
    // A member that has come back is a new device, which the live tables do not reach.
    let held = Block::mapped(name).map(Block::members).unwrap_or_default();
    let live = |devices: &[Block]| devices.first().copied().filter(|block| held.contains(block));
    let (mut known, mut second) =
        (PerTier::from_fn(|tier| live(&found.devices[tier])), live(&found.second));
    // At the start and the end of a replace, the live tables may not name one of the SSDs at all.
    if geometry.joint.is_some()
        && other_members(found.identity.uuid, &held)?.is_empty()
        && known.fast.and(second).is_none()
        && let Some(all) = find_volumes(|it| it.uuid == found.identity.uuid).pop()
    {
        let only = |devices: &[Block]| devices.first().copied().filter(|_| devices.len() == 1);
        (known.fast, second) =
            (known.fast.or(only(&all.devices.fast)), second.or(only(&all.second)));
    }
    let present: Vec<_> = [known.fast, known.slow, second].into_iter().flatten().collect();
    ensure!(
        !present.is_empty(),
        "{name} is active, and both its members are gone: run `tierlens volume deactivate {name}`"
    );
    let or_the_other = |block: Option<Block>| match block {
        Some(block) => Ok(block),
        None => match other_members(found.identity.uuid, &present)?[..] {
            [block] => Ok(block),
            _ => bail!(
                "the live table of {name} is not on its members alone: see `dmsetup deps {name}`"
            ),
        },
    };
    let blocks = PerTier::try_from_fn(|tier| or_the_other(known[tier]))?;
    let second = geometry.joint.map(|_| or_the_other(second)).transpose()?;
    let open = |block: Block| {
        let tier = if block == blocks.slow { Tier::Slow } else { Tier::Fast };
        let shape = Shape { size: geometry.span(tier).size, block: geometry.block };
        open_or_missing(block, present.contains(&block), shape)
    };
    Ok((open_joined(geometry, blocks, second, open)?, blocks, second))
}
