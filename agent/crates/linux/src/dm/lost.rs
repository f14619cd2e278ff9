//! What device-mapper alone can tell of, and do for, a volume that has lost members.

use std::collections::BTreeSet;

use anyhow::Result;
use uuid::Uuid;

use super::ioctl::{Call, Control, Spec};
use super::kernel::{KernelMapper, remove, uuid_of};
use super::signals::make_sheltered;
use crate::Lock;
use crate::device::Device;
use crate::sysfs::Block;
use tierlens_volume::disk::Disk;

use tierlens_volume::table::Node;

/// The numbers by which the live tables still name the members that are not `known`.
pub fn other_members(volume: Uuid, known: &[Block]) -> Result<Vec<Block>> {
    let (control, mut named) = (Control::open()?, BTreeSet::new());
    for node in [Node::Volume, Node::Segment(0), Node::Helper, Node::Slow, Node::Pair] {
        let uuid = uuid_of(volume, node);
        if control.info(&uuid)?.is_some() {
            // In every target that we use, only a device has a colon.
            let lines = control.table(&uuid)?;
            named.extend(
                lines.iter().flat_map(|line| line.parameters.split(' ')).filter_map(Block::parse),
            );
        }
    }
    named.retain(|block| !known.contains(block) && !block.is_hidden());
    Ok(named.into_iter().collect())
}

/// Removes an active volume of which no member can be read, and whose metadata is so out of reach.
/// Tells whether the volume was such a one.
pub fn remove_dead_volume(lock: &Lock) -> Result<bool> {
    let name = &lock.name;
    let Some(volume) = Block::mapped(name).filter(|block| block.is_live_volume()) else {
        return Ok(false);
    };
    let answers =
        |member: Block| Device::open(&member.node(), false).is_ok_and(|device| device.answers());
    let Some(prefix) = volume.attribute("dm/uuid") else { return Ok(false) };
    if volume.members().into_iter().any(answers) {
        return Ok(false);
    }
    let (control, hidden) = (Control::open()?, KernelMapper::cookie(Node::Helper));
    let helper = format!("{prefix}-move");
    if control.info(&helper)?.is_some_and(|info| info.has_live_table && !info.suspended) {
        // This fails the writes that its mirrors hold, which keep the volume open.
        let len =
            control.table(&helper)?.iter().fold(Default::default(), |sum, line| line.len + sum);
        control
            .load(&helper, &[Spec { len, target: "error".into(), parameters: String::new() }])?;
        make_sheltered(control.resume(&helper, hidden), Call::make)?;
    }
    remove(&control, &prefix, name.as_str(), KernelMapper::cookie(Node::Volume))?;
    let named = |block: Block| block.attribute("dm/uuid").zip(block.attribute("dm/name"));
    let mut below: Vec<_> = Block::all().into_iter().filter_map(named).collect();
    below.retain(|(uuid, _)| uuid.starts_with(&prefix));
    // Each holds the next open. Segments come after the gate.
    let depth = |uuid: &str| {
        ["-move", "-from", "-slow", "-buffer", "-pair", "-homes", "-home"]
            .iter()
            .position(|it| uuid[prefix.len()..].starts_with(it))
    };
    below.sort_by_key(|(uuid, _)| (!uuid.ends_with("-gate"), depth(uuid)));
    below.iter().try_for_each(|(uuid, name)| remove(&control, uuid, name, hidden))?;
    Ok(true)
}
