//! Tells whether a device is a component of another: a leg of a RAID array or of DRBD, or one path
//! of a multipath device.
//!
//! A component can show all the content of the whole, our label included. A write to it bypasses
//! the whole, which later serves the old data. So no component is a member, whether or not the
//! whole is running, and nor is a partition or a mapping of one.

use std::fs;

use anyhow::{Result, bail, ensure};
use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use super::blkid::Signature;
use super::device::Device;
use super::sysfs::Block;
use tierlens_volume::disk::Disk;
use tierlens_volume::metadata::{DeviceKind, Identity, Tag};

fn own_kind(block: Block) -> DeviceKind {
    match block.attribute("dm/uuid") {
        // Only the multipath target makes a mapped device with a request queue.
        Some(uuid) if uuid.starts_with("mpath-") || block.has("mq") => DeviceKind::Multipath,
        Some(uuid) if uuid.starts_with("DMRAID-") => DeviceKind::Raid,
        Some(_) => DeviceKind::Mapped,
        None if block.has("partition") => DeviceKind::Partition,
        None if block.has("md") => DeviceKind::Raid,
        None if block.node().to_string_lossy().starts_with("/dev/drbd") => DeviceKind::Drbd,
        None => DeviceKind::Disk,
    }
}

/// A partition of a redundant device counts as that device, since its legs show the partition too.
pub fn kind_of(block: Block) -> DeviceKind {
    let by_kpartx = block.attribute("dm/uuid").is_some_and(|uuid| uuid.starts_with("part"));
    let disk = block.disk().or_else(|| block.under().pop().filter(|_| by_kpartx));
    disk.map(own_kind).filter(|kind| kind.is_redundant()).unwrap_or_else(|| own_kind(block))
}

/// The device and those beneath it, down to one whose components are rightly its own.
fn stack(block: Block) -> Vec<Block> {
    let is_bottom = own_kind(block).is_redundant() || block.is_live_volume();
    let beneath = if is_bottom { Vec::new() } else { block.beneath() };
    [block].into_iter().chain(beneath.into_iter().flat_map(stack)).collect()
}

/// What the kernel and udev know, which needs no blkid.
fn known_whole(block: Block) -> Option<String> {
    if let Some(whole) = block.holders().into_iter().find(|next| own_kind(*next).is_redundant()) {
        let kind = own_kind(whole).description();
        return Some(format!("part of {kind}, {}", whole.path().display()));
    }
    let properties = fs::read_to_string(format!("/run/udev/data/b{}", block.number()));
    if properties.is_ok_and(|text| text.lines().any(|line| line == "E:DM_MULTIPATH_DEVICE_PATH=1"))
    {
        return Some("one path of a multipath device, says udev".into());
    }
    let twin = other_path(block)?.path();
    Some(format!("one path of a multipath device, and {} is another", twin.display()))
}

/// Whether the device is a component on other evidence than a signature of its own.
pub fn is_known_component(block: Block) -> bool {
    known_whole(block).is_some()
        || stack(block)[1..].iter().any(|layer| refuse_component(*layer, || true).is_err())
}

/// Some enclosures give all their disks one WWID, so the size and the first sectors must agree too.
fn other_path(block: Block) -> Option<Block> {
    let name = |block: Block| {
        let wwid = block.attribute("wwid").or_else(|| block.attribute("device/wwid"))?;
        let is_usable = !wwid.is_empty() && block.attribute("hidden").as_deref() != Some("1");
        is_usable.then(|| (wwid, block.attribute("size")))
    };
    let start = |block: Block| {
        let device: &dyn Disk = &Device::open(&block.node(), false).ok()?;
        device.read(Bytes(0)..Bytes::kib(8)).ok()
    };
    let own = name(block)?;
    Block::all().into_iter().find(|other| {
        *other != block
            && name(*other).as_ref() == Some(&own)
            && start(*other).is_none_or(|theirs| Some(theirs) == start(block))
    })
}

/// The type of the device's signature, if it is one that udev's rules take for a leg's. blkid also
/// counts a physical volume of LVM as RAID, but that is content like a filesystem.
fn leg_signature(block: Block) -> Result<Option<String>> {
    let signature = Signature::of_component(&block.node())?;
    let kind =
        signature.get("TYPE").filter(|kind| kind.ends_with("_raid_member") || *kind == "drbd");
    Ok(kind.map(str::to_owned))
}

/// A signature at the end of a disk may be that of its last partition or logical volume.
fn belongs_to_neighbour(lower: Block, kind: &str, stack: &[Block]) -> bool {
    let mut parts = lower.partitions().into_iter().chain(lower.holders());
    parts.any(|part| {
        !stack.contains(&part)
            && !part.is_suspended()
            && leg_signature(part).is_ok_and(|found| found.as_deref() == Some(kind))
    })
}

/// Refuses a component. Where blkid can't answer, it refuses unless the device `is_vouched_for`.
pub fn refuse_component(block: Block, is_vouched_for: impl Fn() -> bool) -> Result<()> {
    let (path, stack) = (block.path(), stack(block));
    let path = path.display();
    for &layer in &stack {
        let whole = match (known_whole(layer), leg_signature(layer)) {
            (Some(whole), _) => whole,
            (None, Ok(Some(kind)))
                if layer == block || !belongs_to_neighbour(layer, &kind, &stack) =>
            {
                format!("part of a RAID array or DRBD device (its signature is {kind})")
            }
            (None, Err(error)) if !is_vouched_for() => bail!(
                "cannot tell whether {path} is part of a RAID array, since {error:#}: install \
                 util-linux, or if you are sure, name the device and add --allow-component"
            ),
            (None, _) => continue,
        };
        let subject = if layer == block {
            path.to_string()
        } else {
            format!("{path} lies on {}, which", layer.path().display())
        };
        bail!(
            "{subject} is {whole}: start that device if need be, and use it instead. If it is gone \
             for good, erase its signature with wipefs, or name {path} and add --allow-component"
        );
    }
    Ok(())
}

/// Refuses a component that shows a volume's label. With no blkid, the size vouches for it: a leg
/// also holds its array's metadata, and so is larger than the member was.
pub fn refuse_component_of(identity: &Identity, tier: Tier, device: &Device) -> Result<()> {
    refuse_component(device.block, || device.shape().size == identity.geometry.span(tier).size)
}

/// Refuses a device that was part of something redundant at the last activation and is bare now.
/// It is a leg or a path that shows no sign of it, or else a copy, and only the user knows which.
pub fn refuse_changed_kind(identity: &Identity, tier: Tier, device: &Device) -> Result<()> {
    let Some(Tag { kind, .. }) = Tag::read(identity, tier, device) else { return Ok(()) };
    ensure!(
        !kind.is_redundant() || stack(device.block).into_iter().any(|next| own_kind(next) == kind),
        "the {tier} member of {} was {}, and {} is {}: start that device, or if this is a copy \
         that replaces it, name it with --{tier}",
        identity.name,
        kind.description(),
        device.block.path().display(),
        kind_of(device.block).description()
    );
    Ok(())
}
