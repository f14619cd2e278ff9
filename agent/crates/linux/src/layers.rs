//! Follows the bytes of a filesystem down to a device, through the layers that keep them in order.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;

use anyhow::{Context, Result, bail};
use tierlens_core::units::{Bytes, Sectors};
use tracer_user::Mount;

use super::btrfs;
use super::dm::Control;
use super::sysfs::Block;

/// Bytes of an upper layer, and where the first of them lies below.
#[derive(Clone, Debug, PartialEq)]
pub struct Stretch {
    pub upper: Range<Bytes>,
    pub lower: Bytes,
}

/// What lies on other devices is left out. One byte may have two places, as btrfs can give it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Mapping(Vec<Stretch>);

impl Mapping {
    fn new(mut stretches: Vec<Stretch>) -> Self {
        stretches.sort_by_key(|stretch| stretch.upper.start);
        Self(stretches)
    }

    fn cut(&self, range: Range<Bytes>) -> impl Iterator<Item = Stretch> {
        let from = self.0.partition_point(|it| it.upper.end <= range.start);
        let touched = self.0[from..].iter().take_while(move |it| it.upper.start < range.end);
        touched.map(move |Stretch { upper, lower }| {
            let start = upper.start.max(range.start);
            Stretch {
                upper: start..upper.end.min(range.end),
                lower: *lower + (start - upper.start),
            }
        })
    }

    pub fn places(&self, range: Range<Bytes>) -> impl Iterator<Item = Range<Bytes>> {
        self.cut(range).map(|it| it.lower..it.lower + (it.upper.end - it.upper.start))
    }

    /// A stretch of the layer above this one, as stretches of the layer below.
    fn under(&self, above: Stretch) -> impl Iterator<Item = Stretch> {
        let Stretch { upper, lower } = above;
        self.cut(lower..lower + (upper.end - upper.start)).map(move |it| Stretch {
            upper: upper.start + (it.upper.start - lower)..upper.start + (it.upper.end - lower),
            ..it
        })
    }

    /// From the addresses that the filesystem gives for its files to the bytes of `device`.
    pub fn of_mount(mount: &Mount, device: Block) -> Result<Self> {
        let Some(top) = Block::of_mount(mount).filter(|top| top.size() > Bytes(0)) else {
            bail!(
                "it is on {} ({}), and not on a filesystem with a device of its own",
                mount.point.display(),
                mount.filesystem
            );
        };
        if mount.filesystem != "btrfs" {
            return Self::of_block(top, device);
        }
        let (chunks, below) = (btrfs::chunks(&mount.point)?, Self::of_block(top, device)?);
        Ok(Self::new(chunks.into_iter().flat_map(|chunk| below.under(chunk)).collect()))
    }

    fn of_block(block: Block, device: Block) -> Result<Self> {
        if block == device {
            return Ok(Self(vec![Stretch { upper: Bytes(0)..Bytes(u64::MAX), lower: Bytes(0) }]));
        }
        let (mut stretches, mut known) = (Vec::new(), BTreeMap::new());
        for (next, stretch) in steps_down(block, device)? {
            if let Entry::Vacant(entry) = known.entry(next) {
                entry.insert(Self::of_block(next, device)?);
            }
            stretches.extend(known[&next].under(stretch));
        }
        Ok(Self::new(stretches))
    }
}

/// The stretches of a device that lead towards `device`, each with the next device down.
fn steps_down(block: Block, device: Block) -> Result<Vec<(Block, Stretch)>> {
    let mut beneath = block.beneath();
    beneath.retain(|next| next.rests_on(device));
    let Some(&next) = beneath.first() else { return Ok(Vec::new()) };
    let whole = |lower| Ok(vec![(next, Stretch { upper: Bytes(0)..block.size(), lower })]);
    let path = block.path();
    let refuse = |kind: &str| {
        bail!(
            "{} lies in between, and is {kind}. Only partitions, loop devices, dm-crypt and linear mappings can be followed",
            path.display()
        )
    };
    if block.disk().is_some() {
        return whole(block.sectors("start"));
    }
    if let Some(offset) = block.attribute("loop/offset") {
        return whole(Bytes(offset.parse()?));
    }
    let Some(name) = block.attribute("dm/name") else {
        return refuse(if block.has("md") {
            "an md array"
        } else if block.has("bcache") {
            "bcache"
        } else {
            "of an unknown kind"
        });
    };
    let table = Control::open()?
        .table_by_name(&name)
        .with_context(|| format!("cannot read the table of {name}"))?;
    let (mut start, mut steps) = (Bytes(0), Vec::new());
    for line in table {
        let upper = start..start + line.len.bytes();
        start = upper.end;
        let words: Vec<_> = line.parameters.split(' ').collect();
        let place = match (line.target.as_str(), &words[..]) {
            ("linear", [number, offset]) | ("crypt", [_, _, _, number, offset, ..]) => {
                Block::parse(number).zip(offset.parse().ok())
            }
            ("error" | "zero", _) => continue,
            _ => None,
        };
        let Some((next, offset)) = place else { return refuse(&format!("dm-{}", line.target)) };
        steps.extend(
            beneath
                .contains(&next)
                .then_some((next, Stretch { upper, lower: Sectors(offset).bytes() })),
        );
    }
    Ok(steps)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stretch(start: u64, end: u64, lower: u64) -> Stretch {
        Stretch { upper: Bytes(start)..Bytes(end), lower: Bytes(lower) }
    }

    #[test]
    fn a_range_is_cut_where_the_layers_below_it_are() {
        // The middle of the logical volume is on another device.
        let volume = Mapping::new(vec![stretch(200, 300, 1000), stretch(0, 100, 5000)]);
        let crypt = Mapping::new(volume.under(stretch(0, 280, 20)).collect());
        assert_eq!(crypt, Mapping(vec![stretch(0, 80, 5020), stretch(180, 280, 1000)]));
        let places: Vec<_> = crypt.places(Bytes(70)..Bytes(190)).collect();
        assert_eq!(places, [Bytes(5090)..Bytes(5100), Bytes(1000)..Bytes(1010)]);
        assert_eq!(crypt.places(Bytes(80)..Bytes(180)).count(), 0);
    }
}
