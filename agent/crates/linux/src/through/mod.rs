//! Write-through volumes on real devices.

mod definition;
mod marks;

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use tierlens_core::Tier;
use tierlens_core::units::Bytes;
use tierlens_volume::create::wipe;
use tierlens_volume::disk::Members;
use tierlens_volume::geometry::{Geometry, MARGIN, Shape};
use tierlens_volume::mapper::Mapper;
use tierlens_volume::metadata::{Identity, Label};
use tierlens_volume::through::WriteThrough;
use tierlens_volume::{BufferSetting, Disk, PerTier, Tiered};

pub use definition::Definition;
use marks::Marks;

use crate::blkid::Signature;
use crate::component::refuse_component;
use crate::device::{Device, announce_change};
use crate::discover::Probed;
use crate::dm::{KernelMapper, gate_obstacle, is_active, other_members};
use crate::known::{self, is_known, remember};
use crate::lock::Lock;
use crate::members::claim_all;
use crate::missing::{MissingDisk, open_or_missing};
use crate::reshape::{Replacement, draw_number, release};
use crate::setup::{Candidates, Layout};
use crate::sysfs::Block;
use crate::target::Target;

/// A write-through volume under its lock.
pub struct Through {
    pub volume: WriteThrough,
    definition: Definition,
    fast: Option<Block>,
    slow: Block,
    _lock: Lock,
}

/// The SSD may be missing, and so may the HDD of an active volume.
fn assemble(
    definition: &Definition,
    fast: Option<Block>,
    slow: Block,
) -> Result<(Identity, Members, Box<dyn Mapper>)> {
    let Definition { uuid, name, extent_size_bytes, .. } = definition.clone();
    let sector =
        Block::mapped(&name).and_then(|it| it.attribute("queue/logical_block_size")?.parse().ok());
    let stand_in = Shape { size: definition.slow.size_bytes, block: Bytes(sector.unwrap_or(512)) };
    let hdd = open_or_missing(slow, true, stand_in)?;
    let none = Shape { size: Bytes(0), ..hdd.shape() };
    // Its header may have outlived a new use of the device.
    let held = Block::mapped(&name).map(Block::members).unwrap_or_default();
    let is_ours = |ssd: &Device| {
        let is_unsigned =
            || !Signature::of(&ssd.block.node()).is_ok_and(|found| found.kind().is_some());
        held.contains(&ssd.block)
            || definition.is_on(ssd) && ssd.block.holders().is_empty() && is_unsigned()
    };
    let ssd = fast.and_then(|block| Device::open(&block.path(), true).ok()).filter(is_ours);
    let ssd: Box<dyn Disk> = match ssd.filter(|ssd| ssd.shape().block <= none.block) {
        Some(device) => Box::new(device),
        None => Box::new(MissingDisk { name: "none".into(), shape: none }),
    };
    let geometry = Geometry::copied(ssd.shape().size, hdd.shape(), extent_size_bytes)?;
    let identity = Identity { uuid, name, geometry };
    let blocks = PerTier { fast: fast.unwrap_or(Block(0)), slow };
    let mapper = Box::new(KernelMapper::new(identity.clone(), blocks, None)?);
    Ok((identity, Members { fast: ssd, slow: hdd }, mapper))
}

fn check_ssd(fast: &dyn Disk, slow: Shape, definition: &Definition) -> Result<()> {
    let (name, shape) = (fast.name(), fast.shape());
    ensure!(
        shape.block <= slow.block,
        "{name} has {}-byte sectors and the data on the slow device expects {}-byte sectors: reformat it to match",
        shape.block.0,
        slow.block.0
    );
    let geometry = Geometry::copied(shape.size, slow, definition.extent_size_bytes)?;
    ensure!(
        geometry.fast.slots > 0,
        "{name} is too small for extents of {}: use a larger device",
        geometry.extent_size
    );
    Ok(())
}

fn refuse_labelled(slow: &dyn Disk) -> Result<()> {
    match Label::read(slow)? {
        Some(label) => bail!(
            "{} is a member of the volume {}: detach that first",
            slow.name(),
            label.identity.name
        ),
        None => Ok(()),
    }
}

/// For udev: the volume of an SSD by its header, or of a known HDD or its partition by its marks.
pub fn probe(device: &Device) -> Option<Probed> {
    let probed = |it: Definition, is_plain_disk| Probed {
        is_known: is_known(it.uuid),
        name: it.name,
        is_plain_disk,
    };
    if let Some(definition) = Definition::read(device) {
        let is_replaced = |it: &Definition| {
            it.uuid == definition.uuid
                && it.revision > definition.revision
                && it.ssd != definition.ssd
        };
        return (!Definition::records().iter().any(is_replaced)).then(|| probed(definition, false));
    }
    let blocks = || [device.block].into_iter().chain(device.block.disk());
    let mut known = Definition::records().into_iter().filter(|it| is_known(it.uuid));
    let definition = known.find(|it| blocks().any(|block| it.slow.fit(block)))?;
    // Partitions come and go with each reading of their table, which must not activate the volume.
    let is_member = definition.slow.fit(device.block);
    Some(Probed { is_known: is_member, ..probed(definition, true) })
}

impl Through {
    /// Writes nothing to the slow device.
    pub fn adopt(lock: impl FnOnce() -> Result<Lock>, layout: &Layout) -> Result<Self> {
        ensure!(
            matches!(layout.write_buffer, BufferSetting::Auto | BufferSetting::NONE),
            "a write-through volume has no write buffer: leave --write-buffer out"
        );
        let lock = layout.lock(lock)?;
        gate_obstacle().map_or(Ok(()), |why| bail!("cannot write through, since {why}"))?;
        let Candidates { members, blocks, claims } = layout.candidates()?;
        refuse_labelled(&*members.slow)?;
        layout.require_empty(&*members.fast, "")?;
        let definition = Definition::new(
            layout.name.clone(),
            layout.extent_size(&members),
            Marks::of(blocks.slow),
        );
        check_ssd(&*members.fast, members.slow.shape(), &definition)?;
        Definition::forget_those_on(blocks);
        wipe(&*members.fast, MARGIN)?;
        definition.write(&*members.fast)?;
        remember(definition.uuid, &definition.name);
        drop(claims);
        let mut through = Self::on(lock, definition, Some(blocks.fast), blocks.slow)?;
        through.activate()?;
        [blocks.fast, blocks.slow].into_iter().for_each(announce_change);
        Ok(through)
    }

    /// Changes nothing.
    pub fn open(lock: Lock, target: &Target, definition: Definition) -> Result<Self> {
        if is_active(definition.uuid)? {
            definition.check_given(target)?;
            // The first table that is read names the HDD alone.
            let named = other_members(definition.uuid, &[])?;
            let top = Block::mapped(&definition.name).map(Block::under).unwrap_or_default();
            let slow = named.iter().find(|block| top.contains(block)).or(named.first());
            let slow = *slow.context("the live table names no disk")?;
            let held = Block::mapped(&definition.name).map(Block::members).unwrap_or_default();
            let fast = named.into_iter().find(|block| *block != slow && held.contains(block));
            let fast = fast.or_else(|| definition.find_ssd());
            return Self::on(lock, definition, fast, slow);
        }
        let slow = definition.find_hdd(target)?;
        if !target.allow_component {
            refuse_component(slow, || true)?;
        }
        let given = target.fast.as_ref().map(|path| Device::open(path, false)).transpose()?;
        if let Some(device) = given.as_ref().filter(|device| !definition.is_on(*device)) {
            bail!(
                "{} is not the present SSD of {}, which has been replaced: leave --fast out",
                device.name(),
                definition.name
            );
        }
        let fast = given.map(|device| device.block).or_else(|| definition.find_ssd());
        Self::on(lock, definition, fast, slow)
    }

    fn on(lock: Lock, definition: Definition, fast: Option<Block>, slow: Block) -> Result<Self> {
        let (identity, members, mapper) = assemble(&definition, fast, slow)?;
        let volume = WriteThrough::open(identity, members, mapper, definition.pins())?;
        Ok(Self { volume, definition, fast, slow, _lock: lock })
    }

    /// The device of each tier. `None` is one that is gone.
    pub fn devices(&self) -> Vec<(Tier, Option<Block>)> {
        let blocks = PerTier { fast: self.fast, slow: Some(self.slow) };
        Tier::BOTH.map(|tier| (tier, blocks[tier].filter(|_| !self.volume.is_missing(tier)))).into()
    }

    /// For `check`.
    pub fn problems(&self) -> Result<Vec<String>> {
        let summary = self.volume.summary()?;
        let stuck = summary.stuck_extents.iter().map(|it| {
            format!(
                "byte {} of {} starts an extent that gave an I/O error",
                it.offset_bytes.0, summary.tiers.slow.device
            )
        });
        Ok(summary.halted.iter().cloned().chain(stuck).collect())
    }

    /// Takes the HDD's marks and the pins as they are now. A failing SSD keeps its earlier copy.
    pub fn save(&mut self) -> Result<()> {
        let mut now = self.definition.clone();
        now.set_pins(&self.volume.state().pins);
        if !self.volume.is_missing(Tier::Slow) {
            now.slow = Marks::of(self.slow);
        }
        now.revision += u64::from(now != self.definition);
        now.record()?;
        if Definition::read(&*self.volume.members.fast)
            .is_some_and(|it| it != now && (it.uuid, it.ssd) == (now.uuid, now.ssd))
        {
            let _ = now.write(&*self.volume.members.fast);
        }
        self.definition = now;
        Ok(())
    }

    /// For an active volume, this takes an SSD that has come back.
    pub fn activate(&mut self) -> Result<()> {
        if !self.volume.is_active()? {
            self.volume.settle()?;
            refuse_labelled(&*self.volume.members.slow)?;
            claim_all([self.slow])?;
        } else if self.volume.is_missing(Tier::Fast)
            && let Some(fast) = self.definition.find_ssd()
        {
            self.change_ssd(Some(fast), || ())?;
        }
        self.save()?;
        self.volume.activate()?;
        self.volume.halted().inspect(|why| log::warn!("{why}"));
        Ok(())
    }

    pub fn deactivate(&mut self) -> Result<()> {
        self.volume.deactivate()?;
        self.save()
    }

    fn change_ssd(&mut self, fast: Option<Block>, release: impl FnOnce()) -> Result<()> {
        let (identity, members, mapper) = assemble(&self.definition, fast, self.slow)?;
        self.volume.change_devices(identity, members, mapper, || {
            self.fast = fast;
            release();
        })
    }

    /// The copies are made anew.
    pub fn grow(&mut self) -> Result<()> {
        let (identity, ..) = assemble(&self.definition, self.fast, self.slow)?;
        if identity.geometry != *self.volume.geometry() {
            self.change_ssd(self.fast, || ())?;
        }
        self.volume.recover()?;
        self.save()
    }

    /// The old SSD may be dead or gone.
    pub fn replace(&mut self, new: &Replacement) -> Result<()> {
        let disk = Device::open(&new.fast, true)?;
        let old = self.fast.filter(|old| *old != disk.block && !self.volume.is_missing(Tier::Fast));
        if self.fast != Some(disk.block)
            || self.volume.is_missing(Tier::Fast)
            || !self.definition.is_on(&disk)
        {
            if self.fast == Some(disk.block) {
                self.volume.drop_copies()?;
            }
            let is_ours = Definition::read(&disk).is_some_and(|it| it.uuid == self.definition.uuid);
            let claim = new.claim(&disk, is_ours, &self.definition.name, self.slow)?;
            check_ssd(&disk, self.volume.members.slow.shape(), &self.definition)?;
            let next = Definition {
                ssd: draw_number(),
                revision: self.definition.revision + 1,
                ..self.definition.clone()
            };
            wipe(&disk, MARGIN)?;
            next.write(&disk)?;
            next.record()?;
            self.definition = next;
            self.change_ssd(Some(disk.block), || drop(claim))?;
            announce_change(disk.block);
        }
        self.volume.recover()?;
        old.into_iter().for_each(release);
        Ok(())
    }

    /// Gives the path of the plain disk.
    pub fn detach(mut self) -> Result<PathBuf> {
        self.volume.deactivate()?;
        self.fast.filter(|_| !self.volume.is_missing(Tier::Fast)).into_iter().for_each(release);
        let uuid = self.definition.uuid;
        Definition::forget(uuid, false);
        known::remove(|other, _| other == uuid)?;
        announce_change(self.slow);
        Ok(self.slow.path())
    }
}
