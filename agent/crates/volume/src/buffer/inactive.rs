//! The buffer of an inactive volume, which is read and emptied with no help from the kernel.

use std::fmt;
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use super::{BufferSetting, Contents, Dirty, Format};
use crate::Volume;
use crate::disk::pieces;
use crate::metadata::Unreadable;
use crate::state::Buffer;

/// What a buffer held and could not give back. The volume has older data there.
#[derive(Debug, Default, Serialize)]
pub struct Stale {
    /// Bytes of the volume.
    pub ranges: Vec<Range<Bytes>>,
    /// The most that may be stale besides, anywhere on the slow tier.
    pub unknown_bytes: Bytes,
}

impl fmt::Display for Stale {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Range { start, end } in &self.ranges {
            writeln!(
                f,
                "bytes {}..{} of the volume are stale: the buffer's copy could not be written back",
                start.0, end.0
            )?;
        }
        if self.unknown_bytes > Bytes(0) {
            writeln!(
                f,
                "up to {} anywhere on the slow tier may be stale: the buffer's record of it is lost",
                self.unknown_bytes
            )?;
        }
        if self.ranges.is_empty() && self.unknown_bytes == Bytes(0) {
            write!(f, "the buffer is written back whole, and nothing is stale")
        } else {
            write!(f, "check the filesystem before you mount it")
        }
    }
}

impl Volume {
    pub(super) fn buffer_format(&self) -> Option<Format> {
        let slots = self.state.buffer.slots;
        (slots > 0).then(|| Format::new(self.geometry(), slots))
    }

    pub(super) fn unreadable_buffer(&self) -> String {
        format!(
            "the write buffer on {} cannot be read: mend the device, or go around it with \
             `tierlens volume activate {} --without-buffer`",
            self.members.fast.name(),
            self.identity().name
        )
    }

    /// What it has committed.
    pub(crate) fn read_buffer(&self, unreadable: Unreadable) -> Result<Contents> {
        let Some(format) = self.buffer_format() else { return Ok(Contents::default()) };
        format.read(&*self.members.fast, unreadable).with_context(|| self.unreadable_buffer())
    }

    /// Writes back what it holds, in the order of the disk. Cut short, this can be done again.
    pub(crate) fn remove_inactive_buffer(&mut self, unreadable: Unreadable) -> Result<Stale> {
        let Some(format) = self.buffer_format() else { return Ok(Stale::default()) };
        self.may_commit()?;
        // What a killed process or a failed buffer left in the cache must not be undone later.
        self.members.fast.flush()?;
        let Contents { mut runs, unknown } = self.read_buffer(unreadable)?;
        let (mut stale, block) =
            (Stale { unknown_bytes: unknown, ..Stale::default() }, self.geometry().block);
        runs.reverse();
        while let Some(Dirty { home, copy }) = runs.pop() {
            let data = self.members.fast.read(copy..copy + (home.end - home.start));
            match data.and_then(|data| self.members.slow.write(home.start, &data)) {
                Ok(()) => {}
                Err(error) if unreadable == Unreadable::Refuse => {
                    return Err(error.context(self.unreadable_buffer()));
                }
                // With a member that is out of order, nothing is given up.
                Err(error) if !self.answers(Tier::Slow) => return Err(error),
                Err(_) if home.end - home.start > block => {
                    let blocks: Vec<_> = pieces(home.clone(), block).collect();
                    let dirty =
                        |it: Range<Bytes>| Dirty { copy: copy + (it.start - home.start), home: it };
                    runs.extend(blocks.into_iter().rev().map(dirty));
                }
                Err(_) => match (self.shown_at(home.start), stale.ranges.last_mut()) {
                    (Some(at), Some(last)) if last.end == at => last.end += block,
                    (at, _) => stale.ranges.extend(at.map(|at| at..at + block)),
                },
            }
        }
        self.members.slow.flush()?;
        self.commit_buffer(Buffer { slots: 0, ..self.state.buffer })?;
        self.erase_buffer(&format);
        Ok(stale)
    }

    /// Where a byte of the slow member is in the volume, if its slot is in use.
    fn shown_at(&self, offset: Bytes) -> Option<Bytes> {
        let geometry = self.geometry();
        let slot = geometry.slot_at(Tier::Slow, offset)?;
        let start = geometry.extent_size.start_of(self.state.map.occupant(slot)?);
        Some(start + (offset - geometry.offset_of(slot)))
    }

    /// Writes back what can be read of the buffer, and sets the volume to have none.
    pub fn abandon_buffer(&mut self) -> Result<Stale> {
        let name = &self.identity().name;
        ensure!(
            !self.is_active()?,
            "{name} is active: run `tierlens volume deactivate {name}` first"
        );
        self.recover()?;
        let stale = self.remove_inactive_buffer(Unreadable::Skip)?;
        self.state.map.reserve(0);
        // The loss must be reported whatever else fails.
        if let Err(error) = self.commit_setting(BufferSetting::NONE) {
            log::warn!("{error:#}");
        }
        Ok(stale)
    }

    /// Before an activation: leaves a buffer only if this kernel and host can be trusted with it,
    /// and makes the one that the setting asks for.
    pub(crate) fn prepare_buffer(&mut self) -> Result<()> {
        let Buffer { slots, setting, .. } = self.state.buffer;
        if slots == 0 && !self.wants_buffer() {
            return Ok(());
        }
        let obstacle = self.mapper.buffer_obstacle();
        let most = if obstacle.is_some() { 0 } else { self.most_buffer_slots() };
        let wanted = match setting {
            // The host's memory differs a little from boot to boot.
            BufferSetting::Auto if (1..=2 * most).contains(&slots.into()) => slots.into(),
            BufferSetting::Auto => most.min(self.state.map.empty_tail().into()),
            BufferSetting::Size(_) => most,
        };
        if let Some(obstacle) = obstacle {
            log::warn!("{} runs without its write buffer: {obstacle}", self.identity().name);
        }
        if wanted == u64::from(slots) {
            let Some(format) = self.buffer_format() else { return Ok(()) };
            let sequence = format.sequence(&*self.members.fast);
            return sequence.map(drop).with_context(|| self.unreadable_buffer());
        }
        self.remove_inactive_buffer(Unreadable::Refuse)?;
        // The volume works without.
        let made = std::iter::repeat_with(|| self.resize_buffer(wanted, &|| false));
        if let Some(Err(error)) = { made }.find(|made| !matches!(made, Ok(false))) {
            log::warn!("cannot make the write buffer: {error:#}");
        }
        Ok(())
    }
}
