//! The devices that make up an active volume, and the tables that show its map to the kernel.
//!
//! Tables are built, and compared, as if their lines went straight to the members.
//! [`Stack::routed`] and [`Stack::direct`] translate to and from what the kernel holds.

use std::ops::Range;

use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent};

use crate::geometry::{Geometry, MARGIN};
use crate::map::Map;
use crate::table::{Caching, Device, Line, Node, Place, Table, Target, linear, switch};

/// A swap rebuilds a whole table, so a volume is a fixed table over segments of this size.
const SEGMENT_EXTENTS: u64 = 1 << 14;
/// Each is a device, which costs memory and time at activation.
const MAX_SEGMENTS: u64 = 256;

#[derive(Clone, Copy)]
pub struct Stack {
    geometry: Geometry,
    /// Without the gate every flush visits every table, and a small volume has no segments. That
    /// is what the first release activates, and all that a kernel without dm-switch allows.
    pub gated: bool,
    /// A volume that grows keeps its segments until it is deactivated.
    segment_extents: u64,
}

impl Stack {
    pub fn new(geometry: Geometry, gated: bool) -> Self {
        let segment_extents = SEGMENT_EXTENTS.max(geometry.extents().div_ceil(MAX_SEGMENTS));
        Self { geometry, gated, segment_extents }
    }

    /// The stack whose top is this live table.
    pub fn under(geometry: Geometry, top: &Table) -> Self {
        let stack =
            Self::new(geometry, top.iter().any(|line| matches!(line.target, Target::Switch(_))));
        if top.is_empty() || geometry.revision == 0 {
            return stack;
        }
        let is_second = |line: &Line| matches!(line.target, Target::Linear(to) | Target::Switch(to) if to.device == Device::Node(Node::Segment(1)));
        let before = &top[..top.iter().position(is_second).unwrap_or(0)];
        let first = before.iter().fold(Bytes(0), |sum, line| sum + line.len.bytes());
        Self {
            segment_extents: geometry.extent_size.extent_at(first).0.max(SEGMENT_EXTENTS),
            ..stack
        }
    }

    pub fn with_gate(self, gated: bool) -> Self {
        Self { gated, ..self }
    }

    fn has_segments(&self) -> bool {
        self.gated || self.geometry.extents() > SEGMENT_EXTENTS
    }

    pub fn segments(&self) -> impl DoubleEndedIterator<Item = Node> + use<> {
        let count = self.geometry.extents().div_ceil(self.segment_extents) as u32;
        (0..if self.has_segments() { count } else { 0 }).map(Node::Segment)
    }

    /// The nodes whose tables follow from the map, from the bottom up.
    pub fn nodes(&self) -> impl Iterator<Item = Node> + use<> {
        self.segments().chain(self.gated.then_some(Node::Gate)).chain([Node::Volume])
    }

    /// Every node that the volume may have in any stack, from the top down.
    pub fn all_nodes(&self) -> impl DoubleEndedIterator<Item = Node> + use<> {
        let mut finest = Self::new(self.geometry, true);
        if self.geometry.revision > 0 {
            finest.segment_extents = SEGMENT_EXTENTS;
        }
        let segments = finest.segments();
        let below = [Node::Helper, Node::Sources, Node::Slow, Node::Buffer];
        [Node::Volume, Node::Gate].into_iter().chain(segments).chain(below)
    }

    /// The node whose table maps this extent to its slot.
    pub fn leaf_of(&self, extent: Extent) -> Node {
        if self.has_segments() {
            Node::Segment((extent.0 / self.segment_extents) as u32)
        } else {
            Node::Volume
        }
    }

    /// The leaves of ascending extents.
    pub fn leaves_of(&self, extents: &[Extent]) -> Vec<Node> {
        let mut leaves: Vec<_> = extents.iter().map(|extent| self.leaf_of(*extent)).collect();
        leaves.dedup();
        leaves
    }

    pub fn extents_of(&self, node: Node) -> Range<Extent> {
        let all = self.geometry.extents();
        let Node::Segment(number) = node else { return Extent(0)..Extent(all) };
        let start = u64::from(number) * self.segment_extents;
        Extent(start)..Extent((start + self.segment_extents).min(all))
    }

    /// The lines of all the tables that map extents, and of those above them.
    pub fn line_count(&self, map: &Map) -> u64 {
        map.run_count() + 4 * (self.segments().count() as u64 + u64::from(self.gated))
    }

    /// The table of one of [`Self::nodes`]. Of the batch `moving`, ascending, the extents in this
    /// node go to the helper.
    pub fn table(&self, map: &Map, node: Node, moving: &[Extent]) -> Table {
        let geometry = &self.geometry;
        match node {
            Node::Gate => {
                let first = Device::Node(Node::Segment(0));
                geometry.framed([switch(geometry.extent_size.bytes(), first, MARGIN)])
            }
            Node::Volume if self.has_segments() => self.top(),
            Node::Volume => self.leaf(map, node, moving),
            _ => geometry.framed(self.leaf(map, node, moving)),
        }
    }

    /// A flush follows only linear lines, so one extent takes the way through the gate.
    fn top(&self) -> Table {
        let through_gate = if self.gated { self.geometry.extent_size.bytes() } else { Bytes(0) };
        let line = if self.gated { switch } else { linear };
        let segments = self.segments().map(|segment| {
            let Range { start, end } = self.geometry.bytes_of(self.extents_of(segment));
            let from = start.max(through_gate);
            line(end - from, Device::Node(segment), MARGIN + (from - start))
        });
        let gate = self.gated.then(|| linear(through_gate, Device::Node(Node::Gate), MARGIN));
        gate.into_iter().chain(segments).collect()
    }

    pub fn leaf(&self, map: &Map, node: Node, moving: &[Extent]) -> Table {
        let geometry = &self.geometry;
        let lines = |extents| {
            map.runs(extents).into_iter().map(|run| {
                let bytes = geometry.bytes_of(run.extents);
                let member = Device::Member(run.first.tier);
                linear(bytes.end - bytes.start, member, geometry.offset_of(run.first))
            })
        };
        let extents = self.extents_of(node);
        let (mut table, mut next) = (Table::new(), extents.start);
        for (position, &extent) in (0..).zip(moving).filter(|(_, it)| extents.contains(it)) {
            table.extend(lines(next..extent));
            let offset = geometry.batch_offset(position);
            table.push(linear(geometry.len_of(extent), Device::Node(Node::Helper), offset));
            next = Extent(extent.0 + 1);
        }
        table.extend(lines(next..extents.end));
        table
    }

    /// The table of [`Node::Slow`]. The margin keeps the member's label from showing on it.
    pub fn slow_table(&self, buffer: Option<Caching>) -> Table {
        let geometry = &self.geometry;
        let margin = switch(MARGIN, Device::Member(Tier::Fast), geometry.slots_end(Tier::Fast));
        let plain =
            linear(geometry.slots_end(Tier::Slow) + MARGIN, Device::Member(Tier::Slow), Bytes(0));
        vec![margin, Line { target: buffer.map_or(plain.target, Target::Buffered), ..plain }]
    }

    /// A table for [`Node::Slow`] that fails every read and write of a slot, and every flush. It
    /// still names both members, by which an active volume's are found, and since it gets flushes
    /// only if one of them has a write cache.
    pub fn fence(&self) -> Table {
        let end = |tier| self.geometry.slots_end(tier).whole_sectors();
        let [before, after] = Tier::BOTH.map(|tier| Line {
            len: MARGIN.whole_sectors(),
            target: Target::Failing(Place { device: Device::Member(tier), offset: end(tier) }),
        });
        vec![before, Line { len: end(Tier::Slow), target: Target::Error }, after]
    }

    /// Behind the gate, all I/O to the slow member passes [`Node::Slow`].
    pub fn routed(&self, mut table: Table) -> Table {
        for place in places(&mut table).filter(|_| self.gated) {
            if place.device == Device::Member(Tier::Slow) {
                place.device = Device::Node(Node::Slow);
                place.offset += MARGIN.whole_sectors();
            }
        }
        table
    }

    /// The inverse of [`Self::routed`]. While a volume gains the gate, its lines go either way.
    /// After that, one that goes around the buffer is not ours.
    pub fn direct(&self, mut table: Table) -> Table {
        for line in &mut table {
            let around = |place: &mut Place| place.device == Device::Member(Tier::Slow);
            if self.gated && places(std::slice::from_mut(line)).any(around) {
                line.target = Target::Foreign;
            }
        }
        for place in places(&mut table) {
            if place.device == Device::Node(Node::Slow) && place.offset.bytes() >= MARGIN {
                place.device = Device::Member(Tier::Slow);
                place.offset = (place.offset.bytes() - MARGIN).whole_sectors();
            }
        }
        table
    }
}

pub(crate) fn places(lines: &mut [Line]) -> impl Iterator<Item = &mut Place> {
    lines.iter_mut().flat_map(|line| match &mut line.target {
        Target::Linear(place) | Target::Switch(place) => std::slice::from_mut(place),
        Target::Mirror(legs) | Target::Twins(legs) => legs,
        Target::Buffered(_) | Target::Error | Target::Failing(_) | Target::Foreign => &mut [],
    })
}
