//! `volume grow` and `volume replace` on real devices.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use tierlens_core::Tier;
use tierlens_volume::create::find_data;
use tierlens_volume::disk::Members;
use tierlens_volume::mapper::Mapper;
use tierlens_volume::metadata::{Identity, Label};
use tierlens_volume::release::retire;
use tierlens_volume::{Disk, Name, NewSsd, Observer, PerTier};
use uuid::Uuid;

use super::backing::is_stored_on;
use super::component::refuse_component;
use super::device::{Device, announce_change};

use super::dm::KernelMapper;
use super::members::{claim_all, open_joined, tag_members};
use super::opened::Opened;
use super::setup::require_empty;
use super::sysfs::Block;

/// The SSD that a volume is to have.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Replacement {
    pub fast: PathBuf,
    /// Destroy the data on it.
    pub force: bool,
    pub allow_component: bool,
}

impl Replacement {
    /// Refuses a device that is in use or holds data, unless that `is_ours`.
    pub(super) fn claim(
        &self,
        device: &Device,
        is_ours: bool,
        volume: &Name,
        slow: Block,
    ) -> Result<Vec<File>> {
        let name = device.name();
        ensure!(
            !slow.rests_on(device.block),
            "{name} is in use: the slow member lies on it; name the new SSD"
        );
        ensure!(
            !Block::mapped(volume).is_some_and(|volume| is_stored_on(&self.fast, volume)),
            "{name} is stored on {volume} itself: name a device that lies on the new SSD alone"
        );
        if !self.allow_component {
            refuse_component(device.block, || matches!(find_data(device), Ok(None)))?;
        }
        let claim = claim_all([device.block])?;
        if !self.force && !is_ours {
            require_empty(device, "")?;
        }
        Ok(claim)
    }
}

/// Zero is the number of a volume's first SSD.
pub(super) fn draw_number() -> u32 {
    (Uuid::new_v4().as_u128() as u32).max(1)
}

/// Clears an SSD that has been left. The volume no longer needs it, so a failure only warns.
pub(super) fn release(block: Block) {
    let cleared = claim_all([block]).and_then(|_claim| retire(&Device::open(&block.path(), true)?));
    if let Err(error) = cleared {
        log::warn!("the old SSD is no member any more, but cannot be cleared: {error:#}");
    }
    announce_change(block);
}

/// The devices that the volume has or may come to have.
struct Shelf {
    ssds: BTreeMap<u32, Block>,
    slow: Block,
}

impl Shelf {
    fn blocks(&self, identity: &Identity) -> Result<(PerTier<Block>, Option<Block>)> {
        let ssd =
            |number| self.ssds.get(&number).copied().context("an SSD of the volume is missing");
        let second = identity.geometry.joint.map(|joint| ssd(joint.ssd)).transpose()?;
        Ok((PerTier { fast: ssd(identity.geometry.ssd)?, slow: self.slow }, second))
    }

    fn open(&self, identity: &Identity) -> Result<(Members, Box<dyn Mapper>)> {
        let (blocks, second) = self.blocks(identity)?;
        let open = |block: Block| Ok(Box::new(Device::open(&block.path(), true)?) as Box<dyn Disk>);
        let members = open_joined(&identity.geometry, blocks, second, open)?;
        Ok((members, Box::new(KernelMapper::new(identity.clone(), blocks, second)?)))
    }
}

impl Opened {
    fn shelf(&self) -> Shelf {
        let geometry = self.volume.geometry();
        let second = geometry.joint.map(|joint| joint.ssd).zip(self.second);
        Shelf {
            ssds: [(geometry.ssd, self.blocks.fast)].into_iter().chain(second).collect(),
            slow: self.blocks.slow,
        }
    }

    /// Follows the volume to whatever geometry it has come to, even after an error.
    fn catch_up(&mut self, shelf: &Shelf, revision: u64) -> Result<()> {
        (self.blocks, self.second) = shelf.blocks(self.volume.identity())?;
        if self.volume.geometry().revision != revision && !self.volume.state().is_revised {
            tag_members(self.volume.identity(), &self.volume.members, self.blocks);
        }
        Ok(())
    }

    pub fn grow(&mut self, observer: &mut dyn Observer) -> Result<()> {
        self.claim()?;
        let (shelf, revision) = (self.shelf(), self.volume.geometry().revision);
        let grown = self.volume.grow(&|identity| shelf.open(identity), observer);
        self.catch_up(&shelf, revision).and(grown.map(drop))
    }

    pub fn replace(&mut self, new: &Replacement, observer: &mut dyn Observer) -> Result<()> {
        self.claim()?;
        let (mut shelf, revision) = (self.shelf(), self.volume.geometry().revision);
        let replaced = self.move_to(new, &mut shelf, observer);
        self.catch_up(&shelf, revision).and(replaced)?;
        self.claims.clear();
        shelf.ssds.into_values().filter(|block| *block != self.blocks.fast).for_each(release);
        Ok(())
    }

    fn move_to(
        &mut self,
        new: &Replacement,
        shelf: &mut Shelf,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let disk = Device::open(&new.fast, true)?;
        if let Some((&number, _)) = shelf.ssds.iter().find(|(_, block)| **block == disk.block) {
            return self.volume.keep_ssd(number, &|identity| shelf.open(identity), observer);
        }
        let is_ours = Label::read(&disk)?.is_some_and(|label| {
            let (ours, theirs) = (self.volume.identity(), label.identity);
            theirs.uuid == ours.uuid && label.tier == Tier::Fast && label.ssd != ours.geometry.ssd
        });
        let (mut claim, number) =
            (new.claim(&disk, is_ours, &self.volume.identity().name, shelf.slow)?, draw_number());
        let has_write_cache = disk.block.has_write_cache();
        shelf.ssds.insert(number, disk.block);
        let (reopen, is_active) = (|identity: &_| shelf.open(identity), self.volume.is_active()?);
        let release = || claim.retain(|_| !is_active);
        self.volume.join_ssd(
            &NewSsd { disk: &disk, number, has_write_cache },
            release,
            &reopen,
            observer,
        )?;
        announce_change(disk.block);
        self.volume.keep_ssd(number, &reopen, observer)
    }
}
