//! Maps what is left of a volume that has lost a member.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use super::device::Device;
use super::discover::Found;
use super::target::Target;
use super::through::Definition;
use tierlens_volume::buffer::{Dirty, Format, Stale};
use tierlens_volume::disk::PerTier;
use tierlens_volume::metadata::{Identity, SavedEnds, Unreadable};
use tierlens_volume::rescue::rescue_table;
use tierlens_volume::state::State;

/// A rescue table from whatever is left, or `None` when both members are there and will do.
/// `backup` is a loop device over a backup, from which an adopted disk's ends are then read.
pub fn salvage_table(target: &Target, backup: Option<&Path>) -> Result<Option<String>> {
    if Definition::find(target)?.is_some() {
        return Ok(None);
    }
    let found = Found::locate(target)?;
    found.refusals.iter().for_each(|(_, refusal)| log::warn!("{refusal}"));
    let state = Tier::BOTH.into_iter().find_map(|tier| found.state_on(tier));
    let has_buffer = state.as_ref().is_some_and(|state| state.buffer.slots > 0);
    // Only the volume itself can commit its live buffer.
    if found.is_complete()
        && found.second.is_empty()
        && backup.is_none()
        && (!has_buffer || found.is_active())
    {
        return Ok(None);
    }
    let state = state.context("the member that is left has no readable metadata")?;
    let (dirty, map) = (dirty_blocks(&found, &state)?, state.map);
    let paths = PerTier::from_fn(|tier| {
        found.devices[tier].first().map(|block| block.path().display().to_string())
    });
    let paths = PerTier::from_fn(|tier| paths[tier].as_deref());
    let second = found.second.first().map(|block| block.path().display().to_string());
    let Some(backup) = backup else {
        return Ok(Some(rescue_table(&map, &dirty, map.all(), paths, second.as_deref())));
    };
    let [head, tail] = lines_for_ends(&found.identity, backup)
        .with_context(|| format!("cannot use the backup on {}", backup.display()))?;
    let geometry = map.geometry();
    let [start, end] = geometry.ends();
    let between =
        geometry.extent_size.extent_at(start.end)..geometry.extent_size.extent_at(end.start);
    Ok(Some(head + &rescue_table(&map, &dirty, between, paths, second.as_deref()) + &tail))
}

/// Warns of what the buffer may have held and can't give.
fn dirty_blocks(found: &Found, state: &State) -> Result<Vec<Dirty>> {
    if state.buffer.slots == 0 {
        return Ok(Vec::new());
    }
    let format = Format::new(&found.identity.geometry, state.buffer.slots);
    let contents = match found.devices.fast.first() {
        Some(fast) => format.read(&Device::open(&fast.path(), false)?, Unreadable::Skip)?,
        None => format.lost(),
    };
    if contents.unknown > Bytes(0) {
        log::warn!(
            "{}",
            Stale { ranges: Vec::new(), unknown_bytes: contents.unknown }
                .to_string()
                .replace('\n', "; ")
        );
    }
    Ok(contents.runs)
}

fn lines_for_ends(identity: &Identity, backup: &Path) -> Result<[String; 2]> {
    let node = Device::open(backup, false)?.block.node();
    let saved = SavedEnds::read(File::open(backup)?)?;
    let Identity { name, uuid, .. } = &saved.identity;
    ensure!(*uuid == identity.uuid, "it is of another volume, {name} ({uuid})");
    ensure!(
        saved.identity.geometry.ends() == identity.geometry.ends(),
        "{name} has had other ends since it grew or had its SSD replaced"
    );
    Ok(saved.ends.map(|(range, offset)| {
        let [start, len, offset] =
            [range.start, range.end - range.start, offset].map(|bytes| bytes.whole_sectors().0);
        format!("{start} {len} linear {} {offset}\n", node.display())
    }))
}
