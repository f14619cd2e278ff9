//! Takes the helper device out of a volume. This is step 5 of a move, and also the way back from
//! any earlier step.
//!
//! It goes by what the kernel holds and not by what this process remembers, so it serves after a
//! kill too.

use anyhow::{Context, Error, Result, anyhow, ensure};
use tierlens_core::Tier;
use tierlens_core::units::Extent;

use crate::Volume;
use crate::geometry::Slot;
use crate::mapper::Swap;
use crate::metadata::Change;
use crate::table::{Device, Hop, Node, Table, Target};

/// A disk that keeps failing flushes keeps raising events, and the held writes must still go on.
const MOST_LOOKS: u32 = 8;

/// The extents that the helper carries.
#[derive(Default)]
struct Carried {
    extents: Vec<Extent>,
    /// One for each extent once the helper mirrors, else none.
    hops: Vec<Hop>,
}

impl Volume {
    /// Points the volume at the slots that the map gives, and removes the helper. Gives the disk
    /// error that it had to deal with, if there was one.
    pub(super) fn leave_helper(&mut self) -> Result<Option<Error>> {
        let mut fault = None;
        if let Some(table) = self.live_table(Node::Helper)? {
            self.require_resumed()?;
            let carried = self.carried_by(&table)?;
            let mut leaves = Vec::new();
            for leaf in self.stack.leaves_of(&carried.extents) {
                if self.live_table(leaf)? == Some(self.table(leaf, &carried.extents)) {
                    leaves.push(leaf);
                }
            }
            fault = self.bypass_helper(leaves, &carried)?;
            self.mapper.remove(Node::Helper)?;
        }
        self.mapper.remove(Node::Sources)?;
        Ok(fault)
    }

    /// `leaves` are those that still point at the helper.
    fn bypass_helper(&mut self, mut leaves: Vec<Node>, carried: &Carried) -> Result<Option<Error>> {
        if !leaves.is_empty() && self.is_sound(carried)? {
            self.make_map_durable()?;
            while let Some(&leaf) = leaves.last()
                && let direct = self.stack.routed(self.table(leaf, &[]))
                && self.is_sound(carried)?
                && self.mapper.load_past_mirrors(leaf, &direct)? == Swap::Done
            {
                leaves.pop();
            }
        }
        if leaves.is_empty() {
            return Ok(None);
        }
        // A primary can change while a commit waits for a failing disk, or while the other mirrors
        // are looked at. So each commit, and each new event, means another look.
        let mut looks = 0;
        let (abandoned, fault) = loop {
            let events = self.mapper.mirrors()?.events;
            let abandoned = self.follow_primaries(&carried.hops, &leaves)?;
            if !self.is_map_final() {
                self.make_map_durable()?;
                continue;
            }
            let fault = self.blame(&carried.hops)?;
            looks += 1;
            if looks == MOST_LOOKS || self.mapper.mirrors()?.events == events {
                break (abandoned, fault);
            }
        };
        self.mapper.release_mirrors(&self.stack.routed(self.linear_helper(&carried.extents)))?;
        leaves.into_iter().try_for_each(|leaf| self.load(leaf, self.table(leaf, &[])))?;
        self.record_failure(abandoned);
        Ok(Some(fault))
    }

    /// A mirror learns that a member is gone only from I/O to it, and none may have come yet.
    fn is_sound(&self, carried: &Carried) -> Result<bool> {
        let has_both = carried.hops.is_empty() || self.require_members().is_ok();
        Ok(has_both && !self.mapper.mirrors()?.have_failed())
    }

    /// Whether the map is sure to survive a power cut, or no commit of ours can ever succeed.
    fn is_map_final(&self) -> bool {
        self.store.is_durable(&self.state)
            || self.store.has_second_writer()
            || Tier::BOTH.into_iter().all(|tier| self.is_missing(tier))
    }

    /// The mirrors must stay until one map is sure to survive a power cut.
    fn make_map_durable(&mut self) -> Result<()> {
        if self.is_map_final() {
            return Ok(());
        }
        match self.commit(Change::Other) {
            Err(error) if !self.is_map_final() => {
                Err(error.context("the move stays mirrored until a member takes writes again"))
            }
            _ => Ok(()),
        }
    }

    /// After an error, only a mirror's primary leg is sure to have every acknowledged write, so
    /// the map follows it, for the extents of `leaves`: the others have left their mirrors behind.
    /// Gives the number of moves that this abandons.
    fn follow_primaries(&mut self, hops: &[Hop], leaves: &[Node]) -> Result<usize> {
        let (mut forward, mut back, mut abandoned) = (Vec::new(), Vec::new(), 0);
        let is_mirrored = |hop: &Hop| leaves.contains(&self.stack.leaf_of(hop.extent));
        for (position, hop) in (0..).zip(hops).filter(|(_, hop)| is_mirrored(hop)) {
            let leads = self.mapper.destination_leads(position)?;
            match (leads, self.state.map.get(hop.extent) == Some(hop.to)) {
                (true, false) => forward.push(*hop),
                (false, true) => back.push(*hop),
                _ => {}
            }
            abandoned += usize::from(!leads);
        }
        if !forward.is_empty() {
            match self.flush_destinations(&forward) {
                Ok(()) => drop(self.advance(&forward)?),
                // A failed buffer never flushes again. It stands behind the gate, where no flush
                // fails a mirror, so the sources too have every write that was acknowledged.
                Err(_) if self.state.buffer.slots > 0 => abandoned += forward.len(),
                Err(error) => return Err(error),
            }
        }
        if !back.is_empty() {
            self.undo(&back)?;
        }
        Ok(abandoned)
    }

    /// Marks the slots that failed, and describes the error.
    fn blame(&mut self, hops: &[Hop]) -> Result<Error> {
        // No slot is to blame, and all should be used again once the member or the buffer is back.
        if let Err(gone) = self.require_members().and_then(|()| self.require_sound_buffer()) {
            return Ok(gone);
        }
        let legs = hops
            .iter()
            .zip(self.mapper.mirrors()?.each)
            .flat_map(|(hop, mirror)| [hop.from, hop.to].into_iter().zip(mirror.failed));
        let bad: Vec<_> = legs.filter_map(|(slot, failed)| failed.then_some(slot)).collect();
        bad.iter().for_each(|slot| self.state.mark_bad(*slot));
        let cause = match bad.first() {
            Some(slot) => format!(
                "I/O error on {} in the slot at byte {}",
                self.members[slot.tier].name(),
                self.geometry().offset_of(*slot).0
            ),
            None => format!(
                "a flush of {} or {} failed (see dmesg)",
                self.members.fast.name(),
                self.members.slow.name()
            ),
        };
        Ok(anyhow!("{cause}; the data stays where it is whole"))
    }

    pub(super) fn linear_helper(&self, extents: &[Extent]) -> Table {
        self.geometry()
            .linear_helper(extents.iter().filter_map(|extent| self.state.map.get(*extent)))
    }

    fn carried_by(&self, helper: &Table) -> Result<Carried> {
        let foreign =
            || format!("the helper device of {} does not match its metadata", self.identity().name);
        let sources = self.live_table(Node::Sources)?.unwrap_or_default();
        let slot_of = |target: Target| match target {
            Target::Linear(place) => match place.device {
                Device::Member(tier) => self.geometry().slot_at(tier, place.offset.bytes()),
                Device::Node(_) => None,
            },
            _ => None,
        };
        let occupant = |slot: Slot| self.state.map.occupant(slot);
        let mut carried = Carried::default();
        // One line comes before those of the extents, and the rest of an empty helper after.
        let after = self.linear_helper(&[]).len() - 1;
        for (number, line) in
            helper.iter().enumerate().take(helper.len().saturating_sub(after)).skip(1)
        {
            let extent = match line.target {
                Target::Mirror([_, to]) | Target::Twins([_, to]) => {
                    let from = sources.get(number).and_then(|source| slot_of(source.target));
                    from.zip(slot_of(Target::Linear(to))).and_then(|(from, to)| {
                        let extent = occupant(from).xor(occupant(to))?;
                        carried.hops.push(Hop { extent, from, to });
                        Some(extent)
                    })
                }
                other => slot_of(other).and_then(occupant),
            };
            carried.extents.push(extent.with_context(foreign)?);
        }
        ensure!(carried.extents.is_sorted_by(|a, b| a < b), foreign());
        Ok(carried)
    }
}
