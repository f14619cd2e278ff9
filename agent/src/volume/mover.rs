//! Moves extents under live I/O. docs/safety.md explains why the steps come in this order.
//!
//! Nothing here logs: a log file on the volume could wait on the very writes that a failed mirror
//! holds.

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::Volume;
use super::disk::chunks;
use super::geometry::Slot;
use super::mapper::{MirrorStatus, Swap};
use super::metadata::Change;
use super::table::{Device, Hop, Node, Place, Table, Target};
use crate::policy::Tier;
use crate::units::{Bytes, Extent};

/// The helper's contents, as the kernel has them.
#[derive(Default)]
struct Transit {
    extents: Vec<Extent>,
    /// One for each extent once the helper mirrors, else none.
    hops: Vec<Hop>,
}

impl Volume {
    /// Moves extents of one leaf, given in ascending order, to free slots. Gives `false` if
    /// `cancelled` ended the batch first. Whatever the result, each extent is whole in the slot
    /// that the map gives.
    pub fn move_batch(&mut self, hops: &[Hop], cancelled: &dyn Fn() -> bool) -> Result<bool> {
        self.settle()?;
        self.check_hops(hops)?;
        if !self.is_active()? {
            return self.move_offline(hops).map(|()| true);
        }
        let failed_before = self.state.counters.failed;
        let moved = self.copy(hops, cancelled).and_then(|copied| {
            if copied {
                self.commit_hops(hops)?;
            }
            Ok(copied)
        });
        let fault = self.leave_helper();
        if moved.is_err() && self.state.counters.failed == failed_before {
            self.record_failure(hops.len());
        }
        fault?.map_or(moved, Err)
    }

    fn check_hops(&self, hops: &[Hop]) -> Result<()> {
        let (map, geometry) = (&self.state.map, self.geometry());
        let sound = |(position, hop): (usize, &Hop)| {
            map.get(hop.extent) == Some(hop.from)
                && map.is_free(hop.to)
                && !geometry.is_held(hop.extent)
                && (hop.to.tier == Tier::Fast
                    || geometry.home(hop.extent).is_none_or(|home| home == hop.to))
                && geometry.leaf_of(hop.extent) == geometry.leaf_of(hops[0].extent)
                && hops[..position]
                    .iter()
                    .all(|earlier| earlier.extent < hop.extent && earlier.to != hop.to)
        };
        ensure!(
            !hops.is_empty() && hops.iter().enumerate().all(sound),
            "the batch does not fit the map"
        );
        Ok(())
    }

    /// Steps 1 to 3: when this gives `true`, both slots hold every durable write, durably.
    fn copy(&mut self, hops: &[Hop], cancelled: &dyn Fn() -> bool) -> Result<bool> {
        let geometry = *self.geometry();
        let extents: Vec<_> = hops.iter().map(|hop| hop.extent).collect();
        let leaf = geometry.leaf_of(extents[0]);
        // Loading over a table that someone else changed would silently discard their mapping.
        ensure!(
            self.mapper.table(leaf)? == Some(self.state.map.table(leaf, &[])),
            "the live table differs from the metadata; see `tierlens volume check {}`",
            self.identity().name
        );
        self.mapper.load(Node::Helper, &self.linear_helper(&extents))?;
        self.mapper.load(leaf, &self.state.map.table(leaf, &extents))?;

        let mirrors = hops
            .iter()
            .map(|hop| Target::Mirror([hop.from, hop.to].map(|slot| geometry.place_of(slot))));
        self.mapper.load(Node::Helper, &geometry.helper_table(mirrors))?;
        while !self.all_copied(hops.len())? {
            if cancelled() {
                return Ok(false);
            }
            self.mapper.wait();
        }

        self.flush_destinations(hops)?;
        ensure!(self.all_copied(hops.len())?, "a mirror fell out of step");
        Ok(true)
    }

    fn all_copied(&self, count: usize) -> Result<bool> {
        let mirrors = self.mapper.mirrors()?;
        ensure!(
            mirrors.len() == count && !mirrors.iter().any(MirrorStatus::has_failed),
            "the copy failed"
        );
        Ok(mirrors.iter().all(|mirror| mirror.copied))
    }

    /// The kernel's copier leaves its writes in the disk's cache.
    fn flush_destinations(&mut self, hops: &[Hop]) -> Result<()> {
        for tier in Tier::BOTH {
            let mut slots =
                hops.iter().map(|hop| hop.to).filter(|slot| slot.tier == tier).peekable();
            if slots.peek().is_some() {
                self.members[tier]
                    .flush()
                    .inspect_err(|_| slots.for_each(|slot| self.state.mark_bad(slot)))?;
            }
        }
        Ok(())
    }

    /// Step 4. After a failure the map in memory is the old one again, but the disks may hold
    /// either until a later commit succeeds.
    fn commit_hops(&mut self, hops: &[Hop]) -> Result<()> {
        let placements: Vec<_> = hops.iter().map(|hop| (hop.extent, hop.to)).collect();
        self.state.place(&placements)?;
        self.state.counters.completed =
            self.state.counters.completed.saturating_add(hops.len() as u64);
        let committed = self.commit(Change::Placements(&placements));
        if committed.is_err() {
            self.undo(hops)?;
            let _ = self.commit(Change::Other);
        }
        committed
    }

    fn undo(&mut self, hops: &[Hop]) -> Result<()> {
        self.state.counters.completed =
            self.state.counters.completed.saturating_sub(hops.len() as u64);
        self.state.place(&hops.iter().map(|hop| (hop.extent, hop.from)).collect::<Vec<_>>())
    }

    /// If this commit fails, the next one that succeeds carries the failure.
    fn record_failure(&mut self, moves: usize) {
        self.state.counters.failed = self.state.counters.failed.saturating_add(moves as u64);
        let _ = self.commit(Change::Other);
    }

    /// Step 5, and also the way back from any earlier step: points the volume at the slots that
    /// the map gives, and removes the helper. It goes by what the kernel holds, so it serves after
    /// a kill too. Gives the disk error that made it abandon moves, if there was one.
    pub(super) fn leave_helper(&mut self) -> Result<Option<anyhow::Error>> {
        let Some(table) = self.mapper.table(Node::Helper)? else { return Ok(None) };
        let transit = self.transit(&table)?;
        let mut fault = None;
        if let Some(leaf) = transit.extents.first().map(|extent| self.geometry().leaf_of(*extent))
            && self.mapper.table(leaf)? == Some(self.state.map.table(leaf, &transit.extents))
        {
            self.make_map_durable()?;
            let sound = !self.mapper.mirrors()?.iter().any(MirrorStatus::has_failed);
            if !sound
                || self.mapper.load_past_mirrors(leaf, &self.state.map.table(leaf, &[]))?
                    == Swap::Blocked
            {
                fault = Some(self.abandon(&transit.hops)?);
                self.make_map_durable()?;
                self.mapper.release_mirrors(&self.linear_helper(&transit.extents))?;
                self.mapper.load(leaf, &self.state.map.table(leaf, &[]))?;
            }
        }
        self.mapper.remove(Node::Helper)?;
        Ok(fault)
    }

    /// The mirrors must go on writing both legs until one map is sure to survive a power cut.
    fn make_map_durable(&mut self) -> Result<()> {
        if self.store.is_durable(&self.state) {
            return Ok(());
        }
        match self.commit(Change::Other) {
            Err(error) if !self.store.is_durable(&self.state) => {
                Err(error.context("the move stays mirrored until a member takes writes again"))
            }
            _ => Ok(()),
        }
    }

    /// A failed mirror has acknowledged no write that its source lacks, so going back is safe.
    /// A committed move whose destination is sound goes on instead.
    fn abandon(&mut self, hops: &[Hop]) -> Result<anyhow::Error> {
        let (mut bad, mut undone, mut abandoned) = (Vec::new(), Vec::new(), 0);
        for (hop, mirror) in hops.iter().zip(self.mapper.mirrors()?) {
            bad.extend(
                [hop.from, hop.to]
                    .into_iter()
                    .zip(mirror.failed)
                    .filter_map(|(slot, failed)| failed.then_some(slot)),
            );
            let committed = self.state.map.get(hop.extent) == Some(hop.to);
            if committed && mirror.failed[1] {
                undone.push(*hop);
            }
            abandoned += usize::from(!committed || mirror.failed[1]);
        }
        if !undone.is_empty() {
            self.undo(&undone)?;
        }
        bad.iter().for_each(|slot| self.state.mark_bad(*slot));
        self.record_failure(abandoned);
        let slot =
            bad.first().context("the helper is blocked, but none of its mirrors has failed")?;
        let (device, offset) = (self.members[slot.tier].name(), self.geometry().offset_of(*slot));
        Ok(anyhow!(
            "I/O error on {device} in the slot at byte {}; the data stays where it is whole",
            offset.0
        ))
    }

    fn linear_helper(&self, extents: &[Extent]) -> Table {
        let slots = extents.iter().filter_map(|extent| self.state.map.get(*extent));
        self.geometry()
            .helper_table(slots.map(|slot| Target::Linear(self.geometry().place_of(slot))))
    }

    fn transit(&self, helper: &Table) -> Result<Transit> {
        let foreign =
            || format!("the helper device of {} does not match its metadata", self.identity().name);
        let slot_at = |place: Place| match place.device {
            Device::Member(tier) => self.geometry().slot_at(tier, place.offset.bytes()),
            Device::Node(_) => None,
        };
        let occupant = |slot: Slot| self.state.map.occupant(slot);
        let mut transit = Transit::default();
        for line in helper.get(1..helper.len().saturating_sub(1)).unwrap_or_default() {
            let extent = match line.target {
                Target::Linear(place) => slot_at(place).and_then(occupant),
                Target::Mirror([from, to]) => {
                    slot_at(from).zip(slot_at(to)).and_then(|(from, to)| {
                        let extent = occupant(from).xor(occupant(to))?;
                        transit.hops.push(Hop { extent, from, to });
                        Some(extent)
                    })
                }
                Target::Foreign => None,
            };
            transit.extents.push(extent.with_context(foreign)?);
        }
        let leaves = transit.extents.iter().map(|extent| self.geometry().leaf_of(*extent));
        if !transit.extents.is_sorted_by(|a, b| a < b) || leaves.clone().min() != leaves.max() {
            bail!(foreign());
        }
        Ok(transit)
    }

    /// Nothing else writes an inactive volume, so a plain copy does.
    fn move_offline(&mut self, hops: &[Hop]) -> Result<()> {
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
            let data = data.inspect_err(|_| self.state.mark_bad(hop.from))?;
            let written = self.members[hop.to.tier].write(to + chunk.start, &data);
            written.inspect_err(|_| self.state.mark_bad(hop.to))?;
        }
        Ok(())
    }
}
