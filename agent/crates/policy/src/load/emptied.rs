//! The extents that have been discarded whole.

use std::collections::BTreeMap;
use std::ops::Range;

use tierlens_core::DeviceId;
use tierlens_core::units::{Bytes, Extent, ExtentSize};

/// The most parts of extents that are remembered, in the hope that later discards complete them.
const MOST_PARTS: usize = 1 << 16;

/// Disjoint runs of numbers on each device, by their starts.
#[derive(Clone, Debug, Default)]
struct Runs(BTreeMap<(DeviceId, u64), u64>);

impl Runs {
    fn remove(&mut self, device: DeviceId, range: Range<u64>) {
        while let Some((&(_, start), &end)) =
            self.0.range((device, 0)..(device, range.end)).next_back()
            && end > range.start
            && !range.is_empty()
        {
            self.0.remove(&(device, start));
            self.0.extend((end > range.end).then_some(((device, range.end), end)));
            self.0.extend((start < range.start).then_some(((device, start), range.start)));
        }
    }

    /// Gives the run that it has become part of.
    fn add(&mut self, device: DeviceId, mut range: Range<u64>) -> Range<u64> {
        while let Some((&(_, start), &end)) =
            self.0.range((device, 0)..=(device, range.end)).next_back()
            && end >= range.start
        {
            self.0.remove(&(device, start));
            range = start.min(range.start)..end.max(range.end);
        }
        self.0.insert((device, range.start), range.end);
        range
    }
}

/// Those of one cycle, less any that were written again in it.
#[derive(Clone, Debug, Default)]
pub struct Emptied(Runs);

impl Emptied {
    pub fn iter(&self) -> impl Iterator<Item = (DeviceId, Range<Extent>)> {
        self.0.0.iter().map(|((device, start), end)| (*device, Extent(*start)..Extent(*end)))
    }

    /// On the first device that has any. The policy does not tell devices apart.
    pub fn contains(&self, extent: Extent) -> bool {
        let device = self.iter().next().map(|(device, _)| device).unwrap_or_default();

        self.0
            .0
            .range((device, 0)..=(device, extent.0))
            .next_back()
            .is_some_and(|(_, end)| *end > extent.0)
    }
}

impl FromIterator<Extent> for Emptied {
    fn from_iter<I: IntoIterator<Item = Extent>>(extents: I) -> Self {
        let mut runs = Runs::default();
        extents.into_iter().for_each(|it| _ = runs.add(DeviceId::default(), it.0..it.0 + 1));
        Self(runs)
    }
}

/// Joins discards across cycles, since a filesystem that discards as it frees sends small ones.
#[derive(Default)]
pub struct Discards {
    /// Bytes that make up no whole extent yet.
    parts: Runs,
    pub emptied: Emptied,
}

impl Discards {
    pub fn any(&self) -> bool {
        !self.parts.0.is_empty() || !self.emptied.0.0.is_empty()
    }

    pub fn discard(&mut self, device: DeviceId, bytes: Range<Bytes>, size: ExtentSize) {
        if self.parts.0.len() >= MOST_PARTS {
            self.parts.0.clear();
        }
        let (run, unit) = (self.parts.add(device, bytes.start.0..bytes.end.0), size.bytes().0);
        let whole = run.start.div_ceil(unit)..run.end / unit;
        if !whole.is_empty() {
            self.parts.remove(device, whole.start * unit..whole.end * unit);
            self.emptied.0.add(device, whole);
        }
    }

    pub fn write(&mut self, device: DeviceId, bytes: Range<Bytes>, size: ExtentSize) {
        self.parts.remove(device, bytes.start.0..bytes.end.0);
        self.emptied
            .0
            .remove(device, size.extent_at(bytes.start).0..bytes.end.0.div_ceil(size.bytes().0));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_discards_add_up_and_a_write_undoes_them() {
        let (mut discards, device, size) = (Discards::default(), DeviceId(0), ExtentSize::MIB);
        let kib = |start, end| Bytes::kib(start)..Bytes::kib(end);
        let emptied = |it: &Discards| {
            it.emptied.iter().map(|(_, run)| (run.start.0, run.end.0)).collect::<Vec<_>>()
        };
        discards.discard(device, kib(1500, 6000), size);
        assert_eq!(emptied(&discards), [(2, 5)]);
        discards.write(device, kib(3072, 3076), size);
        discards.write(device, kib(5500, 5504), size);
        discards.discard(device, kib(1024, 1500), size);
        discards.discard(device, kib(6000, 6144), size);
        assert_eq!(emptied(&discards), [(1, 3), (4, 5)]);
    }
}
