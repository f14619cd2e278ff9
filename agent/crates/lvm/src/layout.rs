//! Where a logical volume's extents are, in LVM's own units.

use std::collections::BTreeMap;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;

use anyhow::{Context, Result, anyhow, bail, ensure};
use tierlens_core::units::{Bytes, ExtentSize};
use uuid::Uuid;

use super::Choice;
use super::tool::{Row, segments};
use tierlens_linux::{Block, Device};
use tierlens_volume::Disk;

/// Physical extents that follow each other on one physical volume.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Area {
    pub device: String,
    pub extents: Range<u64>,
}

impl Area {
    pub fn extent_count(&self) -> u64 {
        self.extents.end - self.extents.start
    }
}

#[derive(Clone, Debug)]
pub struct Segment {
    /// Its first logical extent.
    pub start: u64,
    pub area: Area,
}

pub struct Layout {
    pub uuid: Uuid,
    pub device: Block,
    /// The size of the group's extents.
    pub unit: ExtentSize,
    pub metadata_size: Bytes,
    /// In ascending order, with no holes.
    pub segments: Vec<Segment>,
    /// The fast physical volume, as LVM names it.
    pub fast: String,
    pub fast_size: Bytes,
    /// What may be allocated, on every physical volume of the group.
    pub free: Vec<Area>,
    /// A volume has the largest sector size of the physical volumes under it. Where theirs differ,
    /// this logical extent must stay on the one that gives the volume its size.
    pub anchor: Option<u64>,
    /// Where the first extent of each physical volume lies on its device.
    data_starts: BTreeMap<String, Bytes>,
}

fn refuse_unless_linear(choice: &Choice, row: &Row) -> Result<()> {
    let has = |field, word| row.text(field).split(',').any(|found| found == word);
    let kind = match () {
        () if has("lv_layout", "thin") => "thin",
        () if has("lv_layout", "raid") || has("lv_layout", "mirror") => "RAID or mirrored",
        () if has("lv_layout", "cache") || has("lv_layout", "writecache") => "cached",
        () if has("lv_role", "origin") => "snapshotted",
        () if has("lv_role", "snapshot") => "a snapshot",
        () if row.text("lv_layout") != "linear" => row.text("lv_layout"),
        () => return Ok(()),
    };
    bail!("{} is {kind}, and only a plain linear volume can be tiered with pvmove", choice.volume)
}

fn sector_size(block: Block) -> Option<Bytes> {
    let disk = block.disk().unwrap_or(block);
    disk.attribute("queue/logical_block_size")?.parse().ok().map(Bytes)
}

/// Reads `/dev/sda:3-7`. The end is no use: during a pvmove it follows from the size of the whole
/// move, and not that of the segment.
fn parse_area(text: &str, extents: u64) -> Option<Area> {
    let (device, range) = text.rsplit_once(':')?;
    // LVM numbers extents with 32 bits, so no sum of them overflows here.
    let first = u64::from(range.split_once('-')?.0.parse::<u32>().ok()?);
    (extents > 0).then(|| Area { device: device.into(), extents: first..first + extents })
}

impl Layout {
    pub fn read(choice: &Choice) -> Result<Self> {
        Self::from_reports(choice, segments)
    }

    /// `segments` gives the rows of a report, as [`super::tool::segments`] does.
    pub(crate) fn from_reports(
        choice: &Choice,
        segments: impl Fn(&str, &str, &[&str]) -> Result<Vec<Row>>,
    ) -> Result<Self> {
        let volume = &choice.volume;
        let fields = "lv_uuid,lv_layout,lv_role,lv_kernel_major,lv_kernel_minor,vg_extent_size,vg_mda_size,seg_start_pe,seg_size_pe,seg_pe_ranges";
        let rows = segments("lvs", fields, &[&volume.to_string()])?;
        let row = rows.first().with_context(|| format!("LVM has no volume {volume}: see `lvs`"))?;
        refuse_unless_linear(choice, row)?;
        let device = Block::parse(&format!(
            "{}:{}",
            row.text("lv_kernel_major"),
            row.text("lv_kernel_minor")
        ));
        let device = device
            .with_context(|| format!("{volume} is not active: run `lvchange -ay {volume}`"))?;
        let unit = Bytes(row.number("vg_extent_size")?).try_into();
        let unit = unit.map_err(|why| {
            anyhow!("the extent size of the group {} won't do: {why}", volume.group)
        })?;
        let lv_segments = rows.iter().map(|row| {
            let area = parse_area(row.text("seg_pe_ranges"), row.extents("seg_size_pe")?)
                .context("LVM reports a segment in an unknown form")?;
            Ok(Segment { start: row.extents("seg_start_pe")?, area })
        });
        let mut lv_segments = lv_segments.collect::<Result<Vec<_>>>()?;
        lv_segments.sort_by_key(|segment| segment.start);
        let end = lv_segments.iter().try_fold(0, |end, segment| {
            (segment.start == end).then(|| end + segment.area.extent_count())
        });
        ensure!(
            end.is_some(),
            "LVM reports segments of {volume} with a hole or an overlap: run `vgck {}`",
            volume.group
        );

        let selection = format!("vg_name={}", volume.group);
        let physical = segments(
            "pvs",
            "pv_name,pv_attr,pv_size,pe_start,pvseg_start,pvseg_size,segtype",
            &["--select", &selection],
        )?;
        let number =
            |path: &std::path::Path| std::fs::metadata(path).map(|metadata| metadata.rdev());
        let wanted = number(&choice.fast)
            .with_context(|| format!("there is no device {}", choice.fast.display()))?;
        let fast = physical
            .iter()
            .find(|row| number(row.text("pv_name").as_ref()).is_ok_and(|found| found == wanted));
        let fast = fast.with_context(|| {
            let (fast, group) = (choice.fast.display(), &volume.group);
            format!(
                "{fast} is no physical volume of {group}: add it with `vgextend {group} {fast}`"
            )
        })?;
        ensure!(
            physical.iter().any(|row| row.text("pv_name") != fast.text("pv_name")),
            "the group {} has only one physical volume, so there is no slow tier",
            volume.group
        );
        let sector = sector_size(device);
        let mut sectors = BTreeMap::new();
        for name in physical.iter().map(|row| row.text("pv_name")) {
            sectors
                .entry(name)
                .or_insert_with(|| number(name.as_ref()).ok().map(Block).and_then(sector_size));
        }
        let sector_of = |name: &str| sectors.get(name).copied().flatten();
        if let (Some(Bytes(fast)), Some(Bytes(own))) = (sector_of(fast.text("pv_name")), sector) {
            ensure!(
                fast <= own,
                "{} has {fast}-byte sectors and {volume} has {own}-byte sectors. A move would change \
                 those under its filesystem, which might then not mount: reformat the fast device \
                 to {own}-byte sectors, or use another",
                choice.fast.display()
            );
        }
        let is_mixed = sectors.values().any(|size| size.is_some() && *size < sector);
        let anchor = lv_segments.iter().find(|segment| sector_of(&segment.area.device) == sector);
        let anchor = anchor.filter(|_| is_mixed).map(|segment| segment.start);
        let free = physical.iter().filter(|row| {
            row.text("segtype") == "free"
                && row.text("pv_attr").starts_with('a')
                && sector_of(row.text("pv_name")) <= sector
        });
        let free = free.map(|row| {
            let start = row.extents("pvseg_start")?;
            Ok(Area {
                device: row.text("pv_name").into(),
                extents: start..start + row.extents("pvseg_size")?,
            })
        });
        Ok(Self {
            uuid: Uuid::from_u128(
                row.text("lv_uuid")
                    .bytes()
                    .fold(0, |sum: u128, byte| sum.wrapping_mul(131) ^ u128::from(byte)),
            ),
            device,
            unit,
            metadata_size: Bytes(row.number("vg_mda_size")?),
            segments: lv_segments,
            fast: fast.text("pv_name").into(),
            fast_size: Bytes(fast.number("pv_size")?),
            free: free.collect::<Result<_>>()?,
            anchor,
            data_starts: physical
                .iter()
                .map(|row| Ok((row.text("pv_name").into(), Bytes(row.number("pe_start")?))))
                .collect::<Result<_>>()?,
        })
    }

    /// Reads the area from its device, only to learn whether it can be read.
    pub fn try_reading(&self, area: &Area) -> Result<()> {
        let unreadable = || format!("part of it cannot be read from {}", area.device);
        let start = *self.data_starts.get(&area.device).with_context(unreadable)?;
        let [from, to] =
            [area.extents.start, area.extents.end].map(|at| start + self.unit.times(at));
        Device::open(area.device.as_ref(), false)?.try_reading(from..to).with_context(unreadable)
    }

    /// In logical extents.
    pub fn extent_count(&self) -> u64 {
        self.segments.last().map_or(0, |last| last.start + last.area.extent_count())
    }

    /// The parts of segments that hold these logical extents.
    pub fn pieces(&self, extents: Range<u64>) -> impl Iterator<Item = Segment> {
        let first = self.segments.partition_point(|segment| {
            segment.start + segment.area.extent_count() <= extents.start
        });
        self.segments[first..].iter().take_while(move |segment| segment.start < extents.end).map(
            move |segment| {
                let (start, end) = (
                    segment.start.max(extents.start),
                    (segment.start + segment.area.extent_count()).min(extents.end),
                );
                let physical = |logical: u64| segment.area.extents.start + logical - segment.start;
                Segment {
                    start,
                    area: Area {
                        device: segment.area.device.clone(),
                        extents: physical(start)..physical(end),
                    },
                }
            },
        )
    }

    /// The place on a slow physical volume that is in line with the nearest slow segment on either
    /// side, if it is free. Going back there keeps files sequential, and lets LVM merge segments.
    pub fn home(&self, extents: Range<u64>) -> Option<Area> {
        let (before, after) = self
            .segments
            .split_at(self.segments.partition_point(|segment| segment.start < extents.start));
        let is_slow = |segment: &&Segment| segment.area.device != self.fast;
        [before.iter().rfind(is_slow), after.iter().find(is_slow)].into_iter().flatten().find_map(
            |neighbour| {
                let start =
                    (neighbour.area.extents.start + extents.start).checked_sub(neighbour.start)?;
                let home = Area {
                    device: neighbour.area.device.clone(),
                    extents: start..start + (extents.end - extents.start),
                };
                let holds = |free: &Area| {
                    free.device == home.device
                        && free.extents.start <= start
                        && home.extents.end <= free.extents.end
                };
                self.free.iter().any(holds).then_some(home)
            },
        )
    }

    /// Takes `area` out of what is free.
    pub fn avoid(&mut self, area: &Area) {
        let parts = |free: Area| {
            let Range { start, end } = free.extents;
            let (low, high) = if free.device == area.device {
                (area.extents.start, area.extents.end)
            } else {
                (end, end)
            };
            [start..end.min(low), start.max(high)..end]
                .map(|extents| Area { device: free.device.clone(), extents })
        };
        self.free = std::mem::take(&mut self.free)
            .into_iter()
            .flat_map(parts)
            .filter(|free| !free.extents.is_empty())
            .collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_extent_goes_home_between_its_neighbours_unless_that_is_avoided() {
        let area = |text: &str| {
            let first = parse_area(text, 1).unwrap();
            let last: u64 = text.rsplit_once('-').unwrap().1.parse().unwrap();
            Area { extents: first.extents.start..last + 1, ..first }
        };
        let mut layout = Layout {
            data_starts: BTreeMap::new(),
            uuid: Uuid::nil(),
            device: Block(0),
            unit: ExtentSize::MIB,
            metadata_size: Bytes::mib(1),
            segments: [(0, "hdd:10-13"), (4, "ssd:0-2"), (7, "hdd:17-19")]
                .map(|(start, text)| Segment { start, area: area(text) })
                .into(),
            fast: "ssd".into(),
            fast_size: Bytes::mib(3),
            free: vec![area("hdd:14-16")],
            anchor: None,
        };
        assert_eq!(
            layout.pieces(3..6).map(|piece| piece.area).collect::<Vec<_>>(),
            [area("hdd:13-13"), area("ssd:0-1")]
        );
        assert_eq!(layout.home(5..7), Some(area("hdd:15-16")));
        layout.avoid(&area("hdd:15-15"));
        assert_eq!((layout.home(5..7), layout.home(6..7)), (None, Some(area("hdd:16-16"))));
    }
}
