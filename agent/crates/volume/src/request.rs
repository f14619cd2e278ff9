//! The moves and pins that a user asks for.

use std::collections::VecDeque;
use std::ops::Range;

use anyhow::{Result, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};
use tierlens_core::units::{Bytes, Extent};
use tierlens_core::{Move, Tier};

use crate::Volume;
use crate::batch::{MAX_BATCH, next_batch, with_room};
use crate::mapper::Suspended;
use crate::metadata::Change;
use crate::mover::UnreadableExtent;
use crate::pins::{ByteRange, Pins};
use crate::state::State;
use crate::table::Hop;

/// Writes to the extents of a batch wait while it is copied, so it is this large only when the
/// agent has a backlog. Each batch costs a commit, which a busy disk can put off for half a second.
const BATCH_BYTES: Bytes = Bytes::mib(64);
/// For work that a user has asked for, or a resize, which is in no hurry.
const GENTLE_BATCH_BYTES: Bytes = Bytes::mib(16);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Progress {
    pub done: Bytes,
    pub total: Bytes,
}

/// Follows long work, batch by batch.
pub trait Observer {
    fn is_cancelled(&self) -> bool {
        false
    }

    /// The most extents in the next batch.
    fn batch_limit(&self) -> usize {
        MAX_BATCH
    }

    /// A batch has ended, whether or not its extents moved.
    fn ended(&mut self, _: &Volume, _: &[Hop]) {}

    fn advanced(&mut self, _: Progress) {}
}

impl Volume {
    /// The next batch towards `wanted`, of at most `most` extents.
    pub fn next_batch(&mut self, wanted: &mut VecDeque<Move>, most: usize) -> Result<Vec<Hop>> {
        let most = most.min(self.batch_of(BATCH_BYTES)).max(1);
        next_batch(&mut self.state, wanted, most)
    }

    /// The extents in a batch that is in no hurry.
    pub(super) fn gentle_batch(&self) -> usize {
        self.batch_of(GENTLE_BATCH_BYTES).min(MAX_BATCH / 4)
    }

    fn batch_of(&self, size: Bytes) -> usize {
        (self.geometry().extent_size.extent_at(size).0 as usize).clamp(1, MAX_BATCH)
    }

    /// Makes all the moves. An extent that can't be read fails the request only once the others
    /// have moved.
    pub(super) fn carry_out(
        &mut self,
        mut wanted: VecDeque<Move>,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let extent_size = self.geometry().extent_size;
        let total = extent_size.times(wanted.len() as u64);
        let (mut done, mut unreadable) = (Bytes(0), None);
        // A block that was unreadable may have been rewritten since, so each extent gets a try.
        for slot in wanted.iter().filter_map(|next| self.state.map.get(next.extent)) {
            self.state.bad.remove(&slot);
        }
        while !observer.is_cancelled() {
            match self.make_next_batch(&mut wanted, observer) {
                Ok(Some(extents)) => {
                    done += extent_size.times(extents);
                    observer.advanced(Progress { done, total });
                }
                Ok(None) if wanted.is_empty() => return Ok(()),
                Ok(None) => {
                    return Err(unreadable.unwrap_or_else(|| anyhow!(
                        "the slots that the move needs gave I/O errors; retest them with `tierlens volume check {} --repair`",
                        self.identity().name
                    )));
                }
                Err(error) if error.is::<Suspended>() => self.mapper.wait(),
                Err(error) => match error.downcast_ref::<UnreadableExtent>() {
                    // Past the limit on bad slots there is no mark, and it would be tried for ever.
                    Some(UnreadableExtent { hop, .. }) if self.state.bad.contains(&hop.from) => {
                        unreadable.get_or_insert(error);
                    }
                    _ => return Err(error),
                },
            }
        }
        bail!("interrupted; what has moved stays moved, and the same command does the rest")
    }

    /// Gives the number of extents that changed tier, or `None` when no batch can start.
    fn make_next_batch(
        &mut self,
        wanted: &mut VecDeque<Move>,
        observer: &mut dyn Observer,
    ) -> Result<Option<u64>> {
        self.settle()?;
        let hops = self.next_batch(wanted, observer.batch_limit().min(self.gentle_batch()))?;
        if hops.is_empty() {
            return Ok(None);
        }
        self.require_resumed()?;
        let moved = self.move_batch(&hops, &|| observer.is_cancelled());
        observer.ended(self, &hops);
        let crossing = hops.iter().filter(|hop| hop.from.tier != hop.to.tier).count() as u64;
        Ok(Some(if moved? { crossing } else { 0 }))
    }

    /// `pins` with the extents of `ranges` set to `tier`.
    fn with_ranges(
        &self,
        mut pins: Pins,
        ranges: &[ByteRange],
        tier: Option<Tier>,
    ) -> Result<Pins> {
        pins.set_bytes(ranges, tier, self.geometry().size, self.geometry().extent_size)?;
        Ok(pins)
    }

    /// Puts the ranges on a tier, moving other extents out of the way if it is full. Pinned
    /// extents and the ends of an adopted disk stay where they are.
    pub fn move_ranges(
        &mut self,
        ranges: &[ByteRange],
        to: Tier,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let goal = self.with_ranges(Pins::default(), ranges, Some(to))?;
        let extents = misplaced(&self.state, &goal, to);
        let pinned =
            extents.iter().find(|extent| self.state.pins.tier(**extent) == Some(to.other()));
        if let Some(extent) = pinned {
            let offset = self.geometry().extent_size.start_of(*extent);
            bail!("byte {} is pinned to the {} tier: unpin it first", offset.0, to.other());
        }
        if to == Tier::Fast {
            self.yield_buffer_to(extents.len() as u64, observer)?;
        }
        let moves = with_room(&self.state, extents, to, |extent| goal.tier(extent).is_some())?;
        self.carry_out(moves, observer)
    }

    /// Records the pin, or its removal, and then makes the moves that it calls for.
    pub fn pin(
        &mut self,
        ranges: &[ByteRange],
        tier: Option<Tier>,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let pins = self.with_ranges(self.state.pins.clone(), ranges, tier)?;
        ensure!(
            pins.ranges().len() <= Pins::MAX,
            "a volume holds at most {} pinned ranges and this would make {}: pin fewer, larger ranges",
            Pins::MAX,
            pins.ranges().len()
        );
        if tier == Some(Tier::Fast) {
            self.yield_buffer_to(misplaced(&self.state, &pins, Tier::Fast).len() as u64, observer)?;
        }
        let old = std::mem::replace(&mut self.state.pins, pins);
        let moves =
            tier.map_or(Ok(VecDeque::new()), |tier| self.moves_for_pins(tier, &Pins::default()));
        match moves.and_then(|moves| self.commit(Change::Other).map(|()| moves)) {
            Ok(moves) => self.carry_out(moves, observer),
            Err(error) => {
                self.state.pins = old;
                self.store.forget_logs();
                Err(error)
            }
        }
    }

    /// The moves that put what is pinned to `tier` there. The volume's own pins beat `more`.
    pub fn moves_for_pins(&self, tier: Tier, more: &Pins) -> Result<VecDeque<Move>> {
        let mut pins = more.clone();
        self.state
            .pins
            .ranges()
            .iter()
            .for_each(|pin| pins.set(pin.extents.clone(), Some(pin.tier)));
        with_room(&self.state, misplaced(&self.state, &pins, tier), tier, |extent| {
            pins.tier(extent).is_some()
        })
    }
}

/// The movable extents that `goal` wants on `tier` and that aren't there.
fn misplaced(state: &State, goal: &Pins, tier: Tier) -> Vec<Extent> {
    let runs = goal
        .ranges()
        .iter()
        .filter(|pin| pin.tier == tier)
        .flat_map(|pin| state.map.runs(pin.extents.clone()));
    let numbers = runs.filter(|run| run.first.tier != tier).flat_map(|run| {
        let Range { start, end } = run.extents;
        start.0..end.0
    });
    numbers.map(Extent).filter(|extent| !state.map.geometry().is_held(*extent)).collect()
}
