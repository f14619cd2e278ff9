//! Device-mapper tables as typed values, and the tables of the devices that a move adds.

use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent, Sectors};

use crate::geometry::{Geometry, MARGIN, Slot};

/// One of a volume's device-mapper devices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Node {
    Volume,
    /// The one way by which a flush gets from the volume to the members.
    Gate,
    Segment(u32),
    /// The slow member after a margin, behind the write buffer if there is one.
    Slow,
    /// The fast slots that hold the write buffer.
    Buffer,
    /// Of a write-through volume: mirrors each slot with the home of the extent in it.
    Pair,
    /// Those homes in the order of the slots, and the parts into which that table is cut.
    Homes,
    HomeSegment(u32),
    /// Carries the extents that are moving.
    Helper,
    /// The source legs of the helper's mirrors. Its statistics show which leg serves reads.
    Sources,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Device {
    Member(Tier),
    Node(Node),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub device: Device,
    pub offset: Sectors,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Linear(Place),
    /// Like `Linear`, but passes no flush on.
    Switch(Place),
    /// The slow member from its start, behind [`Node::Buffer`].
    Buffered(Caching),
    /// Copies the first leg to the second, and writes both.
    Mirror([Place; 2]),
    /// A mirror whose legs are alike already, so that it copies nothing.
    Twins([Place; 2]),
    /// Fails reads and writes, and takes no flush.
    Error,
    /// Fails flushes too, where the kernel has dm-flakey. Elsewhere it is `Linear`.
    Failing(Place),
    /// Something that tierlens would not have loaded.
    Foreign,
}

/// How dm-writecache is set up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Caching {
    /// Whether it takes blocks that it does not hold yet.
    pub absorbs: bool,
    /// Whether it writes back all that it holds, or only enough to keep some room.
    pub drains: bool,
    /// Set with `drains` alone when that is to spare the SSD, and not ahead of a resize.
    pub rests: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line {
    pub len: Sectors,
    pub target: Target,
}

/// Lines follow each other from sector 0.
pub type Table = Vec<Line>;

/// One extent's way from a slot to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hop {
    pub extent: Extent,
    pub from: Slot,
    pub to: Slot,
}

pub fn linear(len: Bytes, device: Device, offset: Bytes) -> Line {
    Line {
        len: len.whole_sectors(),
        target: Target::Linear(Place { device, offset: offset.whole_sectors() }),
    }
}

pub fn switch(len: Bytes, device: Device, offset: Bytes) -> Line {
    let place = Place { device, offset: offset.whole_sectors() };
    Line { len: len.whole_sectors(), target: Target::Switch(place) }
}

impl Geometry {
    pub fn place_of(&self, slot: Slot) -> Place {
        Place { device: Device::Member(slot.tier), offset: self.offset_of(slot).whole_sectors() }
    }

    /// Puts a hidden node's lines between a margin of each member. No I/O goes to the margins.
    /// With both members in every table, a swap never changes the block size or drops flushes;
    /// and the volume's own signatures don't show at either end of the hidden device.
    pub fn framed(&self, lines: impl IntoIterator<Item = Line>) -> Table {
        let [first, last] =
            Tier::BOTH.map(|tier| linear(MARGIN, Device::Member(tier), self.slots_end(tier)));
        let old_end = self.joint.map(|_| self.margin_after(Slot { tier: Tier::Fast, index: 0 }));
        let old = old_end.map(|end| linear(MARGIN, Device::Member(Tier::Fast), end));
        [first].into_iter().chain(lines).chain([last]).chain(old).collect()
    }

    /// Where the extent at this position of a batch lies in the helper, and in the sources.
    pub fn batch_offset(&self, position: u64) -> Bytes {
        MARGIN + self.extent_size.times(position)
    }

    fn extent_line(&self, target: Target) -> Line {
        Line { len: self.extent_size.bytes().whole_sectors(), target }
    }

    /// The helper, straight to these slots.
    pub fn linear_helper(&self, slots: impl Iterator<Item = Slot>) -> Table {
        self.helper(slots.map(|slot| Target::Linear(self.place_of(slot))))
    }

    /// `mirror` is [`Target::Mirror`] or [`Target::Twins`].
    pub fn mirroring_helper(&self, hops: &[Hop], mirror: fn([Place; 2]) -> Target) -> Table {
        self.helper((0..).zip(hops).map(|(position, hop)| {
            let offset = self.batch_offset(position).whole_sectors();
            mirror([Place { device: Device::Node(Node::Sources), offset }, self.place_of(hop.to)])
        }))
    }

    /// Mirrors can't write zeroes on request. Nor can the last line, which gets no I/O, so a
    /// volume of one table stops offering that before the mirrors start.
    fn helper(&self, targets: impl Iterator<Item = Target>) -> Table {
        let mut table = self.framed(targets.map(|target| self.extent_line(target)));
        table.push(Line { len: MARGIN.whole_sectors(), target: Target::Error });
        table
    }

    /// It names one member only, so that a flush of the other can't fail the source legs.
    pub fn sources(&self, hops: &[Hop]) -> Table {
        let first = hops[0].from;
        let margin = linear(MARGIN, Device::Member(first.tier), self.margin_after(first));
        let slots =
            hops.iter().map(|hop| self.extent_line(Target::Linear(self.place_of(hop.from))));
        [margin].into_iter().chain(slots).chain([margin]).collect()
    }
}
