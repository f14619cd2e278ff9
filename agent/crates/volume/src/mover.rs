//! Moves extents under live I/O. docs/internals/moves.md explains why the steps come in this order.
//!
//! Nothing here logs: a log file on the volume could wait on the very writes that a failed mirror
//! holds.

use std::ops::Range;

use anyhow::{Error, Result, ensure};
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent};

use crate::Volume;
use crate::disk::{Disk, chunks};
use crate::geometry::{Geometry, MARGIN, Slot};
use crate::mapper::{Suspended, Swap};
use crate::metadata::{Change, Unreadable};
use crate::table::{Hop, Node, Target};

/// The extent stays where it is, and other extents can still move.
#[derive(Debug, thiserror::Error)]
#[error(
    "extent {} (bytes {}..{} of the volume) stays where it is, after an I/O error on {device}",
    hop.extent.0, bytes.start.0, bytes.end.0
)]
pub struct UnreadableExtent {
    pub hop: Hop,
    bytes: Range<Bytes>,
    device: String,
}

impl UnreadableExtent {
    pub(super) fn new(hop: Hop, geometry: &Geometry, device: &str) -> Self {
        Self {
            hop,
            bytes: geometry.bytes_of(hop.extent..Extent(hop.extent.0 + 1)),
            device: device.into(),
        }
    }
}

/// What is known of the extents of a batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    Data,
    /// They were discarded, so a demotion may need no copy. That is only a hint.
    Discarded,
}

pub(super) fn is_zero(disk: &dyn Disk, range: Range<Bytes>) -> bool {
    chunks(range).all(|chunk| disk.read(chunk).is_ok_and(|data| data.iter().all(|byte| *byte == 0)))
}

impl Volume {
    /// Moves extents of one tier, given in ascending order, to free slots. Gives
    /// `false` if `cancelled` ended the batch first. Whatever the result, each extent is whole in
    /// the slot that the map gives.
    pub fn move_batch(
        &mut self,
        hops: &[Hop],
        contents: Contents,
        cancelled: &dyn Fn() -> bool,
    ) -> Result<bool> {
        self.settle()?;
        self.check_hops(hops)?;
        let extents: Vec<_> = hops.iter().map(|hop| hop.extent).collect();
        let leaves = self.stack.leaves_of(&extents);
        ensure!(!self.is_any_suspended(&leaves)?, Suspended(self.identity().name.clone()));
        self.check_sole_writer()?;
        if !self.is_active()? {
            return self.move_offline(hops).map(|()| true);
        }
        self.require_sound_buffer()?;
        self.read_sources(hops)?;
        let failed_before = self.state.counters.failed;
        let moved = self.copy(hops, &extents, contents, cancelled).and_then(|copied| {
            if copied {
                self.commit_hops(hops)?;
            }
            Ok(copied)
        });
        let fault = self.leave_helper();
        let failed = moved.as_ref().is_err_and(|error| !error.is::<Suspended>());
        if failed && self.state.counters.failed == failed_before {
            self.record_failure(hops.len());
        }
        fault?.map_or(moved, Err)
    }

    fn is_any_suspended(&self, leaves: &[Node]) -> Result<bool> {
        leaves.iter().try_fold(false, |any, leaf| Ok(any || self.mapper.is_suspended(*leaf)?))
    }

    fn check_hops(&self, hops: &[Hop]) -> Result<()> {
        let (map, geometry) = (&self.state.map, self.geometry());
        let sound = |(position, hop): (usize, &Hop)| {
            map.get(hop.extent) == Some(hop.from)
                && map.is_free(hop.to)
                && hop.from.tier == hops[0].from.tier
                && geometry.may_hold(hop.extent, hop.to)
                && hops[..position]
                    .iter()
                    .all(|earlier| earlier.extent < hop.extent && earlier.to != hop.to)
        };
        ensure!(
            !hops.is_empty() && hops.iter().enumerate().all(sound),
            "the batch does not fit the map"
        );
        let leaving = hops.iter().filter(|hop| geometry.home(hop.extent) == Some(hop.from)).count();
        self.require_room_for(leaving)?;
        Ok(())
    }

    /// The records have room for any map, except while a grow or a replace is half done.
    pub(super) fn require_room_for(&self, more: usize) -> Result<()> {
        let (entries, pins) =
            (self.state.map.entries().len() + more, self.state.pins.ranges().len());
        ensure!(
            self.geometry().areas.take(entries as u64, pins),
            "the metadata is full: finish the volume's growth with `tierlens volume grow {}`",
            self.identity().name
        );
        Ok(())
    }

    /// A mirror that cannot copy one block fails all reads of its extent, so no mirror is started
    /// on a source that has not just been read whole. Marks each slot that can't be.
    fn read_sources(&mut self, hops: &[Hop]) -> Result<()> {
        let (geometry, tier, mut unreadable) = (*self.geometry(), hops[0].from.tier, Vec::new());
        let buffered = self.buffered(tier)?;
        let margin = if buffered.is_some() { MARGIN } else { Bytes(0) };
        let starts = hops.iter().map(|hop| margin + geometry.offset_of(hop.from));
        let slots: Vec<_> = starts.map(|at| at..at + geometry.extent_size.bytes()).collect();
        let results = buffered.as_ref().unwrap_or(&self.members[tier]).try_reading_each(&slots);
        for (hop, result) in hops.iter().zip(results) {
            if let Err(cause) = result {
                self.require_members()?;
                unreadable.push(self.mark_unreadable(hop, cause.into()));
            }
        }
        let count = unreadable.len();
        unreadable.into_iter().next().map_or(Ok(()), |error| {
            self.record_failure(count);
            Err(error)
        })
    }

    fn mark_unreadable(&mut self, hop: &Hop, cause: Error) -> Error {
        self.state.mark_bad(hop.from);
        cause.context(UnreadableExtent::new(
            *hop,
            self.geometry(),
            self.members[hop.from.tier].name(),
        ))
    }

    /// Steps 1 to 3: when this gives `true`, both slots hold every durable write, durably.
    fn copy(
        &mut self,
        hops: &[Hop],
        extents: &[Extent],
        contents: Contents,
        cancelled: &dyn Fn() -> bool,
    ) -> Result<bool> {
        let (geometry, leaves) = (*self.geometry(), self.stack.leaves_of(extents));
        for &leaf in &leaves {
            // Loading over a table that someone else changed would silently discard their mapping.
            ensure!(
                self.live_table(leaf)? == Some(self.table(leaf, &[])),
                "the live table differs from the metadata; see `tierlens volume check {}`",
                self.identity().name
            );
        }
        self.load(Node::Helper, self.linear_helper(extents))?;
        leaves.iter().try_for_each(|&leaf| self.load(leaf, self.table(leaf, extents)))?;

        self.load(Node::Sources, geometry.sources(hops))?;
        if contents == Contents::Data || !self.mirror_blanks(hops)? {
            self.load(Node::Helper, geometry.mirroring_helper(hops, Target::Mirror))?;
        }
        while !self.all_copied(hops.len())? || self.is_any_suspended(&leaves)? {
            if cancelled() {
                return Ok(false);
            }
            self.mapper.wait();
        }

        self.flush_destinations(hops)?;
        ensure!(self.all_copied(hops.len())?, "a mirror fell out of step");
        Ok(true)
    }

    /// Starts mirrors that copy nothing, if the sources read as zeros and the destinations can be
    /// made to, with no write. What the volume reads is then the same before and after.
    fn mirror_blanks(&mut self, hops: &[Hop]) -> Result<bool> {
        // Such a mirror may raise no event as it starts, which would hide one for a failed flush.
        if !self.stack.gated
            || hops.iter().any(|hop| (hop.from.tier, hop.to.tier) != (Tier::Fast, Tier::Slow))
        {
            return Ok(false);
        }
        let geometry = *self.geometry();
        let buffered =
            (self.state.buffer.slots > 0).then(|| self.mapper.open_slow(true)).transpose()?;
        let (fast, slow) =
            (&*self.members.fast, &**buffered.as_ref().unwrap_or(&self.members.slow));
        let range = |slot, margin: Bytes| {
            let start = margin + geometry.offset_of(slot);
            start..start + geometry.extent_size.bytes()
        };
        let margin = if buffered.is_some() { MARGIN } else { Bytes(0) };
        let is_blank = || {
            hops.iter().all(|hop| is_zero(fast, range(hop.from, Bytes(0))))
                && hops.iter().all(|hop| {
                    // The discard takes old blocks out of the buffer, and promises nothing of the disk.
                    buffered.iter().all(|buffered| buffered.discard(range(hop.to, margin)).is_ok())
                        && self.members.slow.punch(range(hop.to, Bytes(0))).is_ok()
                })
                && hops.iter().all(|hop| is_zero(slow, range(hop.to, margin)))
        };
        let twins = self.stack.routed(geometry.mirroring_helper(hops, Target::Twins));
        Ok(self.mapper.load_unless_written(&twins, &is_blank)? == Swap::Done)
    }

    fn all_copied(&self, count: usize) -> Result<bool> {
        let mirrors = self.mapper.mirrors()?;
        ensure!(mirrors.each.len() == count && !mirrors.have_failed(), "the copy failed");
        self.require_members()?;
        Ok(mirrors.each.iter().all(|mirror| mirror.copied))
    }

    /// The kernel's copier leaves its writes in the disk's cache, or in the buffer uncommitted.
    pub(super) fn flush_destinations(&mut self, hops: &[Hop]) -> Result<()> {
        for tier in Tier::BOTH {
            let mut slots =
                hops.iter().map(|hop| hop.to).filter(|slot| slot.tier == tier).peekable();
            if slots.peek().is_some() {
                let is_buffered = tier == Tier::Slow && self.state.buffer.slots > 0;
                let flushed =
                    if is_buffered { self.flush_buffer() } else { self.members[tier].flush() };
                flushed.inspect_err(|_| slots.for_each(|slot| self.state.mark_bad(slot)))?;
            }
        }
        Ok(())
    }

    /// Step 4. After a failure the map in memory is the old one again, but the disks may hold
    /// either until a later commit succeeds.
    fn commit_hops(&mut self, hops: &[Hop]) -> Result<()> {
        // Before the map changes, so that a refusal needs no undoing.
        self.may_commit()?;
        let placements = self.advance(hops)?;
        let committed =
            self.store.commit(&self.members, &self.state, Change::Placements(&placements));
        if committed.is_err() {
            self.undo(hops)?;
            let _ = self.commit(Change::Other);
        }
        committed
    }

    /// Changes the map in memory only.
    pub(super) fn advance(&mut self, hops: &[Hop]) -> Result<Vec<(Extent, Slot)>> {
        let placements: Vec<_> = hops.iter().map(|hop| (hop.extent, hop.to)).collect();
        self.state.counters.completed =
            self.state.counters.completed.saturating_add(hops.len() as u64);
        self.state.place(&placements).map(|()| placements)
    }

    pub(super) fn undo(&mut self, hops: &[Hop]) -> Result<()> {
        self.state.counters.completed =
            self.state.counters.completed.saturating_sub(hops.len() as u64);
        self.state.place(&hops.iter().map(|hop| (hop.extent, hop.from)).collect::<Vec<_>>())
    }

    /// If this commit fails, the next one that succeeds carries the failure.
    pub(super) fn record_failure(&mut self, moves: usize) {
        self.state.counters.failed = self.state.counters.failed.saturating_add(moves as u64);
        let _ = self.commit(Change::Other);
    }

    /// Nothing else writes an inactive volume, so a plain copy does.
    fn move_offline(&mut self, hops: &[Hop]) -> Result<()> {
        self.remove_inactive_buffer(Unreadable::Refuse)?;
        let mut attempt = || {
            hops.iter().try_for_each(|hop| self.copy_offline(hop))?;
            self.flush_destinations(hops)?;
            self.commit_hops(hops)
        };
        attempt().inspect_err(|_| self.record_failure(hops.len()))
    }

    fn copy_offline(&mut self, hop: &Hop) -> Result<()> {
        let [from, to] = [hop.from, hop.to].map(|slot| self.geometry().offset_of(slot));
        for chunk in chunks(Bytes(0)..self.geometry().len_of(hop.extent)) {
            let data = self.members[hop.from.tier].read(from + chunk.start..from + chunk.end);
            let data = data.map_err(|cause| self.mark_unreadable(hop, cause))?;
            let written = self.members[hop.to.tier].write(to + chunk.start, &data);
            written.inspect_err(|_| self.state.mark_bad(hop.to))?;
        }
        Ok(())
    }
}
