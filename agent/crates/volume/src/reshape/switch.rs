//! Changes a volume's geometry in one step, while every extent stays where it is on its device.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent};

use super::Reopen;
use crate::create::{SIGNED, erase};
use crate::disk::Members;
use crate::engine::check_members;
use crate::geometry::{Geometry, Slot};
use crate::map::Map;
use crate::metadata::{Change, Identity};
use crate::stack::Stack;
use crate::state::State;
use crate::table::Node;
use crate::{Observer, Volume};

impl Volume {
    /// The volume has no buffer. After an error it has either geometry.
    pub(super) fn switch(
        &mut self,
        next: Geometry,
        reopen: Reopen,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let next = next.after(self.geometry()).context("the members are too small for this")?;
        self.vacate(&next, observer)?;
        self.settle()?;
        let identity = Identity { geometry: next, ..self.identity().clone() };
        let (members, mapper) = reopen(&identity)?;
        check_members(&identity, &members)?;
        let state = self.state_in(next)?;
        let stack = Stack::under(next, &self.mapper.table(Node::Volume)?.unwrap_or_default());
        self.may_commit()?;
        self.prepare_new_bytes(&state.map, &members)?;
        let store = self.store.revise(identity, &members, &state)?;
        *self = Self {
            members,
            mapper,
            store,
            state,
            stack,
            unsure_of_buffer: true,
            unsure_of_labels: true,
        };
        self.settle()
    }

    /// Brings the labels and then the live tables up to a new geometry. Nothing has moved since, so
    /// each table that it replaces led to the same places.
    pub(crate) fn finish_revision(&mut self) -> Result<()> {
        if !self.state.is_revised {
            return Ok(());
        }
        self.require_members()?;
        self.may_commit()?;
        if self.is_active()? {
            self.load_stack(self.stack.gated)?;
        }
        self.state.is_revised = false;
        // Twice, so that no record of the last revision is left.
        let committed = self.commit(Change::Other).and_then(|()| self.commit(Change::Other));
        committed.inspect_err(|_| self.state.is_revised = true)
    }

    fn state_in(&self, next: Geometry) -> Result<State> {
        let (old, renumber) = (&self.state, self.geometry().renumbering(&next));
        let mut entries = Vec::new();
        for (extent, slot) in old.map.entries() {
            let slot = renumber(slot).context("an extent is in a slot that would be lost")?;
            entries.extend((next.home(extent) != Some(slot)).then_some((extent, slot)));
        }
        self.place_new_extents(&next, &mut entries)?;
        let mut state = State {
            map: Map::from_entries(next, &entries)?,
            bad: old.bad.iter().filter_map(|slot| renumber(*slot)).collect(),
            pins: old.pins.clone(),
            is_revised: true,
            ..*old
        };
        anyhow::ensure!(
            next.areas.take(entries.len() as u64, state.pins.ranges().len()),
            "the map would not fit the metadata"
        );
        state.place(&[])?;
        Ok(state)
    }

    /// Finds slots for the extents that `next` adds, where they have no home or find it taken.
    fn place_new_extents(&self, next: &Geometry, entries: &mut Vec<(Extent, Slot)>) -> Result<()> {
        let first = Extent(self.geometry().extents());
        let taken: BTreeSet<_> = entries.iter().map(|(_, slot)| *slot).collect();
        let displaced = taken.iter().filter_map(|slot| next.native_of(*slot));
        let homeless: Vec<_> = displaced.chain(next.guests()).filter(|it| *it >= first).collect();
        let slots =
            |tier, indices: std::ops::Range<u32>| indices.map(move |index| Slot { tier, index });
        let for_buffer = next.fast.slots - self.buffer_slots_in(next);
        let vacated: Vec<_> = entries.iter().filter_map(|(extent, _)| next.home(*extent)).collect();
        let on_slow = vacated.into_iter().chain(slots(Tier::Slow, next.natives..next.slow.slots));
        let renumber = self.geometry().renumbering(next);
        let bad: BTreeSet<_> = self.state.bad.iter().filter_map(|slot| renumber(*slot)).collect();
        let mut free = slots(Tier::Fast, 0..for_buffer)
            .chain(on_slow.filter(|_| !next.adopted))
            .chain(slots(Tier::Fast, for_buffer..next.fast.slots))
            .filter(|slot| !taken.contains(slot) && !bad.contains(slot));
        for extent in homeless {
            let slot = free
                .next()
                .context("too many slots gave I/O errors: see `tierlens volume check`")?;
            entries.push((extent, slot));
        }
        Ok(())
    }

    /// An adopted volume shows the new bytes of its disk. A created one must show no old signature
    /// at its new end.
    fn prepare_new_bytes(&self, map: &Map, members: &Members) -> Result<()> {
        let (next, new) = (map.geometry(), self.new_bytes(map.geometry()));
        if !next.adopted {
            let mut end = map.places(new.start.max(new.end - SIGNED)..new.end);
            return end.try_for_each(|(_, tier, place)| erase(&*members[tier], place));
        }
        let rest_of_last =
            Bytes(new.start.0.next_multiple_of(next.extent_size.bytes().0)).min(new.end);
        let on_fast =
            [new.start..rest_of_last, rest_of_last.max(next.slots_end(Tier::Slow))..new.end];
        for (piece, tier, place) in on_fast.into_iter().flat_map(|range| map.places(range)) {
            if tier == Tier::Fast {
                members.fast.write(place.start, &members.slow.read(piece)?)?;
            }
        }
        Ok(())
    }
}
