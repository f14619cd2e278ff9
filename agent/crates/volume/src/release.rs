//! Clears an SSD that a volume has left, so that it keeps no data and can be used again.

use std::io::ErrorKind;
use std::ops::Range;

use anyhow::Result;
use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use crate::create::{erase, inspected};
use crate::disk::Disk;
use crate::map::Map;

/// Where the fast member has the two ends of an adopted disk.
fn places_of_ends(map: &Map) -> impl Iterator<Item = Range<Bytes>> {
    map.geometry().ends().into_iter().flat_map(|end| map.places(end)).map(|(.., place)| place)
}

fn discard_or_warn(fast: &dyn Disk, range: Range<Bytes>) {
    let Err(error) = (if range.is_empty() { Ok(()) } else { fast.discard(range) }) else { return };
    let name = fast.name();
    let why = match error.kind() {
        ErrorKind::Unsupported => "does not support discard".into(),
        _ => format!("failed to discard ({error})"),
    };
    log::warn!(
        "{name} {why}, so copies of the data that was on it remain there: \
         `blkdiscard --zeroout {name}` overwrites them"
    );
}

fn erase_labels(fast: &dyn Disk) -> Result<()> {
    fast.fill(Bytes(0)..Bytes(8192), 0)?;
    fast.flush()
}

/// Discards the slots that a plain disk no longer needs, and erases the labels. The labels go
/// last, so that an interrupted detach can be run again.
pub fn unlabel(map: &Map, fast: &dyn Disk) -> Result<()> {
    let needed = places_of_ends(map).map(|place| place.end).max().unwrap_or_default();
    let needed = Bytes(needed.0.next_multiple_of(4096));
    discard_or_warn(fast, needed..map.geometry().slots_end(Tier::Fast));
    erase_labels(fast)
}

/// Follows [`unlabel`]. A discard need not leave zeros, so this overwrites the copy of the disk's
/// ends, which may hold keys, and the places where `create` and `adopt` look for data.
pub fn blank(map: &Map, fast: &dyn Disk) -> Result<()> {
    let (geometry, tag) = (map.geometry(), map.geometry().slots_end(Tier::Fast));
    let _ = fast.discard(Bytes(0)..tag);
    let own = [Bytes(0)..geometry.fast.start, tag..tag + Bytes(4096)];
    let ranges = own.into_iter().chain(places_of_ends(map)).chain(inspected(fast.shape().size));
    { ranges }.try_for_each(|range| erase(fast, range))?;
    fast.flush()
}

/// Clears an SSD of which nothing is needed any more. The labels go first.
pub fn retire(fast: &dyn Disk) -> Result<()> {
    let size = fast.shape().size;
    erase_labels(fast)?;
    discard_or_warn(fast, Bytes(0)..size);
    inspected(size).try_for_each(|range| erase(fast, range))?;
    fast.flush()
}
