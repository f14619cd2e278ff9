//! `volume create` and `volume adopt` on real devices, refusing whatever could lose data.

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use tierlens_core::Tier;
use tierlens_core::units::ExtentSize;
use uuid::Uuid;

use super::blkid::Signature;
use super::component::refuse_component;
use super::device::{Device, announce_change};
use super::devices_file;
use super::discover::find_volumes;
use super::dm::{KernelMapper, check_targets, flushes_every_line, gate_obstacle, host_memory};
use super::known::remember;
use super::lock::Lock;
use super::members::{claim_both, open_members, tag_members};
use super::opened::Opened;
use super::sysfs::Block;
use super::target::Target;
use super::through::Definition;
use tierlens_volume::create::find_data;
use tierlens_volume::disk::{Disk, Members, PerTier};
use tierlens_volume::geometry::{Geometry, coarse_extent_size, default_extent_size};
use tierlens_volume::handover::{left_over, signed_len};
use tierlens_volume::metadata::{Identity, Label};
use tierlens_volume::{BufferSetting, Name, Volume};

/// What a new volume is made of.
#[derive(Debug)]
pub struct Layout {
    /// The volume's name. It appears as /dev/mapper/VOL.
    pub name: Name,
    /// The SSD: a disk, a partition or a logical volume.
    pub fast: PathBuf,
    /// The HDD: a disk, a partition or a logical volume.
    pub slow: PathBuf,
    /// The unit that moves between tiers, a power of two from 64KiB.
    pub extent_size: Option<ExtentSize>,
    pub write_buffer: BufferSetting,
    /// Destroy the data on the devices that would be refused for holding some.
    pub force: bool,
    /// Take the devices even if they are part of a RAID array or the like.
    pub allow_component: bool,
}

/// The devices of a volume that does not exist yet, claimed and unchanged.
pub(super) struct Candidates {
    pub members: Members,
    pub blocks: PerTier<Block>,
    pub claims: Vec<File>,
}

impl Layout {
    /// Takes the lock only once the devices and device-mapper are known to be there.
    pub(super) fn lock(&self, take: impl FnOnce() -> Result<Lock>) -> Result<Lock> {
        Device::open(&self.fast, false).and(Device::open(&self.slow, false))?;
        check_targets()?;
        take()
    }

    pub(super) fn candidates(&self) -> Result<Candidates> {
        let (members, blocks) = open_members(PerTier { fast: &self.fast, slow: &self.slow })?;
        for tier in Tier::BOTH.into_iter().filter(|_| !self.allow_component) {
            // A device with nothing on it has no signature either.
            refuse_component(blocks[tier], || matches!(find_data(&*members[tier]), Ok(None)))?;
        }
        let claims = claim_both(blocks)?;
        let name = &self.name;
        ensure!(
            Block::mapped(name).is_none(),
            "{} exists already: choose another name",
            name.device_path()
        );
        for found in
            find_volumes(|other| other.name == *name).iter().filter(|found| found.is_complete())
        {
            let replaced = |block: &Block| [blocks.fast, blocks.slow].contains(block);
            ensure!(
                found.devices.fast.iter().chain(&found.devices.slow).any(replaced),
                "an inactive volume is called {name} already: choose another name, or see `tierlens volume list`"
            );
        }
        Definition::check_unused(name, blocks, self.force)?;
        Ok(Candidates { members, blocks, claims })
    }

    pub(super) fn extent_size(&self, members: &Members) -> ExtentSize {
        let [fast, slow] = Tier::BOTH.map(|tier| members[tier].shape().size);
        self.extent_size.unwrap_or_else(|| match gate_obstacle() {
            None => default_extent_size(fast, slow),
            Some(_) => coarse_extent_size(fast, slow, flushes_every_line()),
        })
    }

    pub(super) fn require_empty(&self, disk: &dyn Disk, otherwise: &str) -> Result<()> {
        if self.force { Ok(()) } else { require_empty(disk, otherwise) }
    }
}

pub(super) fn require_empty(disk: &dyn Disk, otherwise: &str) -> Result<()> {
    let what = match (Label::read(disk)?, Definition::read(disk)) {
        (Some(label), _) => {
            format!("it is the {} member of the volume {}", label.tier, label.identity.name)
        }
        (_, Some(definition)) => format!("it is the fast member of the volume {}", definition.name),
        _ => match find_data(disk)? {
            Some(offset) => {
                signature(disk.name()).unwrap_or_else(|| format!("byte {} is not zero", offset.0))
            }
            None => return Ok(()),
        },
    };
    bail!("{} holds data ({what}): add --force to destroy it{otherwise}", disk.name())
}

/// What blkid makes of a device, if there is a blkid.
fn signature(path: &str) -> Option<String> {
    Some(format!("it has a signature of type {}", Signature::of(path.as_ref()).ok()?.kind()?))
}

type Make = fn(
    Identity,
    Members,
    Box<dyn tierlens_volume::mapper::Mapper>,
    BufferSetting,
) -> Result<Volume>;

impl Opened {
    pub fn create(lock: impl FnOnce() -> Result<Lock>, layout: &Layout) -> Result<Self> {
        let lock = layout.lock(lock)?;
        let candidates = layout.candidates()?;
        let members = &candidates.members;
        let geometry = Geometry::created(
            members.fast.shape(),
            members.slow.shape(),
            layout.extent_size(members),
        )?;
        let geometry = layout.write_buffer.fit(geometry, host_memory())?;
        layout.require_empty(&*members.fast, "")?;
        layout.require_empty(&*members.slow, ", or keep it with `tierlens volume adopt`")?;
        Self::make(lock, candidates, geometry, layout.write_buffer, Volume::create)
    }

    pub fn adopt(lock: impl FnOnce() -> Result<Lock>, layout: &Layout) -> Result<Self> {
        let lock = layout.lock(lock)?;
        let slow = Device::open(&layout.slow, false)?;
        if let Some(Label { identity, .. }) = Label::read(&slow)? {
            return Self::resume_adoption(lock, layout, &identity);
        }
        let candidates = layout.candidates()?;
        let (fast, slow) = (&*candidates.members.fast, &*candidates.members.slow);
        let extent_size = layout.extent_size(&candidates.members);
        let geometry =
            Geometry::adopted(fast.shape(), slow.shape(), extent_size, signed_len(slow)?)?;
        if layout.force || left_over(fast, slow)?.is_none() {
            layout.require_empty(fast, "")?;
        }
        let hides_group = devices_file::would_hide(&layout.slow);
        let opened = Self::make(lock, candidates, geometry, layout.write_buffer, Volume::adopt)?;
        let (name, [head, tail]) = (&layout.name, geometry.ends().map(|end| end.end - end.start));
        log::warn!(
            "the first {head} and the last {tail} of {}, where partition tables and superblocks lie, \
             are now only on {}, and are lost if it fails: save them to another disk with \
             `tierlens volume backup {name} -o FILE`",
            layout.slow.display(),
            layout.fast.display()
        );
        if hides_group {
            devices_file::advise(&layout.slow, name.device_path().as_ref());
        }
        Ok(opened)
    }

    /// The slow device of an adoption that was cut short is a member already.
    fn resume_adoption(lock: Lock, layout: &Layout, identity: &Identity) -> Result<Self> {
        let Identity { name, geometry, .. } = identity;
        let refusal = || {
            format!(
                "{} is a member of the volume {name} already: see `tierlens volume list`",
                layout.slow.display()
            )
        };
        ensure!(geometry.adopted && *name == layout.name, refusal());
        let target = Target {
            fast: Some(layout.fast.clone()),
            slow: Some(layout.slow.clone()),
            allow_component: layout.allow_component,
            ..Target::named(name.clone())
        };
        let mut opened = Self::open(lock, &target, false).with_context(refusal)?;
        ensure!(!opened.volume.is_active()?, refusal());
        remember(identity.uuid, name);
        opened.activate()?;
        Ok(opened)
    }

    fn make(
        lock: Lock,
        candidates: Candidates,
        geometry: Geometry,
        buffer: BufferSetting,
        make: Make,
    ) -> Result<Self> {
        let Candidates { members, blocks, claims } = candidates;
        let identity = Identity { uuid: Uuid::new_v4(), name: lock.name.clone(), geometry };
        let mapper = Box::new(KernelMapper::new(identity.clone(), blocks, None)?);
        Definition::forget_those_on(blocks);
        // This comes first, since the next boot must finish an adoption that is cut short.
        remember(identity.uuid, &identity.name);
        let mut volume = make(identity, members, mapper, buffer)?;
        volume.activate(|| {
            drop(claims);
            [blocks.fast, blocks.slow].into_iter().for_each(announce_change);
        })?;
        tag_members(volume.identity(), &volume.members, blocks);
        Ok(Self::new(lock, volume, blocks))
    }
}
