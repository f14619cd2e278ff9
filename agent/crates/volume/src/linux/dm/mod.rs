//! The kernel's device-mapper.

mod fua_probe;
mod ioctl;
mod kernel;
mod lost;
#[cfg(test)]
mod mutation_tests;
mod signals;
mod stepped;
mod support;
mod syntax;

use anyhow::{Context, Result};

use super::Block;
use crate::mapper::MirrorStatus;
pub use ioctl::Control;
pub use kernel::{KernelMapper, is_active};
pub use lost::{other_member, remove_dead_volume};
pub use support::{StackSupport, flushes_every_line, gate_obstacle, host_memory, stack_support};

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
