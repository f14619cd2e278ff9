//! Makes a new, empty volume, and tells whether a device is empty enough to be given to one.

use std::ops::Range;

use anyhow::Result;
use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use crate::Volume;
use crate::buffer::BufferSetting;
use crate::disk::{Disk, Members, PerTier, chunks};
use crate::geometry::MARGIN;
use crate::mapper::Mapper;
use crate::metadata::{Change, Identity, Store, Version};
use crate::mover::is_zero;
use crate::stack::Stack;
use crate::state::{Phase, State};

/// The furthest signature from either end of a device is LUKS2's second header, at 4 MiB.
pub(super) const SIGNED: Bytes = Bytes::mib(5);
const SAMPLES: u64 = 32;

impl Volume {
    /// The labels go last, so an interrupted run leaves no volume.
    pub fn create(
        identity: Identity,
        members: Members,
        mapper: Box<dyn Mapper>,
        buffer: BufferSetting,
    ) -> Result<Self> {
        let mut volume = Self::unwritten(identity.clone(), members, mapper, Phase::Ready, buffer)?;
        for tier in Tier::BOTH {
            wipe(&*volume.members[tier], identity.geometry.span(tier).start)?;
        }
        volume.erase_ends()?;
        volume.commit(Change::Other)?;
        volume.commit(Change::Placements(&[]))?;
        volume.write_labels(Version::of(&volume.state))?;
        Ok(volume)
    }

    /// The slots still hold what the members held, which must not show as a signature.
    fn erase_ends(&self) -> Result<()> {
        let size = self.geometry().size;
        let ends = [Bytes(0)..SIGNED.min(size), size - SIGNED.min(size)..size];
        for (_, tier, place) in ends.into_iter().flat_map(|end| self.state.map.places(end)) {
            erase(&*self.members[tier], place)?;
        }
        Ok(())
    }

    pub(super) fn unwritten(
        identity: Identity,
        members: Members,
        mapper: Box<dyn Mapper>,
        phase: Phase,
        buffer: BufferSetting,
    ) -> Result<Self> {
        let (state, stack) =
            (State::initial(identity.geometry, phase)?, Stack::new(identity.geometry, false));
        let store = Store::replacing(identity, &PerTier::default());
        let mut volume = Self {
            members,
            mapper,
            store,
            state,
            stack,
            unsure_of_buffer: true,
            unsure_of_labels: false,
        };
        volume.check_buffer_setting(buffer)?;
        volume.state.buffer.setting = buffer;
        Ok(volume)
    }
}

/// Erases old signatures, and any that would show at the start of the first slot.
pub fn wipe(disk: &dyn Disk, first_slot: Bytes) -> Result<()> {
    let size = disk.shape().size;
    disk.fill(Bytes(0)..(first_slot + MARGIN).max(SIGNED).min(size), 0)?;
    disk.fill(size - MARGIN..size, 0)?;
    disk.flush()
}

/// Makes a range read as zeros, writing only where it does not.
pub(super) fn erase(disk: &dyn Disk, range: Range<Bytes>) -> Result<()> {
    for chunk in chunks(range) {
        if !is_zero(disk, chunk.clone()) {
            disk.fill(chunk, 0)?;
        }
    }
    Ok(())
}

/// Where to look for data on a device of this size: both ends, and samples in between.
pub(super) fn inspected(size: Bytes) -> impl Iterator<Item = Range<Bytes>> {
    let samples = (1..SAMPLES)
        .map(move |n| Bytes((size.0 / SAMPLES * n) & !4095))
        .map(|start| start..start + Bytes::kib(64));
    let ranges = [Bytes(0)..SIGNED, size - MARGIN..size].into_iter().chain(samples);
    ranges.map(move |range| range.start..range.end.min(size))
}

/// The offset of an inspected byte that isn't zero.
pub fn find_data(disk: &dyn Disk) -> Result<Option<Bytes>> {
    for range in inspected(disk.shape().size) {
        let data = disk.read(range.clone())?;
        if let Some(position) = data.iter().position(|byte| *byte != 0) {
            return Ok(Some(range.start + Bytes(position as u64)));
        }
    }
    Ok(None)
}
