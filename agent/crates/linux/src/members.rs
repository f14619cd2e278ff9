//! Opens, claims and tags the two devices of a volume.

use std::fs::File;
use std::path::Path;

use anyhow::{Result, ensure};
use tierlens_core::Tier;
use uuid::Uuid;

use super::component::kind_of;
use super::device::Device;
use super::in_use::claim;
use super::sysfs::Block;
use tierlens_volume::disk::{Disk, Members, PerTier};
use tierlens_volume::geometry::Geometry;
use tierlens_volume::joined::fast_member;
use tierlens_volume::metadata::Identity;
use tierlens_volume::metadata::Tag;

pub fn open_members(paths: PerTier<&Path>) -> Result<(Members, PerTier<Block>)> {
    let devices = PerTier::try_from_fn(|tier| Device::open(paths[tier], true))?;
    let blocks = PerTier::from_fn(|tier| devices[tier].block);
    ensure!(
        blocks.fast != blocks.slow,
        "{} and {} are the same device: give two",
        devices.fast.name(),
        devices.slow.name()
    );
    Ok((Members { fast: Box::new(devices.fast), slow: Box::new(devices.slow) }, blocks))
}

/// `second` is the SSD that is joining.
pub fn open_joined(
    geometry: &Geometry,
    blocks: PerTier<Block>,
    second: Option<Block>,
    open: impl Fn(Block) -> Result<Box<dyn Disk>>,
) -> Result<Members> {
    let ssd = |number| open(second.filter(|_| number != geometry.ssd).unwrap_or(blocks.fast));
    Ok(Members { fast: fast_member(geometry, ssd)?, slow: open(blocks.slow)? })
}

pub fn claim_both(blocks: PerTier<Block>) -> Result<Vec<File>> {
    claim_all([blocks.fast, blocks.slow])
}

pub fn claim_all(blocks: impl IntoIterator<Item = Block>) -> Result<Vec<File>> {
    let claim_one = |block: Block| {
        let path = block.path();
        ensure!(
            block.attribute("ro").as_deref() != Some("1"),
            "{} is read-only: see `blockdev --setrw`",
            path.display()
        );
        let zoned = block.attribute("queue/zoned").as_deref() == Some("host-managed");
        ensure!(
            !zoned,
            "{} is a host-managed zoned device, which takes no random writes: use another",
            path.display()
        );
        claim(block)
    };
    blocks.into_iter().map(claim_one).collect()
}

/// Notes on each member what kind of device it is. A volume works without, so this only warns.
pub fn tag_members(identity: &Identity, members: &Members, blocks: PerTier<Block>) {
    let activation = Uuid::new_v4().as_u64_pair().1;
    for tier in Tier::BOTH {
        let tag = Tag { tier, kind: kind_of(blocks[tier]), activation };
        if let Err(error) = tag.write(identity, &*members[tier]) {
            log::warn!("{error:#}");
        }
    }
}
