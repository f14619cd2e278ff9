//! One flat table of a volume, for a rescue system that has only dmsetup.

use std::fmt::Write;
use std::ops::Range;

use anyhow::{Context, Result};
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent};

use crate::Volume;
use crate::buffer::Dirty;
use crate::disk::PerTier;
use crate::map::Map;
use crate::metadata::Unreadable;

impl Volume {
    pub fn rescue_table(&self) -> Result<String> {
        self.require_members().context("add --allow-missing for a table of what is left")?;
        self.require_one_ssd().context("add --allow-missing for a table over both SSDs")?;
        self.require_ready()?;
        self.flush_buffer()?;
        let dirty = self.read_buffer(Unreadable::Refuse).context(
            "add --allow-missing for a table that goes around what can't be read of the buffer",
        )?;
        let (map, devices) =
            (&self.state.map, PerTier::from_fn(|tier| Some(self.members[tier].name())));
        Ok(rescue_table(map, &dirty.runs, map.all(), devices, None))
    }
}

/// These extents as lines of a table for `dmsetup create`. What is `dirty` is mapped to its place
/// in the buffer, and what a missing member held gives I/O errors. `second` is the SSD that is joining.
pub fn rescue_table(
    map: &Map,
    dirty: &[Dirty],
    extents: Range<Extent>,
    devices: PerTier<Option<&str>>,
    second: Option<&str>,
) -> String {
    let mut text = String::new();
    for run in map.runs(extents) {
        let (bytes, first) =
            (map.geometry().bytes_of(run.extents), map.geometry().offset_of(run.first));
        let (mut next, end) = (first, first + (bytes.end - bytes.start));
        // Maps the member's bytes from `next` up to `until`.
        let mut line = |next: Bytes, until: Bytes, tier: Tier, offset: Bytes| {
            let on_second = map.geometry().on_second(offset).filter(|_| tier == Tier::Fast);
            let (device, offset) =
                on_second.map_or((devices[tier], offset), |offset| (second, offset));
            let [start, len, offset] = [bytes.start + (next - first), until - next, offset]
                .map(|bytes| bytes.whole_sectors().0);
            let _ = match device.map(|name| name.replace('\\', "\\\\").replace(' ', "\\ ")) {
                _ if len == 0 => Ok(()),
                Some(device) => writeln!(text, "{start} {len} linear {device} {offset}"),
                None => writeln!(text, "{start} {len} error"),
            };
        };
        let dirty = if run.first.tier == Tier::Slow { dirty } else { &[] };
        let dirty = &dirty[dirty.partition_point(|it| it.home.end <= first)..];
        for Dirty { home, copy } in dirty.iter().take_while(|it| it.home.start < end) {
            let (from, until) = (home.start.max(first), home.end.min(end));
            line(next, from, Tier::Slow, next);
            line(from, until, Tier::Fast, *copy + (from - home.start));
            next = until;
        }
        line(next, end, run.first.tier, next);
    }
    text
}
