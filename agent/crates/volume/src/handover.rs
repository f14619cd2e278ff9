//! Adopts a disk that holds data, and gives it back.
//!
//! The disk's two ends move to the fast member, and a *cover* takes their place: the labels, and
//! a marker with the volume's UUID in every other block. During a handover one rule says where
//! each block of the ends is: on the fast member if the disk shows the cover there, else on the
//! disk. So a handover cut at any point can go on in either direction, even if something wrote
//! to the disk in between.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use tierlens_core::units::Bytes;
use tierlens_core::{Move, Tier};

use crate::Volume;
use crate::buffer::BufferSetting;
use crate::create::wipe;
use crate::disk::{Disk, Members};
use crate::map::Map;
use crate::mapper::Mapper;
use crate::metadata::{Change, Identity, LABEL_OFFSETS, Label, Survey, Unreadable, Version};
use crate::release::unlabel;
use crate::request::{Observer, Tiered};
use crate::state::Phase;

/// Where the disk's own signatures end. Only LUKS2 keeps one past the first MiB.
pub fn signed_len(disk: &dyn Disk) -> Result<Bytes> {
    for offset in [4, 2, 1].map(Bytes::mib) {
        let end = offset + Bytes(4096);
        if end <= disk.shape().size && disk.read(offset..end)?.starts_with(b"SKUL\xba\xbe") {
            return Ok(end);
        }
    }
    Ok(Bytes(0))
}

/// The disk's ends, in the order they are covered. First comes the label, whose one block decides
/// whether the disk is a member; then the likeliest places of signatures, so that nothing
/// recognises a disk that is only partly there. They are given back in reverse.
fn zones(map: &Map) -> [Range<Bytes>; 5] {
    let geometry = map.geometry();
    [
        Bytes(0)..geometry.block,
        geometry.block..Bytes(4096),
        Bytes(4096)..Bytes::kib(128),
        geometry.slots_end(Tier::Slow)..geometry.size,
        Bytes::kib(128)..geometry.slow.start,
    ]
}

/// Cuts a zone into pieces, each with the range of its copy on the fast member.
fn with_copies(
    map: &Map,
    zone: Range<Bytes>,
) -> impl Iterator<Item = (Range<Bytes>, Range<Bytes>)> {
    map.places(zone).map(|(piece, _, copy)| (piece, copy))
}

/// Whether `disk` is the plain disk whose ends `fast` holds: a handover that never began, or ended.
fn is_plain_original(map: &Map, fast: &dyn Disk, disk: &dyn Disk) -> Result<bool> {
    if disk.shape().size != map.geometry().size || disk.shape().block != map.geometry().block {
        return Ok(false);
    }
    for (piece, copy) in zones(map).into_iter().flat_map(|zone| with_copies(map, zone)) {
        if disk.read(piece)? != fast.read(copy)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The map on `fast`, if all that it holds is a copy of the ends of the plain disk `slow`.
pub fn left_over(fast: &dyn Disk, slow: &dyn Disk) -> Result<Option<Map>> {
    let Some(Label { identity, tier: Tier::Fast, .. }) = Label::read(fast)? else {
        return Ok(None);
    };
    match Survey::read(&identity, fast, Unreadable::Refuse)?.chain {
        Some(chain) if chain.state.phase == Phase::Handover => {
            Ok(is_plain_original(&chain.state.map, fast, slow)?.then_some(chain.state.map))
        }
        _ => Ok(None),
    }
}

/// Starts each block of the cover that is no label.
pub fn marker(identity: &Identity) -> String {
    format!("tierlens keeps this block on the fast member of {}\n", identity.uuid)
}

impl Volume {
    pub fn adopt(
        identity: Identity,
        members: Members,
        mapper: Box<dyn Mapper>,
        buffer: BufferSetting,
    ) -> Result<Self> {
        let mut volume =
            Self::unwritten(identity.clone(), members, mapper, Phase::Handover, buffer)?;
        volume.members.slow.flush()?;
        wipe(&*volume.members.fast, identity.geometry.fast.start)?;
        volume.gather_ends()?;
        volume.store.commit_to_fast(&volume.members, &volume.state)?;
        identity.write_labels(Tier::Fast, Version::of(&volume.state), &*volume.members.fast)?;
        volume.finish_adoption()?;
        Ok(volume)
    }

    pub(super) fn finish_adoption(&mut self) -> Result<()> {
        self.gather_ends()?;
        self.cover_ends()?;
        // The slow member's records replace some of the cover, so the rule must lapse first.
        self.state.phase = Phase::Ready;
        self.store.commit_to_fast(&self.members, &self.state)?;
        self.commit(Change::Other)?;
        self.commit(Change::Placements(&[]))
    }

    /// Brings every extent home and leaves the plain disk. The volume must be inactive.
    pub fn detach(&mut self, observer: &mut dyn Observer) -> Result<()> {
        self.check_detachable()?;
        if self.state.phase == Phase::Ready {
            self.recover()?;
            self.remove_inactive_buffer(Unreadable::Refuse)?;
            self.retest_bad_slots()?;
            let geometry = *self.geometry();
            let away = self.state.map.fast_extents().filter(|extent| !geometry.is_held(*extent));
            self.carry_out(away.map(|extent| Move { extent, to: Tier::Slow }).collect(), observer)?;
            self.store.commit_to_fast(&self.members, &self.state)?;
            self.cover_ends()?;
            self.state.phase = Phase::Handover;
        }
        self.store.commit_to_fast(&self.members, &self.state)?;
        self.gather_ends()?;
        for zone in zones(&self.state.map).into_iter().rev() {
            for (piece, copy) in with_copies(&self.state.map, zone) {
                self.members.slow.write(piece.start, &self.members.fast.read(copy)?)?;
            }
            self.members.slow.flush()?;
        }
        unlabel(&self.state.map, &*self.members.fast)
            .context("the disk is plain again, but the fast device keeps its label")
    }

    pub fn check_detachable(&self) -> Result<()> {
        self.require_one_ssd()?;
        let geometry = self.geometry();
        ensure!(
            geometry.adopted,
            "{} holds {} ({} bytes) and its slow device {} only {} ({} bytes): copy the data to a larger disk instead",
            self.identity().name,
            geometry.size,
            geometry.size.0,
            self.members.slow.name(),
            geometry.slow.size,
            geometry.slow.size.0
        );
        Ok(())
    }

    fn cover(&self, piece: &Range<Bytes>) -> Vec<u8> {
        let identity = self.identity();
        let label = identity.label(Tier::Slow, Version::of(&self.state));
        let mut marker = marker(identity).into_bytes();
        marker.resize(label.len(), 0);
        let blocks = (piece.start.0..piece.end.0).step_by(label.len());
        let blocks = blocks.map(|offset| {
            if LABEL_OFFSETS.contains(&Bytes(offset)) { &label[..] } else { &marker[..] }
        });
        blocks.collect::<Vec<_>>().concat()
    }

    /// Makes the fast member's copy of the ends whole and durable, by the rule.
    fn gather_ends(&self) -> Result<()> {
        let block = self.geometry().block.0 as usize;
        let map = &self.state.map;
        for (piece, copy) in zones(map).into_iter().flat_map(|zone| with_copies(map, zone)) {
            let (on_disk, cover) = (self.members.slow.read(piece.clone())?, self.cover(&piece));
            let saved = self.members.fast.read(copy.clone())?;
            let blocks = on_disk.chunks(block).zip(cover.chunks(block)).zip(saved.chunks(block));
            let blocks = blocks
                .map(|((on_disk, cover), saved)| if on_disk == cover { saved } else { on_disk });
            let whole = blocks.collect::<Vec<_>>().concat();
            if whole != saved {
                self.members.fast.write(copy.start, &whole)?;
            }
        }
        self.members.fast.flush()
    }

    fn cover_ends(&self) -> Result<()> {
        for zone in zones(&self.state.map) {
            for (piece, _) in with_copies(&self.state.map, zone) {
                self.members.slow.write(piece.start, &self.cover(&piece))?;
            }
            self.members.slow.flush()?;
        }
        Ok(())
    }
}
