//! The buffer of an active volume: its tables, its mode and its health.

use anyhow::{Context, Result, bail, ensure};
use tierlens_core::units::Bytes;
use tierlens_core::{BufferMode, Tier};

use crate::disk::Disk;
use crate::mapper::Swap;
use crate::metadata::Unreadable;
use crate::state::Buffer;
use crate::table::{Caching, Device, Node, Table, Target, linear};
use crate::{TableDiffers, Volume};

impl From<BufferMode> for Caching {
    fn from(mode: BufferMode) -> Self {
        Self { absorbs: mode != BufferMode::Bypass, drains: mode == BufferMode::Drain }
    }
}

impl Caching {
    /// Ahead of a resize.
    pub const EMPTYING: Self = Self { absorbs: false, drains: true };
}

impl Volume {
    /// Why no buffer can be added now.
    pub(super) fn buffer_obstacle(&self) -> Option<String> {
        if let Some(obstacle) = self.mapper.buffer_obstacle() {
            return Some(obstacle);
        }
        if !self.is_active().unwrap_or(true) {
            return None;
        }
        if !self.stack.gated {
            return Some("the volume has no gate yet, and gains one when its agent starts".into());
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
        self.mapper.load(Node::Slow, &self.stack.slow_table(caching))?;
        // A buffer that could not read its entries would serve old data from the slow member.
        ensure!(!self.has_buffer_failed()?, self.unreadable_buffer());
        Ok(())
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
            None => self.mapper.table(Node::Slow)? == Some(self.fenced_table()),
        })
    }

    fn fenced_table(&self) -> Table {
        let mut table = self.stack.slow_table(None);
        table[1].target = Target::Error;
        table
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
            .then(|| self.mapper.open_slow())
            .transpose()
    }

    /// Commits the writes that it has taken.
    pub(crate) fn flush_buffer(&self) -> Result<()> {
        self.buffered(Tier::Slow)?.map_or(Ok(()), |slow| slow.flush())
    }

    /// Gives up any resize that has not yet closed the buffer.
    pub fn set_buffer_mode(&mut self, mode: BufferMode) -> Result<()> {
        self.state.map.reserve(self.state.buffer.slots);
        if self.caching()?.is_none_or(|live| live == mode.into()) && !self.state.buffer.closing {
            return Ok(());
        }
        self.settle()?;
        self.reload_buffer(mode.into())
    }

    /// A closed buffer writes everything back before it lets go of its table, so the pause is
    /// longer then. The state must be on both members, or a power cut could forget the buffer.
    pub(super) fn reload_buffer(&mut self, caching: Caching) -> Result<()> {
        let Some(format) = self.buffer_format() else { return Ok(()) };
        self.require_sound_buffer()?;
        // The new table reads this, and can't refuse to go live if that fails.
        let readable = self.members.fast.try_reading(format.metadata());
        readable.with_context(|| self.unreadable_buffer())?;
        let swapped = self.mapper.load_past_buffer(&self.stack.slow_table(Some(caching)))?;
        ensure!(swapped == Swap::Done, self.failed_buffer());
        if self.mapper.buffer_status()?.is_some_and(|it| it.failed && it.dirty == Bytes(0)) {
            self.mapper.load(Node::Slow, &self.fenced_table())?;
            bail!(self.failed_buffer());
        }
        self.commit_buffer(Buffer { closing: false, ..self.state.buffer })
    }

    /// Whether the live tables of the slow member are those of the state.
    fn is_buffer_in_place(&self) -> Result<bool> {
        let (caching, has_buffer) = (self.caching()?, self.state.buffer.slots > 0);
        Ok(caching.is_some() == has_buffer
            && self.mapper.table(Node::Slow)? == Some(self.stack.slow_table(caching))
            && self.mapper.table(Node::Buffer)? == has_buffer.then(|| self.buffer_table()))
    }

    /// Makes the kernel follow the state, which is on both members. The state changes only while
    /// the buffer is empty and can take no write, and anything else is not our doing.
    pub(crate) fn settle_buffer(&mut self) -> Result<()> {
        if !self.unsure_of_buffer {
            return Ok(());
        }
        if self.stack.gated && self.is_active()? && !self.is_buffer_in_place()? {
            self.require_sound_buffer()?;
            let differs = || TableDiffers(self.identity().name.clone());
            let (caching, table) = (self.caching()?, self.mapper.table(Node::Slow)?);
            ensure!(table == Some(self.stack.slow_table(caching)), differs());
            if self.state.buffer.slots > 0 {
                let is_new =
                    caching.is_none() && self.read_buffer(Unreadable::Refuse)?.runs.is_empty();
                ensure!(is_new, differs());
                self.load_slow()?;
            } else {
                let status = self.mapper.buffer_status()?;
                ensure!(status.is_none_or(|status| status.dirty == Bytes(0)), differs());
                self.load_slow()?;
                self.mapper.remove(Node::Buffer)?;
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
