//! A model of dm-writecache: which bytes of the slow tier are dirty on the fast device.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use tierlens_core::units::Bytes;
use tierlens_policy::load::DeviceModel;

/// Write-back starts at this share of the buffer's size.
const HIGH_WATER: f64 = 0.9;

/// A byte of any device: the device's number, then 64 bits of offset.
pub type Position = u128;

pub struct Buffer {
    model: DeviceModel,
    /// Each dirty run by its start, with its end and the number of the write that made it.
    runs: BTreeMap<Position, (Position, u64)>,
    by_age: BTreeSet<(u64, Position)>,
    writes: u64,
    pub dirty: Bytes,
}

impl Buffer {
    pub fn new(model: DeviceModel) -> Self {
        Self { model, runs: BTreeMap::new(), by_age: BTreeSet::new(), writes: 0, dirty: Bytes(0) }
    }

    /// The dirty parts of `range`, the last first.
    pub fn parts(&self, range: Range<Position>) -> impl Iterator<Item = Range<Position>> {
        let runs = self.runs.range(..range.end).rev();
        runs.take_while(move |(_, (end, _))| *end > range.start)
            .map(move |(start, (end, _))| range.start.max(*start)..range.end.min(*end))
    }

    fn insert(&mut self, range: Range<Position>, age: u64) {
        if !range.is_empty() {
            self.runs.insert(range.start, (range.end, age));
            self.by_age.insert((age, range.start));
            self.dirty += length(&range);
        }
    }

    fn remove(&mut self, start: Position) -> Option<(Position, u64)> {
        let (end, age) = self.runs.remove(&start)?;
        self.by_age.remove(&(age, start));
        self.dirty = self.dirty - length(&(start..end));
        Some((end, age))
    }

    pub fn write(&mut self, range: Range<Position>) {
        while let Some((&start, &(end, age))) = self.runs.range(..range.end).next_back()
            && end > range.start
        {
            self.remove(start);
            self.insert(start..range.start, age);
            self.insert(range.end..end, age);
        }
        self.writes += 1;
        self.insert(range, self.writes);
    }

    /// Writes back the run at `start` and those that follow it without a gap, in one request.
    /// Gives the time of both devices.
    fn write_back(&mut self, start: Position) -> f64 {
        let mut end = start;
        while let Some((next, _)) = self.remove(end) {
            end = next;
        }
        let bytes = length(&(start..end));
        self.model.slow_time(1, bytes) + self.model.fast_time(1, bytes)
    }

    /// Writes back the oldest data until a buffer of `size` is below its high-water mark.
    pub fn make_room(&mut self, size: Bytes) -> f64 {
        let mut seconds = 0.0;
        while self.dirty.0 as f64 > HIGH_WATER * size.0 as f64
            && let Some(&(_, start)) = self.by_age.first()
        {
            seconds += self.write_back(start);
        }
        seconds
    }

    /// Writes back in ascending order, until nothing is dirty or `limit` seconds are used.
    pub fn drain(&mut self, limit: f64) -> f64 {
        let mut seconds = 0.0;
        while seconds < limit
            && let Some(&start) = self.runs.keys().next()
        {
            seconds += self.write_back(start);
        }
        seconds
    }
}

pub fn length(range: &Range<Position>) -> Bytes {
    Bytes(u64::try_from(range.end - range.start).unwrap_or(u64::MAX))
}
