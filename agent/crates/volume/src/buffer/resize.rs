//! Changes the size of the buffer, which dm-writecache can't: it is emptied, and another is made.

use std::collections::VecDeque;

use anyhow::{Result, bail, ensure};
use tierlens_core::units::Bytes;
use tierlens_core::{BufferMode, Tier};

use super::{BufferSetting, Format};
use crate::batch::with_room;
use crate::metadata::{Change, Unreadable, Version};
use crate::state::Buffer;
use crate::table::{Caching, Hop};
use crate::{Contents, Observer, Progress, Suspended, Tiered, Volume};

/// The last of a buffer is written back with I/O paused: as much as a disk takes in about a second.
const LAST: Bytes = Bytes::mib(2);

impl Volume {
    /// After a failure the disks may hold either, until a later commit succeeds.
    pub(super) fn commit_buffer(&mut self, buffer: Buffer) -> Result<()> {
        let old = self.state.buffer;
        if buffer == old {
            return Ok(());
        }
        self.may_commit()?;
        self.unsure_of_buffer |= buffer.slots != old.slots;
        self.state.set_buffer(buffer);
        self.store.commit(&self.members, &self.state, Change::Other).inspect_err(|_| {
            self.state.set_buffer(old);
            self.store.forget_logs();
        })
    }

    /// An earlier release must never find a label that it knows on a volume that it can't read.
    pub(super) fn commit_setting(&mut self, setting: BufferSetting) -> Result<()> {
        self.may_commit()?;
        if setting != BufferSetting::NONE {
            self.write_labels(Version::Second)?;
        }
        self.commit_buffer(Buffer { setting, ..self.state.buffer })?;
        if Version::of(&self.state) == Version::First {
            // This replaces the other area too.
            self.commit(Change::Other)?;
            self.write_labels(Version::First)?;
        }
        Ok(())
    }

    /// Keeps a stale backup that is restored by force from bringing old blocks back.
    pub(super) fn erase_buffer(&self, format: &Format) {
        let start = format.place.start;
        let _ = self.members.fast.fill(start..start + self.geometry().block, 0);
    }

    /// Records the setting, and returns once the buffer follows it. Where the kernel allows no
    /// buffer, the summary says so.
    pub fn set_write_buffer(
        &mut self,
        setting: BufferSetting,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        self.recover()?;
        self.check_buffer_setting(setting)?;
        if setting != BufferSetting::NONE {
            self.commit_setting(setting)?;
        }
        self.resize_fully(self.slots_for(setting), observer)?;
        if setting == BufferSetting::NONE { self.commit_setting(setting) } else { Ok(()) }
    }

    /// The size with which a setting starts.
    pub(crate) fn slots_for(&self, setting: BufferSetting) -> u64 {
        let room = self.buffer_room();
        match setting {
            BufferSetting::NONE => 0,
            BufferSetting::Size(_) => room.most,
            BufferSetting::Auto if room.slots > 0 => room.slots.min(self.most_buffer_slots()),
            // Of the slots in use, it takes only an eighth. The agent sees whether they earn more.
            BufferSetting::Auto => {
                let eighth = u64::from(self.geometry().fast.slots).div_ceil(8);
                room.most.min(self.state.map.free_count(Tier::Fast).max(eighth))
            }
        }
    }

    /// Under `auto`, extents that the user wants on the fast tier come before the buffer.
    pub(crate) fn yield_buffer_to(
        &mut self,
        extents: u64,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let (slots, state) = (u64::from(self.state.buffer.slots), &self.state);
        let lacking = extents.saturating_sub(state.map.free_count(Tier::Fast));
        let can_fit = extents + state.pins.count(Tier::Fast) <= self.geometry().fast.slots.into();
        if state.buffer.setting != BufferSetting::Auto || slots == 0 || lacking == 0 || !can_fit {
            return Ok(());
        }
        // By at least half, so that a series of requests seldom waits for it.
        self.resize_fully(slots.saturating_sub(lacking).min(slots / 2), observer)
    }

    pub(crate) fn resize_fully(&mut self, slots: u64, observer: &mut dyn Observer) -> Result<()> {
        let mut total = Bytes(0);
        while !observer.is_cancelled() {
            match self.resize_buffer(slots, &|| observer.is_cancelled()) {
                Ok(true) => return Ok(()),
                Err(error) if !error.is::<Suspended>() => return Err(error),
                _ => {}
            }
            let dirty = self.mapper.buffer_status()?.map_or(Bytes(0), |status| status.dirty);
            let intruders = self.state.map.intruders().count() as u64;
            let left = dirty + self.geometry().extent_size.times(intruders);
            total = total.max(left);
            observer.advanced(Progress { done: total - left, total });
            self.mapper.wait();
        }
        self.set_buffer_mode(BufferMode::Absorb)?;
        bail!("interrupted; the write buffer keeps its size, and the same command does the rest")
    }

    /// Takes one short step towards a buffer of `slots`, and tells whether it is there.
    pub fn resize_buffer(&mut self, slots: u64, cancelled: &dyn Fn() -> bool) -> Result<bool> {
        let stepped = self.step_towards(slots, cancelled);
        if !matches!(stepped, Ok(false)) {
            self.state.map.reserve(self.state.buffer.slots);
        }
        stepped
    }

    fn step_towards(&mut self, slots: u64, cancelled: &dyn Fn() -> bool) -> Result<bool> {
        self.settle()?;
        let now = u64::from(self.state.buffer.slots);
        if slots == now {
            if self.caching()? == Some(Caching::EMPTYING) {
                self.set_buffer_mode(BufferMode::Absorb)?;
            }
            return Ok(true);
        }
        ensure!(
            slots <= self.most_buffer_slots().max(now),
            "the volume has no room for so large a write buffer"
        );
        if now == 0 {
            self.require_no_obstacle()?;
        }
        self.state.map.reserve(slots.max(now) as u32);
        if self.state.map.intruders().next().is_some() {
            return self.evict_intruders(cancelled).map(|()| false);
        }
        if !self.remove_buffer()? {
            return Ok(false);
        }
        if slots > 0 {
            // With no buffer there was no write cache, and a move since then may have shown that.
            self.require_no_obstacle()?;
            Format::new(self.geometry(), slots as u32).write_empty(&*self.members.fast)?;
            self.commit_buffer(Buffer { slots: slots as u32, ..self.state.buffer })?;
            self.settle_buffer()?;
        }
        Ok(true)
    }

    fn require_no_obstacle(&self) -> Result<()> {
        self.buffer_obstacle().map_or(Ok(()), |why| bail!("cannot add a write buffer: {why}"))
    }

    /// One batch: to other fast slots, or else to the slow tier to free some.
    fn evict_intruders(&mut self, cancelled: &dyn Fn() -> bool) -> Result<()> {
        let (map, bad) = (&self.state.map, &self.state.bad);
        let mut extents: Vec<_> = map.intruders().take(self.gentle_batch()).collect();
        extents.sort_unstable();
        let free = map.free_slots(Tier::Fast).filter(|slot| !bad.contains(slot));
        let hop = |(&extent, to)| Some(Hop { extent, from: map.get(extent)?, to });
        let mut hops: Vec<_> = extents.iter().zip(free).filter_map(hop).collect();
        if hops.is_empty() {
            let moves = with_room(&self.state, extents, Tier::Fast, |_| false)?;
            let mut demotions: VecDeque<_> =
                moves.into_iter().filter(|it| it.to == Tier::Slow).collect();
            hops = self.next_batch(&mut demotions, self.gentle_batch())?;
        }
        ensure!(
            !hops.is_empty(),
            "no extent can make way for the write buffer: see `tierlens volume check`"
        );
        self.move_batch(&hops, Contents::Data, cancelled).map(drop)
    }

    /// Tells whether it is gone. If not, the kernel is writing it back.
    fn remove_buffer(&mut self) -> Result<bool> {
        let Some(format) = self.buffer_format() else { return Ok(true) };
        if !self.is_active()? {
            return self.remove_inactive_buffer(Unreadable::Refuse).map(|_| true);
        }
        self.require_sound_buffer()?;
        let status = self.mapper.buffer_status()?.unwrap_or_default();
        let is_emptying = self.caching()? == Some(Caching::EMPTYING);
        // It still takes a filesystem's metadata, which must not keep this from ever ending.
        let more = Bytes(if is_emptying { status.absorbed.0 / 64 } else { 0 });
        if status.dirty > LAST + more {
            return if is_emptying {
                Ok(false)
            } else {
                self.swap_buffer(Some(Caching::EMPTYING)).map(|()| false)
            };
        }
        // Until the metadata lets go, a power cut brings the buffer back: durably empty.
        self.unsure_of_buffer = true;
        self.swap_buffer(None)?;
        self.commit_buffer(Buffer { slots: 0, ..self.state.buffer })?;
        self.settle_buffer()?;
        self.erase_buffer(&format);
        Ok(true)
    }
}
