//! `grow` and `replace`: each takes a volume through a few geometries. docs/internals/reshaping.md
//! explains the order of the steps.

mod switch;
mod vacate;

use anyhow::{Context, Result, ensure};
use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use crate::create::wipe;
use crate::disk::{Disk, Members};
use crate::geometry::{Areas, Geometry, Span};
use crate::mapper::Mapper;
use crate::metadata::Identity;
use crate::{Observer, Volume};

/// Opens the devices that an identity names, at the sizes that they have now.
pub type Reopen<'a> = &'a dyn Fn(&Identity) -> Result<(Members, Box<dyn Mapper>)>;

/// An SSD that is to replace the fast member.
pub struct NewSsd<'a> {
    pub disk: &'a dyn Disk,
    /// Neither zero nor that of any earlier SSD.
    pub number: u32,
    pub has_write_cache: bool,
}

impl Volume {
    pub(crate) fn require_one_ssd(&self) -> Result<()> {
        ensure!(
            self.geometry().joint.is_none(),
            "the volume is on two SSDs, since a replace has not ended: run `tierlens volume replace {} \
             --fast DEV` with the one to keep",
            self.identity().name
        );
        Ok(())
    }

    /// Takes up the room that the members have gained. Tells whether there was any.
    pub fn grow(&mut self, reopen: Reopen, observer: &mut dyn Observer) -> Result<bool> {
        self.recover()?;
        self.require_one_ssd()?;
        let (members, _) = reopen(self.identity())?;
        let [fast, slow] = Tier::BOTH.map(|tier| members[tier].shape().size);
        let (setting, memory) = (self.state.buffer.setting, self.mapper.memory());
        let grown = |from: &Geometry| from.grown(fast, slow, |it| setting.most_slots(it, memory));
        let (now, goal) = (*self.geometry(), grown(self.geometry())?);
        let has_room = |it: &Geometry| (it.size, it.fast.slots, it.slow.slots);
        let gains = has_room(&goal) != has_room(&now) || now.areas_for(0) != now.areas;
        if gains {
            self.resize_fully(0, observer)?;
            // The guests that are on the slow member may all get homes elsewhere.
            let on_slow = self.state.map.entries().filter(|(_, slot)| slot.tier == Tier::Slow);
            let areas = goal.areas_for(on_slow.count() as u64);
            if areas != now.areas {
                self.switch(now.widened(fast, slow), reopen, observer)?;
                self.switch(self.geometry().with_areas(areas), reopen, observer)?;
            }
            self.switch(grown(self.geometry())?, reopen, observer)?;
        }
        self.restore_buffer(observer).map(|()| gains)
    }

    /// Makes a second SSD part of the fast member. [`Self::keep_ssd`] does the rest. `release` gives
    /// up our claim on it, just before the kernel takes its own.
    pub fn join_ssd(
        &mut self,
        new: &NewSsd,
        release: impl FnOnce(),
        reopen: Reopen,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        self.recover()?;
        self.require_one_ssd()?;
        let (span, areas) = self.geometry().span_on(new.disk.shape().size, self.state.map.strays());
        self.check_fit(new, span, areas)?;
        self.resize_fully(0, observer)?;
        wipe(new.disk, span.start)?;
        self.identity().mark_ssd(new.number, new.disk)?;
        release();
        self.switch(self.geometry().joined(new.number, span), reopen, observer)
    }

    fn check_fit(&self, new: &NewSsd, span: Span, areas: Areas) -> Result<()> {
        let (geometry, name) = (self.geometry(), new.disk.name());
        let block = new.disk.shape().block;
        ensure!(
            block.max(self.members.slow.shape().block) == geometry.block,
            "{name} has {}-byte sectors, which would change the volume's {}-byte ones: reformat it to match",
            block.0,
            geometry.block.0
        );
        let then = geometry.with_areas(areas);
        let pinned = self.state.pins.count(Tier::Fast);
        // One slot stays empty, so that extents can trade places.
        let needed = 1 + if geometry.adopted {
            then.guest_count() + pinned
        } else {
            geometry.extents().saturating_sub(then.slow.slots.into()).max(pinned)
        };
        ensure!(
            u64::from(span.slots) >= needed,
            "{name} has room for {}, and the volume's data and pins need {}: use a larger device, or unpin something",
            geometry.extent_size.times(span.slots.into()),
            geometry.extent_size.times(needed)
        );
        let passes_flushes = |node| self.mapper.has_write_cache(node).unwrap_or(false);
        ensure!(
            !new.has_write_cache || !self.is_active()? || self.stack.nodes().all(passes_flushes),
            "{name} has a write cache and the present members have none, so the devices on top drop the \
             flushes that it needs: deactivate the volume, and run this again"
        );
        Ok(())
    }

    /// Moves all that is on the fast tier to one of its two SSDs, and lets go of the other. With one
    /// SSD, it ends what may be left of that.
    pub fn keep_ssd(
        &mut self,
        number: u32,
        reopen: Reopen,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        self.recover()?;
        let kept = self.geometry().keeping(number).context("that is none of the volume's SSDs")?;
        if kept != *self.geometry() {
            self.switch(kept, reopen, observer)?;
        }
        let areas = self.geometry().areas_for(self.state.map.strays());
        if areas != self.geometry().areas {
            self.resize_fully(0, observer)?;
            self.switch(self.geometry().with_areas(areas), reopen, observer)?;
        }
        self.restore_buffer(observer)
    }

    fn restore_buffer(&mut self, observer: &mut dyn Observer) -> Result<()> {
        if self.state.buffer.slots > 0 {
            return Ok(());
        }
        self.resize_fully(self.slots_for(self.state.buffer.setting), observer)
    }

    /// The room that the buffer would take, in a volume of this geometry.
    fn buffer_slots_in(&self, geometry: &Geometry) -> u32 {
        let wanted = self.state.buffer.setting.most_slots(geometry, self.mapper.memory());
        wanted.min(geometry.fast.slots.into()) as u32
    }

    fn new_bytes(&self, next: &Geometry) -> std::ops::Range<Bytes> {
        self.geometry().size..next.size
    }
}
