//! The kernel's device-mapper.

mod ioctl;
mod kernel;
mod signals;
mod syntax;

use anyhow::{Context, Result};

use crate::volume::LineBudget;
pub use ioctl::Control;
pub use kernel::KernelMapper;

/// Starts the device-mapper UUID of each of our devices.
pub const UUID_PREFIX: &str = "TIERLENS-";

/// The lines that the agent allows a volume where [`flushes_every_line`].
pub const DEFAULT_LINE_BUDGET: LineBudget = LineBudget(1024);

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

/// Whether each flush is sent once for every line of a table, rather than once for each device.
/// Kernels that do better have this field, whatever their version number.
pub fn flushes_every_line() -> bool {
    let has_field = |module| {
        let types = std::fs::read(format!("/sys/kernel/btf/{module}")).ok()?;
        Some(memchr::memmem::find(&types, b"\0flush_bypasses_map\0").is_some())
    };
    // A module's strings leave out those that the kernel proper already has.
    !["dm_mod", "vmlinux"].into_iter().any(|module| has_field(module) == Some(true))
}
