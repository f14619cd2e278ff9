//! The buffer of an active volume: its tables, its mode and its health.

use anyhow::{Context, Result, bail, ensure};
use tierlens_core::{BufferMode, Tier};

use crate::disk::Disk;
use crate::mapper::Swap;
use crate::metadata::Unreadable;
use crate::table::{Caching, Device, Node, Table, Target, linear};
use crate::{TableDiffers, Volume};

impl From<BufferMode> for Caching {
    fn from(mode: BufferMode) -> Self {
        let rests = mode == BufferMode::Rest;
        Self { absorbs: mode.absorbs(), drains: rests || mode == BufferMode::Drain, rests }
    }
}

impl Caching {
    /// Ahead of a resize.
    pub const EMPTYING: Self = Self { absorbs: false, drains: true, rests: false };
}

impl Volume {
    /// Why no buffer can be added now.
    pub(super) fn buffer_obstacle(&self) -> Option<String> {
        if let Some(obstacle) = self.mapper.buffer_obstacle() {
            return Some(obstacle);
        }
        if self.geometry().joint.is_some() {
            return Some("the SSD is being replaced".into());
        }
        if !self.is_active().unwrap_or(true) {
            return None;
        }
        if !self.stack.gated {
            return Some("the volume has no gate yet: it gains one when its agent starts, or with devices on top of it at its next activation".into());
        }
        // Each device decides at its load whether to pass flushes on, and those that the user has
        // stacked on the volume are not ours to load again.
        let strips = |node| !self.mapper.has_write_cache(node).unwrap_or(false);
        self.stack.nodes().any(strips).then(|| {
            "neither member has a write cache, so the devices on top drop the flushes that a buffer \
             needs: deactivate the volume and activate it again"
                .into()
        })
    }

    fn buffer_table(&self) -> Table {
        let place = self.geometry().last_slots(self.state.buffer.slots);
        vec![linear(place.end - place.start, Device::Member(Tier::Fast), place.start)]
    }

    /// Loads [`Node::Slow`], which has no buffer yet, with the one that the state names.
    pub(crate) fn load_slow(&mut self) -> Result<()> {
        let caching = (self.state.buffer.slots > 0).then(|| BufferMode::Absorb.into());
        if caching.is_some() {
            self.mapper.load(Node::Buffer, &self.buffer_table())?;
        }
        // A power cut can leave two entries for one block. The kernel mends that, and fails all the
        // same, so it gets a second try. A live volume only ever loads a new buffer here.
        for _ in 0..if self.is_active()? { 1 } else { 2 } {
            self.mapper.load(Node::Slow, &self.stack.slow_table(caching))?;
            if !self.has_buffer_failed()? {
                return Ok(());
            }
        }
        bail!(self.unreadable_buffer())
    }

    pub(super) fn caching(&self) -> Result<Option<Caching>> {
        let table = self.mapper.table(Node::Slow)?.unwrap_or_default();
        Ok(table.iter().find_map(|line| match line.target {
            Target::Buffered(caching) => Some(caching),
            _ => None,
        }))
    }

    pub(super) fn has_buffer_failed(&self) -> Result<bool> {
        if self.state.buffer.slots == 0 {
            return Ok(false);
        }
        Ok(match self.mapper.buffer_status()? {
            Some(status) => status.failed,
            None => {
                let table = self.mapper.table(Node::Slow)?.unwrap_or_default();
                table.iter().any(|line| line.target == Target::Error)
            }
        })
    }

    fn failed_buffer(&self) -> String {
        format!(
            "the write buffer of {0} has had an I/O error (see dmesg), and fails all writes to the \
             slow tier: unmount the volume, run `tierlens volume deactivate {0}` and activate it again",
            self.identity().name
        )
    }

    pub(crate) fn require_sound_buffer(&self) -> Result<()> {
        ensure!(!self.has_buffer_failed()?, self.failed_buffer());
        Ok(())
    }

    /// The way to a member through the buffer, if a live one stands in front of it.
    pub(crate) fn buffered(&self, tier: Tier) -> Result<Option<Box<dyn Disk>>> {
        let has_buffer = tier == Tier::Slow && self.state.buffer.slots > 0;
        (has_buffer && self.mapper.is_live(Node::Slow)?)
            .then(|| self.mapper.open_slow(false))
            .transpose()
    }

    /// Makes the writes that it has taken durable. It skips the flush of its own device when every
    /// block is on its way back.
    pub(crate) fn flush_buffer(&self) -> Result<()> {
        self.buffered(Tier::Slow)?
            .map_or(Ok(()), |slow| slow.flush().and_then(|()| self.members.fast.flush()))
    }

    /// Gives up any resize.
    pub fn set_buffer_mode(&mut self, mode: BufferMode) -> Result<()> {
        self.state.map.reserve(self.state.buffer.slots);
        if self.caching()?.is_none_or(|live| live == mode.into()) {
            return Ok(());
        }
        self.settle()?;
        self.swap_buffer(Some(mode.into()))
    }

    /// Gives the live buffer other options, or with `None` writes it back and takes it away.
    pub(super) fn swap_buffer(&mut self, caching: Option<Caching>) -> Result<()> {
        let Some(format) = self.buffer_format() else { return Ok(()) };
        // Whatever can fail should do so now, and not with the volume paused.
        if caching.is_some() {
            let readable = self.members.fast.try_reading(format.metadata());
            readable.with_context(|| self.unreadable_buffer())?;
        }
        let flushed = self.flush_buffer();
        self.require_sound_buffer().and(flushed)?;
        let swapped = self.mapper.load_past_buffer(&self.stack.slow_table(caching))?;
        ensure!(swapped == Swap::Done, self.failed_buffer());
        Ok(())
    }

    /// Whether the live tables of the slow member are those of the state.
    fn is_buffer_in_place(&self) -> Result<bool> {
        let (caching, has_buffer) = (self.caching()?, self.state.buffer.slots > 0);
        Ok(caching.is_some() == has_buffer
            && self.mapper.table(Node::Slow)? == Some(self.stack.slow_table(caching))
            && self.mapper.table(Node::Buffer)? == has_buffer.then(|| self.buffer_table()))
    }

    /// Makes the kernel follow the state, which is on both members. They differ only while the
    /// buffer is empty and out of use, and anything else is not our doing.
    pub(crate) fn settle_buffer(&mut self) -> Result<()> {
        if !self.unsure_of_buffer {
            return Ok(());
        }
        if self.stack.gated && self.is_active()? && !self.is_buffer_in_place()? {
            self.require_sound_buffer()?;
            let is_unused = self.mapper.table(Node::Slow)? == Some(self.stack.slow_table(None))
                && self.read_buffer(Unreadable::Refuse)?.runs.is_empty();
            ensure!(is_unused, TableDiffers(self.identity().name.clone()));
            self.mapper.remove(Node::Buffer)?;
            if self.state.buffer.slots > 0 {
                self.load_slow()?;
            }
        }
        self.unsure_of_buffer = false;
        Ok(())
    }

    /// For `check`.
    pub(crate) fn buffer_problem(&self) -> Result<Option<String>> {
        if !self.is_active()? {
            return Ok(self
                .read_buffer(Unreadable::Refuse)
                .err()
                .map(|error| format!("{error:#}")));
        }
        Ok(if self.has_buffer_failed()? {
            Some(self.failed_buffer())
        } else if self.stack.gated && !self.is_buffer_in_place()? {
            Some("the live table of the write buffer differs from the metadata".into())
        } else {
            None
        })
    }
}
