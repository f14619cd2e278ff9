//! What makes two devices a write-through volume. The SSD holds it, and so does the host, which must
//! activate the volume without the SSD too. Nothing in it is needed to read the data.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use bytes::{Buf, BufMut};
use serde::{Deserialize, Serialize};
use tierlens_core::Tier;
use tierlens_core::pending_file::{PendingFile, SHARED};
use tierlens_core::units::{Bytes, Extent, ExtentSize};
use tierlens_volume::{Disk, Name, PerTier, Pins};
use uuid::Uuid;

use super::marks::Marks;
use crate::device::Device;
use crate::discover::{Found, paths, readable_devices};
use crate::known::{self, folders, is_known};
use crate::lock::make_run_dir;
use crate::sysfs::Block;
use crate::target::Target;

const MAGIC: &[u8; 8] = b"TLCOPIES";
const VERSION: u32 = 1;
/// Two copies on the SSD, each with room for all the pins.
const OFFSETS: [Bytes; 2] = [Bytes(0), ROOM];
const ROOM: Bytes = Bytes::kib(256);
const BLOCK: usize = 4096;
/// At boot, the SSD gets this long to appear after the HDD.
const WAIT_FOR_SSD: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Definition {
    pub(super) version: u32,
    pub uuid: Uuid,
    pub name: Name,
    /// Rises with each change, so that the latest copy counts.
    pub revision: u64,
    /// Tells the SSD from any earlier one.
    pub ssd: u32,
    pub extent_size_bytes: ExtentSize,
    pub slow: Marks,
    /// Ranges of extents.
    pub(super) pins: Vec<(u32, u32, Tier)>,
}

/// The one in /etc, and the one that lasts until reboot.
fn record_folders() -> [PathBuf; 2] {
    folders().map(|folder| folder.join("disks"))
}

impl Definition {
    pub(super) fn new(name: Name, extent_size_bytes: ExtentSize, slow: Marks) -> Self {
        let (uuid, pins) = (Uuid::new_v4(), Vec::new());
        Self { version: VERSION, uuid, name, revision: 0, ssd: 0, extent_size_bytes, slow, pins }
    }

    pub(super) fn pins(&self) -> Pins {
        let mut pins = Pins::default();
        for &(start, end, tier) in self.pins.iter().filter(|(start, end, _)| start < end) {
            pins.set(Extent(start.into())..Extent(end.into()), Some(tier));
        }
        pins
    }

    pub(super) fn set_pins(&mut self, pins: &Pins) {
        let ranges = pins.ranges().iter();
        self.pins = ranges
            .map(|pin| (pin.extents.start.0 as u32, pin.extents.end.0 as u32, pin.tier))
            .collect();
    }

    fn decode(text: &[u8]) -> Option<Self> {
        serde_json::from_slice(text).ok().filter(|it: &Self| it.version == VERSION)
    }

    /// The first sound copy on a device.
    pub fn read(disk: &dyn Disk) -> Option<Self> {
        // Whatever erases the first sector has erased the header.
        disk.read(Bytes(0)..Bytes(BLOCK as u64)).ok()?.strip_prefix(MAGIC)?;
        OFFSETS.into_iter().find_map(|start| {
            let copy = disk.read(start..start + ROOM).ok()?;
            let mut input = copy.strip_prefix(MAGIC)?;
            let (len, checksum) = (input.get_u32_le() as usize, input.get_u32_le());
            Self::decode(input.get(..len).filter(|text| crc32c::crc32c(text) == checksum)?)
        })
    }

    pub(super) fn write(&self, fast: &dyn Disk) -> Result<()> {
        let (text, mut copy) = (serde_json::to_vec(self)?, MAGIC.to_vec());
        copy.put_u32_le(text.len() as u32);
        copy.put_u32_le(crc32c::crc32c(&text));
        copy.put_slice(&text);
        copy.resize(copy.len().next_multiple_of(BLOCK), 0);
        OFFSETS
            .into_iter()
            .try_for_each(|start| fast.write(start, &copy).and_then(|()| fast.flush()))
    }

    fn save_in(&self, folder: &Path) -> Result<()> {
        let (path, text) = (folder.join(self.uuid.to_string()), serde_json::to_vec(self)?);
        if fs::read(&path).is_ok_and(|old| old == text) {
            return Ok(());
        }
        fs::create_dir_all(folder)?;
        let pending = PendingFile::create(&path, SHARED)?;
        pending.file().write_all(&text)?;
        Ok(pending.commit_durably()?)
    }

    /// An agent can't write to /etc, so the command that asked it calls [`Self::make_lasting`].
    pub(crate) fn record(&self) -> Result<()> {
        make_run_dir()?;
        self.save_in(&record_folders()[1]).context("cannot record the volume")?;
        Self::make_lasting(self.uuid);
        Ok(())
    }

    /// Brings the record in /etc up to date, if this host activates the volume at boot.
    pub fn make_lasting(uuid: Uuid) {
        let latest =
            Self::records().into_iter().find(|it| it.uuid == uuid && known::is_lasting(uuid));
        let _ = latest.map(|definition| definition.save_in(&record_folders()[0]));
    }

    /// The latest of each volume.
    pub fn records() -> Vec<Self> {
        let files = record_folders().into_iter().flat_map(fs::read_dir).flatten().flatten();
        latest(files.filter_map(|file| Self::decode(&fs::read(file.path()).ok()?)).collect())
    }

    /// An active volume keeps the record that lasts until reboot.
    pub fn forget(uuid: Uuid, is_active: bool) {
        for folder in &record_folders()[..if is_active { 1 } else { 2 }] {
            let _ = fs::remove_file(folder.join(uuid.to_string()));
        }
    }

    /// Each SSD that holds one.
    pub fn on_devices() -> Vec<(Block, Self)> {
        let read =
            |block: Block| Some((block, Self::read(&Device::open(&block.node(), false).ok()?)?));
        let all: Vec<_> = readable_devices().filter_map(read).collect();
        let is_covered =
            |block: Block| all.iter().any(|(other, _)| *other != block && other.rests_on(block));
        all.iter().filter(|(block, _)| !is_covered(*block)).cloned().collect()
    }

    /// All that this host has recorded or can see.
    pub fn all() -> Vec<Self> {
        latest(Self::on_devices().into_iter().map(|(_, it)| it).chain(Self::records()).collect())
    }

    pub fn of_active(name: &Name) -> Option<Self> {
        let uuid: Uuid = Block::mapped(name)?.our_uuid()?.parse().ok()?;
        Self::records().into_iter().find(|it| it.uuid == uuid)
    }

    fn only(mut all: Vec<Self>, target: &Target) -> Result<Option<Self>> {
        all.retain(|it| it.name == target.name && (!target.known_only || is_known(it.uuid)));
        ensure!(
            all.len() < 2,
            "different volumes are called {}: choose one with --fast",
            target.name
        );
        Ok(all.pop())
    }

    /// It reads no device.
    pub fn recorded(target: &Target) -> Result<Option<Self>> {
        Self::only(Self::records(), target)
    }

    /// `None` unless the target is a write-through volume.
    pub fn find(target: &Target) -> Result<Option<Self>> {
        let live = Block::mapped(&target.name).filter(|block| block.size() > Bytes(0));
        if let Some(block) = live {
            let is_its_own = |it: &Self| block.our_uuid() == Some(it.uuid.simple().to_string());
            let unrecorded = || {
                Found::active(&target.name).is_none().then(Self::all)?.into_iter().find(is_its_own)
            };
            return Ok(Self::of_active(&target.name)
                .or_else(|| block.our_uuid().and_then(|_| unrecorded())));
        }
        let found = match &target.fast {
            Some(path) => {
                Self::read(&Device::open(path, false)?).filter(|it| it.name == target.name)
            }
            None => match Self::recorded(target)? {
                None if Found::locate(target).is_err() => Self::only(Self::all(), target)?,
                recorded => recorded,
            },
        };
        Ok(found.and_then(|found| {
            Self::all().into_iter().find(|it| it.uuid == found.uuid).or(Some(found))
        }))
    }

    pub(super) fn is_on(&self, disk: &dyn Disk) -> bool {
        Self::read(disk).is_some_and(|it| (it.uuid, it.ssd) == (self.uuid, self.ssd))
    }

    pub fn find_ssd(&self) -> Option<Block> {
        let mut all = Self::on_devices().into_iter();
        all.find(|(_, it)| (it.uuid, it.ssd) == (self.uuid, self.ssd)).map(|(block, _)| block)
    }

    pub(super) fn find_hdd(&self, target: &Target) -> Result<Block> {
        let (name, marks) = (&self.name, self.slow.describe());
        if let Some(path) = &target.slow {
            let block = Device::open(path, false)?.block;
            ensure!(
                self.slow.admit(block),
                "{} is not the slow member of {name} ({marks}), nor a copy of it: to use it all the same, adopt it with --force",
                path.display()
            );
            return Ok(block);
        }
        match self.slow.search()[..] {
            [block] => Ok(block),
            [] => bail!(
                "the slow member of {name} ({marks}) is missing: attach it, or name a copy of it with --slow"
            ),
            ref all => bail!(
                "{} each look like the slow member of {name}, as clones do: choose one with --slow",
                paths(all).join(" and ")
            ),
        }
    }

    pub fn wait_for_members(&self, target: &Target, patience: Duration) {
        let wait = |limit: Duration, is_there: &dyn Fn() -> bool| {
            let start = Instant::now();
            while start.elapsed() < limit && !is_there() {
                std::thread::sleep(Duration::from_millis(500));
            }
        };
        wait(patience, &|| Self::of_active(&self.name).is_some() || self.find_hdd(target).is_ok());
        wait(patience.min(WAIT_FOR_SSD), &|| self.find_ssd().is_some());
    }

    /// Refuses `--fast` and `--slow` if they are not the members of the active volume.
    pub fn check_given(&self, target: &Target) -> Result<()> {
        let members = Block::mapped(&self.name).map(Block::members).unwrap_or_default();
        for tier in Tier::BOTH {
            let Some(path) = target.given()[tier] else { continue };
            let device = Device::open(path, false)?;
            let is_ssd = self.is_on(&device);
            ensure!(
                if tier == Tier::Fast {
                    is_ssd
                } else {
                    !is_ssd && members.contains(&device.block)
                },
                "{} is not the {tier} member of {}",
                path.display(),
                self.name
            );
        }
        Ok(())
    }

    fn uses(&self, blocks: PerTier<Block>) -> bool {
        let is_ssd =
            |block: Block| Device::open(&block.node(), false).is_ok_and(|it| self.is_on(&it));
        [blocks.fast, blocks.slow].into_iter().any(|block| self.slow.fit(block) || is_ssd(block))
    }

    /// Before a new volume is made of these devices.
    pub fn check_unused(name: &Name, blocks: PerTier<Block>, force: bool) -> Result<()> {
        for other in Self::records() {
            let uses_them = other.uses(blocks);
            ensure!(
                if uses_them { force } else { other.name != *name },
                "{} the write-through volume {1}: run `tierlens volume detach {1}` first, or `tierlens volume forget {1}` if it is gone",
                if uses_them { "one of the devices belongs to" } else { "that is the name of" },
                other.name
            );
        }
        Ok(())
    }

    pub fn forget_those_on(blocks: PerTier<Block>) {
        for other in Self::records().into_iter().filter(|it| it.uses(blocks)) {
            Self::forget(other.uuid, false);
            let _ = known::remove(|uuid, _| uuid == other.uuid);
        }
    }
}

fn latest(mut all: Vec<Definition>) -> Vec<Definition> {
    all.sort_by_key(|it| (it.uuid, std::cmp::Reverse(it.revision)));
    all.dedup_by_key(|it| it.uuid);
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIRST_VERSION: &str = r#"{"version":1,"uuid":"0b5e7c1a-6f0d-4c57-9a51-3f1c2d4e5f60","name":"data","revision":3,"ssd":7,"extent_size_bytes":1048576,"slow":{"hardware":"naa.5000c500a1b2c3d4","content":null,"path":"/dev/sdb","size_bytes":8001563222016},"pins":[[4,6,"fast"]]}"#;

    #[test]
    fn the_first_version_reads_whole_and_a_later_one_not_at_all() {
        let definition = Definition::decode(FIRST_VERSION.as_bytes()).unwrap();
        assert_eq!(serde_json::to_string(&definition).unwrap(), FIRST_VERSION);
        assert_eq!(definition.pins().count(Tier::Fast), 2);
        assert_eq!(Definition::decode(FIRST_VERSION.replacen(":1,", ":2,", 1).as_bytes()), None);
    }
}
