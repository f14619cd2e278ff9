//! What this kernel can do for a volume. It is asked, since versions say nothing of backports.

use std::sync::LazyLock;

use tierlens_core::units::Bytes;

use super::fua_probe::buffer_honours_fua;
use super::ioctl::Control;

/// The first dm-writecache that flushes the device behind it, and has `pause_writeback`.
const LEAST_WRITECACHE: [u32; 3] = [1, 6, 0];

/// For each part, why a volume must do without.
pub struct StackSupport {
    pub gate: Result<(), String>,
    pub buffer: Result<(), String>,
}

pub fn stack_support() -> StackSupport {
    let [gate, buffer] = [gate_obstacle(), buffer_obstacle()].map(|why| why.map_or(Ok(()), Err));
    StackSupport { gate, buffer }
}

fn version_of(target: &str) -> Result<[u32; 3], String> {
    Control::open().map_err(|error| error.to_string())?.find_target(target).map_err(|_| {
        let option = target.to_uppercase();
        format!("the kernel lacks dm-{target}: run `modprobe dm-{target}`, or use a kernel with CONFIG_DM_{option}")
    })
}

pub fn gate_obstacle() -> Option<String> {
    static OBSTACLE: LazyLock<Option<String>> = LazyLock::new(|| version_of("switch").err());
    OBSTACLE.clone()
}

/// It is the only target that can fail a flush.
pub fn has_flakey() -> bool {
    static HAS: LazyLock<bool> = LazyLock::new(|| version_of("flakey").is_ok());
    *HAS
}

pub fn buffer_obstacle() -> Option<String> {
    static OBSTACLE: LazyLock<Option<String>> = LazyLock::new(|| {
        match version_of("writecache") {
        Err(missing) => Some(missing),
        Ok(version) if version < LEAST_WRITECACHE => {
            Some("this kernel's dm-writecache is too old: use Linux 5.15 or later".into())
        }
        Ok(_) => match buffer_honours_fua() {
            Ok(true) => None,
            Ok(false) => Some(
                "this kernel's dm-writecache ignores FUA, and so loses fsynced data in a power cut: \
                 use a kernel with the fix of November 2026 (commit c0df022cb0fa)"
                    .into(),
            ),
            Err(error) => Some(format!("cannot tell whether dm-writecache honours FUA: {error:#}")),
        },
    }
    });
    gate_obstacle().or_else(|| OBSTACLE.clone())
}

/// Whether each flush is sent once for every line of a table, rather than once for each device.
/// Kernels that do better have this field.
pub fn flushes_every_line() -> bool {
    let has_field = |module| {
        let types = std::fs::read(format!("/sys/kernel/btf/{module}")).ok()?;
        Some(memchr::memmem::find(&types, b"\0flush_bypasses_map\0").is_some())
    };
    // A module's strings leave out those that the kernel proper already has.
    !["dm_mod", "vmlinux"].into_iter().any(|module| has_field(module) == Some(true))
}

pub fn host_memory() -> Bytes {
    let info = rustix::system::sysinfo();
    Bytes(info.totalram.saturating_mul(info.mem_unit.into()))
}
