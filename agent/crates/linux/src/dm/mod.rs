//! The kernel's device-mapper.

mod fua_probe;
mod guard;
mod ioctl;
mod kernel;
mod lost;
#[cfg(test)]
mod mutation_tests;
mod signals;
mod stepped;
mod support;
mod syntax;
mod unwritten;

use anyhow::{Context, Result};

use super::Block;
pub use guard::guard;
pub use ioctl::Control;
pub use kernel::{KernelMapper, is_active};
pub use lost::{other_members, remove_dead_volume};
pub use support::{StackSupport, flushes_every_line, gate_obstacle, host_memory, stack_support};
use tierlens_volume::mapper::{MirrorStatus, Mirrors};

/// Checks that device-mapper is there, with the targets that volumes and moves need.
pub fn check_targets() -> Result<()> {
    let control = Control::open()?;
    for target in ["linear", "mirror"] {
        control.find_target(target).with_context(|| {
            format!("the kernel lacks device-mapper's {target} target: run `modprobe dm-mirror`, or use a kernel with CONFIG_DM_MIRROR")
        })?;
    }
    Ok(())
}

/// `None` when there is no such device.
fn mirrors(control: &Control, uuid: &str) -> Result<Option<Mirrors>> {
    let Some(before) = control.info(uuid)? else { return Ok(None) };
    let lines = control.status(uuid).context("cannot read the status of the move")?;
    let each = lines.iter().filter(|line| line.target == "mirror").map(|line| {
        syntax::mirror_status(&line.parameters)
            .with_context(|| format!("unknown mirror status: {}", line.parameters))
    });
    let each: Vec<_> = each.collect::<Result<_>>()?;
    // A later count could include a copy that ended after the lines were read, unless all had.
    let now =
        if each.iter().all(|mirror| mirror.copied) { control.info(uuid)? } else { Some(before) };
    Ok(now.map(|info| Mirrors { each, events: info.events }))
}

fn uuid_of(device: Block) -> Result<String> {
    device.attribute("dm/uuid").with_context(|| format!("the device {} is gone", device.number()))
}

/// The live table of someone else's device, only to see whether it has changed.
pub fn table_text(device: Block) -> Result<String> {
    Ok(format!("{:?}", Control::open()?.table(&uuid_of(device)?)?))
}

/// The status of someone else's device that is one mirror, without `handle_errors`.
pub fn mirror_of(device: Block) -> Result<MirrorStatus> {
    let (control, uuid) = (Control::open()?, uuid_of(device)?);
    let status = match &control.status(&uuid)?[..] {
        [line] if line.target == "mirror" => syntax::mirror_status(&line.parameters),
        _ => None,
    };
    let mut status = status.context("the device is not the mirror that was expected")?;
    // A failed flush wipes the marks, but announces the end of the copy a second time.
    status.failed[1] |= control.info(&uuid)?.is_some_and(|info| info.events > 1);
    Ok(status)
}
