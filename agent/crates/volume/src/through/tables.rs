//! The tables of a write-through volume.
//!
//! ```text
//! volume     its first block goes straight to the HDD, and takes the flushes there
//!   segments   each extent to the HDD, or to its slot in the pair
//!     pair       a mirror of the SSD's slots and of the homes
//!       homes      for each slot, its extent's place on the HDD
//! ```

use std::ops::Range;

use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent};

use crate::geometry::{BLOCK, Geometry, MARGIN, Slot};
use crate::map::Map;
use crate::stack::Stack;
use crate::table::{Device, Hop, Line, Node, Place, Table, Target, linear, switch};

/// The slots in one part of the homes.
const HOME_SLOTS: u32 = 1 << 14;
const HDD: Device = Device::Member(Tier::Slow);

/// Both ends of a hidden device get no I/O. They lead to an odd place, where no signature shows.
fn framed(lines: impl IntoIterator<Item = Line>) -> Table {
    let margin = linear(MARGIN, HDD, MARGIN + BLOCK);
    [margin].into_iter().chain(lines).chain([margin]).collect()
}

fn inside(node: Node, offset: Bytes) -> Place {
    Place { device: Device::Node(node), offset: (MARGIN + offset).whole_sectors() }
}

fn line(len: Bytes, target: Target) -> Line {
    Line { len: len.whole_sectors(), target }
}

/// The whole disk and nothing else. With dm-switch it has the limits of the table that has copies,
/// so that devices on top can't tell the two apart.
pub fn plain(size: Bytes, has_switch: bool) -> Table {
    if has_switch {
        vec![linear(BLOCK, HDD, Bytes(0)), switch(size - BLOCK, HDD, BLOCK)]
    } else {
        vec![linear(size, HDD, Bytes(0))]
    }
}

pub fn top(geometry: &Geometry) -> Table {
    let stack = Stack::new(*geometry, true);
    let segments = stack.segments().map(|segment| {
        let Range { start, end } = geometry.bytes_of(stack.extents_of(segment));
        line(end - start.max(BLOCK), Target::Switch(inside(segment, BLOCK - start)))
    });
    let rest = geometry.slow.size - geometry.size;
    let rest = (rest > Bytes(0)).then(|| switch(rest, HDD, geometry.size));
    [linear(BLOCK, HDD, Bytes(0))].into_iter().chain(segments).chain(rest).collect()
}

/// Of the batch `moving`, ascending, the extents in this segment go to the helper.
pub fn segment(map: &Map, node: Node, moving: &[Extent]) -> Table {
    let geometry = map.geometry();
    let mut table = Stack::new(*geometry, true).leaf(map, node, moving);
    for line in &mut table {
        if let Target::Linear(Place { device: Device::Member(Tier::Fast), offset }) = line.target {
            line.target = Target::Linear(inside(Node::Pair, offset.bytes() - geometry.fast.start));
        }
    }
    // The pair takes no non-blocking requests. Naming it from the start keeps the volume from offering them.
    let mut table = framed(table);
    table.pop();
    table.push(linear(MARGIN, Device::Node(Node::Pair), Bytes(0)));
    table
}

/// The copies that a live segment reads from.
pub fn copies_in(geometry: &Geometry, node: Node, table: &Table) -> Vec<(Extent, Slot)> {
    let (size, mut copies) = (geometry.extent_size, Vec::new());
    let mut extent = Stack::new(*geometry, true).extents_of(node).start.0;
    for line in table.iter().take(table.len().saturating_sub(1)).skip(1) {
        let count = size.extent_at(line.len.bytes()).0;
        if let Target::Linear(Place { device: Device::Node(Node::Pair), offset }) = line.target {
            let first = size.extent_at(offset.bytes() - MARGIN).0;
            let slot = |n| Slot { tier: Tier::Fast, index: (first + n) as u32 };
            copies.extend((0..count).map(|n| (Extent(extent + n), slot(n))));
        }
        extent += count;
    }
    copies
}

pub fn pair(geometry: &Geometry) -> Table {
    let slots = geometry.place_of(Slot { tier: Tier::Fast, index: 0 });
    let len = geometry.extent_size.times(geometry.fast.slots.into());
    framed([line(len, Target::Twins([slots, inside(Node::Homes, Bytes(0))]))])
}

pub fn home_segments(geometry: &Geometry) -> Range<u32> {
    0..geometry.fast.slots.div_ceil(HOME_SLOTS)
}

pub fn home_segment_of(slot: Slot) -> u32 {
    slot.index / HOME_SLOTS
}

fn slots_of(geometry: &Geometry, number: u32) -> Range<u32> {
    number * HOME_SLOTS..geometry.fast.slots.min((number + 1) * HOME_SLOTS)
}

pub fn homes(geometry: &Geometry) -> Table {
    framed(home_segments(geometry).map(|number| {
        let len = geometry.extent_size.times(slots_of(geometry, number).len() as u64);
        line(len, Target::Linear(inside(Node::HomeSegment(number), Bytes(0))))
    }))
}

/// An empty slot leads to itself, where a stray write could do no harm.
pub fn home_segment(map: &Map, number: u32, arriving: &[Hop]) -> Table {
    let (geometry, mut lines) = (map.geometry(), Table::new());
    let len = geometry.extent_size.bytes().whole_sectors();
    for slot in slots_of(geometry, number).map(|index| Slot { tier: Tier::Fast, index }) {
        let extent =
            map.occupant(slot).or_else(|| Some(arriving.iter().find(|hop| hop.to == slot)?.extent));
        let place = geometry.place_of(extent.and_then(|it| geometry.home(it)).unwrap_or(slot));
        match lines.last_mut() {
            Some(Line { len: so_far, target: Target::Linear(last) })
                if last.device == place.device && last.offset + *so_far == place.offset =>
            {
                *so_far += len
            }
            _ => lines.push(Line { len, target: Target::Linear(place) }),
        }
    }
    framed(lines)
}

/// `target` gets the home and the slot of each extent.
pub fn helper(geometry: &Geometry, hops: &[Hop], target: fn([Place; 2]) -> Target) -> Table {
    let legs = |hop: &Hop| [hop.from, hop.to].map(|slot| geometry.place_of(slot));
    framed(hops.iter().map(|hop| line(geometry.extent_size.bytes(), target(legs(hop)))))
}
