//! What the agent needs of whatever it tiers.

use std::collections::VecDeque;

use anyhow::Result;
use tierlens_core::units::{Extent, Nanos};
use tierlens_core::{BufferMode, Move};
use tierlens_linux::Block;
use tierlens_policy::Placement;
use tierlens_volume::{Observer, Pins, Summary};

use crate::shared::Member;
use crate::{Command, Reply};

/// The terms of one batch of moves.
pub struct Batch<'a> {
    /// The extents that the rate allows in a second.
    pub per_second: usize,
    pub for_pins: bool,
    /// Is told of the moves before they start.
    pub announce: &'a dyn Fn(Vec<Move>),
    /// Whether an extent seems to hold no data.
    pub is_discarded: &'a dyn Fn(Extent) -> bool,
    pub cancelled: &'a dyn Fn() -> bool,
}

pub trait Backend: Send + 'static {
    const IS_LVM: bool = false;
    /// A batch may hold the moves that the rate allows in this time.
    const BATCH_TIME: Nanos = Nanos::seconds(1);

    /// The device that applications use.
    fn device(&self) -> Block;

    fn members(&self) -> Vec<Member>;

    fn summary(&self) -> Result<Summary>;

    /// Takes the user's `max_lines`, and gives the limit to show.
    fn limit_lines(&mut self, wanted: Option<u64>) -> Option<u64>;

    fn placement(&self) -> impl Placement;

    /// Notices what others have changed, and tells whether that may be where extents are. It leaves
    /// the slow disk asleep while the volume `is_idle`. An error means that the volume can't be
    /// tiered any more.
    fn refresh(&mut self, is_idle: bool) -> Result<bool>;

    /// What holds moves back at present, apart from the load.
    fn hindrance(&self) -> Option<String>;

    /// The moves that its own pins and `more` call for.
    fn moves_for_pins(&self, more: &Pins) -> VecDeque<Move>;

    /// Makes some of the moves and drops them from `wanted`. Gives the extents copied, which is
    /// zero when none of the rest can move.
    fn move_some(&mut self, wanted: &mut VecDeque<Move>, batch: &Batch) -> Result<usize>;

    /// Ends whatever a failure left unfinished.
    fn settle(&mut self) -> Result<()>;

    /// Ends whatever an earlier process left unfinished.
    fn recover(&mut self) -> Result<()> {
        self.settle()
    }

    /// Makes one short step towards a write buffer of this size, and tells whether it has it now.
    fn resize_buffer(&mut self, _slots: u64, _cancelled: &dyn Fn() -> bool) -> Result<bool> {
        Ok(true)
    }

    fn set_buffer_mode(&mut self, _: BufferMode) -> Result<()> {
        Ok(())
    }

    /// Whether writes may be waiting for [`Self::settle`], or for someone to resume the device.
    fn may_hold_writes(&self) -> bool {
        self.device().is_suspended()
    }

    /// Gives places that failed another chance.
    fn retest(&mut self) -> Result<()>;

    fn execute(&mut self, command: &Command, observer: &mut dyn Observer) -> Result<Reply>;

    /// Zero if that isn't measured.
    fn longest_pause(&self) -> Nanos {
        Nanos(0)
    }
}
