//! `volume detach` on real devices.

use std::path::PathBuf;

use anyhow::Result;

use super::device::{Device, announce_change};
use super::devices_file;
use super::discover::{Found, readable_devices};
use super::in_use::claim;
use super::known;
use super::lock::Lock;
use super::opened::Opened;
use super::sysfs::Block;
use super::target::Target;
use super::through::{Definition, Through};
use tierlens_volume::Observer;
use tierlens_volume::disk::{Disk, PerTier};
use tierlens_volume::handover::left_over;
use tierlens_volume::map::Map;
use tierlens_volume::metadata::Identity;
use tierlens_volume::release::{blank, unlabel};

/// Gives the path of the plain disk.
pub fn detach(lock: Lock, target: &Target, observer: &mut dyn Observer) -> Result<PathBuf> {
    if let Some(definition) = Definition::find(target)? {
        return Through::open(lock, target, definition)?.detach();
    }
    let found = Found::locate(target)?;
    let identity = found.identity.clone();
    if let ([fast], []) = (&found.devices.fast[..], &found.devices.slow[..])
        && found.refusals.is_empty()
    {
        let fast = Device::open(&fast.path(), true)?;
        let original = |block: Block| {
            Some((block, left_over(&fast, &Device::open(&block.node(), false).ok()?).ok()??))
        };
        if let Some((plain, map)) = readable_devices().find_map(original) {
            let _claim = claim(fast.block)?;
            unlabel(&map, &fast)?;
            finish(&identity, &map, &fast);
            return Ok(plain.path());
        }
    }
    let mut opened = Opened::open_found(lock, found, false)?;
    opened.volume.check_detachable()?;
    opened.deactivate()?;
    opened.claim()?;
    opened.volume.detach(observer)?;
    finish(&identity, &opened.volume.state().map, &*opened.volume.members.fast);
    let PerTier { fast, slow } = opened.blocks;
    drop(opened);
    [fast, slow].into_iter().for_each(announce_change);
    if devices_file::would_hide(&slow.path()) {
        devices_file::advise(identity.name.device_path().as_ref(), &slow.path());
    }
    Ok(slow.path())
}

/// The volume is gone by now, so nothing here can fail the detach.
fn finish(identity: &Identity, map: &Map, fast: &dyn Disk) {
    if let Err(error) = blank(map, fast) {
        log::warn!("{} keeps a copy of the disk's two ends: {error:#}", fast.name());
    }
    if let Err(error) = known::remove(|uuid, _| uuid == identity.uuid) {
        log::warn!("{error:#}");
    }
}
