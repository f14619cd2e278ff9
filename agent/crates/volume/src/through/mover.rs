//! Makes and drops copies under live I/O.

use std::collections::BTreeSet;

use anyhow::{Error, Result, ensure};
use tierlens_core::Tier;
use tierlens_core::units::Extent;

use super::{WriteThrough, tables};
use crate::mapper::{Suspended, Swap};
use crate::mover::UnreadableExtent;
use crate::stack::Stack;
use crate::table::{Hop, Node, Target};

const FAILED: &str = "a member gave an I/O error (see dmesg)";

impl WriteThrough {
    /// Any error half-way costs all the copies, and nothing else.
    pub(super) fn copy_or_drop(
        &mut self,
        hops: &[Hop],
        cancelled: &dyn Fn() -> bool,
    ) -> Result<bool> {
        let map = &self.state.map;
        let fits = |hop: &Hop| {
            map.get(hop.extent) == Some(hop.from)
                && map.is_free(hop.to)
                && hop.to.tier == hops[0].from.tier.other()
        };
        ensure!(!hops.is_empty() && hops.iter().all(fits), "the batch does not fit the map");
        self.require_resumed()?;
        let is_promotion = hops[0].to.tier == Tier::Fast;
        if is_promotion {
            self.read_sources(hops)?;
            self.mapper.guard_copies()?;
        }
        let moved = if is_promotion {
            self.promote(hops, cancelled)
        } else {
            self.arrive(hops).map(|()| true)
        };
        moved.inspect_err(|error| {
            if !error.is::<Suspended>() {
                self.state.counters.failed += hops.len() as u64;
            }
            self.fault = Some(format!("{error:#}"));
            let _ = self.drop_copies();
        })
    }

    /// A mirror that cannot copy one block fails all reads of its extent.
    fn read_sources(&mut self, hops: &[Hop]) -> Result<()> {
        let geometry = *self.geometry();
        let ranges: Vec<_> = hops
            .iter()
            .map(|hop| geometry.bytes_of(hop.extent..Extent(hop.extent.0 + 1)))
            .collect();
        let mut first = None;
        for (hop, result) in hops.iter().zip(self.members.slow.try_reading_each(&ranges)) {
            if let Err(cause) = result {
                self.state.mark_bad(hop.from);
                self.state.counters.failed += 1;
                let extent = UnreadableExtent::new(*hop, &geometry, self.members.slow.name());
                first.get_or_insert(Error::from(cause).context(extent));
            }
        }
        first.map_or(Ok(()), Err)
    }

    fn promote(&mut self, hops: &[Hop], cancelled: &dyn Fn() -> bool) -> Result<bool> {
        let geometry = *self.geometry();
        let extents: Vec<_> = hops.iter().map(|hop| hop.extent).collect();
        for number in
            hops.iter().map(|hop| tables::home_segment_of(hop.to)).collect::<BTreeSet<_>>()
        {
            self.mapper.load(
                Node::HomeSegment(number),
                &tables::home_segment(&self.state.map, number, hops),
            )?;
        }
        self.mapper.load(
            Node::Helper,
            &tables::helper(&geometry, hops, |[home, _]| Target::Linear(home)),
        )?;
        self.load_segments(&extents, &extents)?;
        self.mapper.load(Node::Helper, &tables::helper(&geometry, hops, Target::Mirror))?;
        let is_copied = loop {
            let mirrors = self.mapper.mirrors()?;
            ensure!(mirrors.each.len() == hops.len() && !mirrors.have_failed(), FAILED);
            let is_copied = mirrors.each.iter().all(|mirror| mirror.copied);
            if is_copied && !self.mapper.is_suspended(Node::Volume)? {
                break true;
            } else if cancelled() {
                break false;
            }
            self.mapper.wait();
        };
        // A write that misses the slot from here on is held until the pair has been released too.
        if is_copied {
            self.arrive(hops)?
        } else {
            self.load_segments(&extents, &[])?
        }
        self.mapper.remove(Node::Helper)?;
        Ok(is_copied)
    }

    /// That is all there is to a demotion.
    fn arrive(&mut self, hops: &[Hop]) -> Result<()> {
        let placements: Vec<_> = hops.iter().map(|hop| (hop.extent, hop.to)).collect();
        self.state.place(&placements)?;
        self.load_segments(&hops.iter().map(|hop| hop.extent).collect::<Vec<_>>(), &[])?;
        self.state.counters.completed += hops.len() as u64;
        Ok(())
    }

    fn load_segments(&mut self, extents: &[Extent], moving: &[Extent]) -> Result<()> {
        for node in Stack::new(*self.geometry(), true).leaves_of(extents) {
            let table = tables::segment(&self.state.map, node, moving);
            loop {
                match self.mapper.load_past_mirrors(node, &table) {
                    // Someone's snapshot is no reason to give up the copies.
                    Err(error) if error.is::<Suspended>() => self.mapper.wait(),
                    swapped => break ensure!(swapped? == Swap::Done, FAILED),
                }
            }
        }
        Ok(())
    }
}
