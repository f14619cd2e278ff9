//! What volumes of both modes do, and the moves and pins that a user asks of them.

use std::collections::VecDeque;
use std::ops::Range;

use anyhow::{Result, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};
use tierlens_core::units::{Bytes, Extent};
use tierlens_core::{BufferMode, BufferRoom, Move, Tier};

use crate::batch::{MAX_BATCH, next_batch, with_room};
use crate::mapper::{Mapper, Suspended};
use crate::mover::UnreadableExtent;
use crate::pins::{ByteRange, Pins};
use crate::state::State;
use crate::table::{Hop, Node};
use crate::{Contents, Name, Summary};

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
    fn ended(&mut self, _: &State, _summary: &dyn Fn() -> Result<Summary>, _: &[Hop]) {}

    fn advanced(&mut self, _: Progress) {}
}

/// An open volume of either mode.
pub trait Tiered {
    fn name(&self) -> &Name;
    fn state(&self) -> &State;
    fn state_mut(&mut self) -> &mut State;
    fn mapper(&self) -> &dyn Mapper;
    fn summary(&self) -> Result<Summary>;
    fn is_missing(&self, tier: Tier) -> bool;

    /// Whether the member gives its first block.
    fn answers(&self, tier: Tier) -> bool;

    /// Why no extent can move at present.
    fn halted(&self) -> Option<String>;

    /// Ends whatever an earlier process left unfinished. Comes before any change.
    fn recover(&mut self) -> Result<()>;

    /// Ends whatever a failure left unfinished.
    fn settle(&mut self) -> Result<()>;

    /// Notices what others have done, and tells whether that has changed where extents are. It reads
    /// the fast member only if it is to be `thorough`, and never the slow one.
    fn look_around(&mut self, thorough: bool) -> bool;

    /// Gives places that failed another chance.
    fn retest(&mut self) -> Result<()>;

    fn move_batch(
        &mut self,
        hops: &[Hop],
        contents: Contents,
        cancelled: &dyn Fn() -> bool,
    ) -> Result<bool>;

    /// Makes the pins of the state last.
    fn commit_pins(&mut self) -> Result<()>;

    fn buffer_room(&self) -> BufferRoom {
        BufferRoom::default()
    }

    fn resize_buffer(&mut self, _slots: u64, _cancelled: &dyn Fn() -> bool) -> Result<bool> {
        Ok(true)
    }

    fn set_buffer_mode(&mut self, _: BufferMode) -> Result<()> {
        Ok(())
    }

    fn yield_buffer_to(&mut self, _extents: u64, _: &mut dyn Observer) -> Result<()> {
        Ok(())
    }

    /// The next batch towards `wanted`, of at most `most` extents.
    fn next_batch(&mut self, wanted: &mut VecDeque<Move>, most: usize) -> Result<Vec<Hop>> {
        self.halted().map_or(Ok(()), |why| Err(anyhow!(why)))?;
        let most = most.min(self.batch_of(BATCH_BYTES)).max(1);
        next_batch(self.state_mut(), wanted, most)
    }

    /// The extents in a batch that is in no hurry.
    fn gentle_batch(&self) -> usize {
        self.batch_of(GENTLE_BATCH_BYTES).min(MAX_BATCH / 4)
    }

    fn batch_of(&self, size: Bytes) -> usize {
        (self.state().map.geometry().extent_size.extent_at(size).0 as usize).clamp(1, MAX_BATCH)
    }

    /// Makes all the moves. An extent that can't be read fails the request only once the others
    /// have moved.
    fn carry_out(&mut self, mut wanted: VecDeque<Move>, observer: &mut dyn Observer) -> Result<()> {
        let extent_size = self.state().map.geometry().extent_size;
        let total = extent_size.times(wanted.len() as u64);
        let (mut done, mut unreadable) = (Bytes(0), None);
        // A block that was unreadable may have been rewritten since, so each extent gets a try.
        for slot in
            wanted.iter().filter_map(|next| self.state().map.get(next.extent)).collect::<Vec<_>>()
        {
            self.state_mut().bad.remove(&slot);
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
                        self.name()
                    )));
                }
                Err(error) if error.is::<Suspended>() => self.mapper().wait(),
                Err(error) => match error.downcast_ref::<UnreadableExtent>() {
                    // Past the limit on bad slots there is no mark, and it would be tried for ever.
                    Some(UnreadableExtent { hop, .. }) if self.state().bad.contains(&hop.from) => {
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
        let moved = self.move_observed(&hops, observer);
        let crossing = hops.iter().filter(|hop| hop.from.tier != hop.to.tier).count() as u64;
        Ok(Some(if moved? { crossing } else { 0 }))
    }

    fn move_observed(&mut self, hops: &[Hop], observer: &mut dyn Observer) -> Result<bool> {
        ensure!(!self.mapper().is_suspended(Node::Volume)?, Suspended(self.name().clone()));
        let moved = self.move_batch(hops, Contents::Data, &|| observer.is_cancelled());
        observer.ended(self.state(), &|| self.summary(), hops);
        moved
    }

    /// `pins` with the extents of `ranges` set to `tier`.
    fn with_ranges(
        &self,
        mut pins: Pins,
        ranges: &[ByteRange],
        tier: Option<Tier>,
    ) -> Result<Pins> {
        let geometry = self.state().map.geometry();
        // A write-through volume may end with part of an extent, which is never copied.
        pins.set_bytes(
            ranges,
            tier,
            geometry.size.max(if geometry.adopted { geometry.slow.size } else { Bytes(0) }),
            geometry.extent_size,
        )?;
        pins.set(Extent(geometry.extents())..Extent(u64::MAX), None);
        Ok(pins)
    }

    /// Puts the ranges on a tier, moving other extents out of the way if it is full. Pinned
    /// extents and the ends of an adopted disk stay where they are.
    fn move_ranges(
        &mut self,
        ranges: &[ByteRange],
        to: Tier,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let goal = self.with_ranges(Pins::default(), ranges, Some(to))?;
        let extents = misplaced(self.state(), &goal, to);
        let pinned =
            extents.iter().find(|extent| self.state().pins.tier(**extent) == Some(to.other()));
        if let Some(extent) = pinned {
            let offset = self.state().map.geometry().extent_size.start_of(*extent);
            bail!("byte {} is pinned to the {} tier: unpin it first", offset.0, to.other());
        }
        if to == Tier::Fast {
            self.yield_buffer_to(extents.len() as u64, observer)?;
        }
        let moves = with_room(self.state(), extents, to, |extent| goal.tier(extent).is_some())?;
        self.carry_out(moves, observer)
    }

    /// Records the pin, or its removal, and then makes the moves that it calls for.
    fn pin(
        &mut self,
        ranges: &[ByteRange],
        tier: Option<Tier>,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let pins = self.with_ranges(self.state().pins.clone(), ranges, tier)?;
        ensure!(
            pins.ranges().len() <= Pins::MAX,
            "a volume holds at most {} pinned ranges and this would make {}: pin fewer, larger ranges",
            Pins::MAX,
            pins.ranges().len()
        );
        if tier == Some(Tier::Fast) {
            self.yield_buffer_to(
                misplaced(self.state(), &pins, Tier::Fast).len() as u64,
                observer,
            )?;
        }
        let old = std::mem::replace(&mut self.state_mut().pins, pins);
        let moves =
            tier.map_or(Ok(VecDeque::new()), |tier| self.moves_for_pins(tier, &Pins::default()));
        match moves.and_then(|moves| self.commit_pins().map(|()| moves)) {
            Ok(moves) => self.carry_out(moves, observer),
            Err(error) => {
                self.state_mut().pins = old;
                Err(error)
            }
        }
    }

    /// The moves that put what is pinned to `tier` there. The volume's own pins beat `more`.
    fn moves_for_pins(&self, tier: Tier, more: &Pins) -> Result<VecDeque<Move>> {
        let mut pins = more.clone();
        self.state()
            .pins
            .ranges()
            .iter()
            .for_each(|pin| pins.set(pin.extents.clone(), Some(pin.tier)));
        with_room(self.state(), misplaced(self.state(), &pins, tier), tier, |extent| {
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
