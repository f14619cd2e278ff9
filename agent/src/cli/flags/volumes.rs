//! How a volume and its members are named.

use std::path::PathBuf;

use tierlens_core::units::ExtentSize;
use tierlens_linux::{Layout, Target};
use tierlens_volume::{BufferSetting, Name};

/// A volume, as the user names it.
#[derive(Clone, clap::Args)]
pub struct TargetFlags {
    /// The volume's name
    #[arg(value_name = "VOL")]
    name: Name,
    /// Use this fast member instead of searching for it
    #[arg(long, value_name = "DEV")]
    fast: Option<PathBuf>,
    /// Use this slow member instead of searching for it
    #[arg(long, value_name = "DEV")]
    slow: Option<PathBuf>,
    /// Take the named devices even if they are part of a RAID array, DRBD or multipath device
    #[arg(long)]
    allow_component: bool,
}

impl From<TargetFlags> for Target {
    fn from(flags: TargetFlags) -> Self {
        let TargetFlags { name, fast, slow, allow_component } = flags;
        Self { fast, slow, allow_component, ..Self::named(name) }
    }
}

/// What a new volume is made of.
#[derive(Clone, clap::Args)]
pub struct LayoutFlags {
    /// The volume's name. It appears as /dev/mapper/VOL
    #[arg(value_name = "VOL")]
    name: Name,
    /// The SSD: a disk, a partition or a logical volume
    #[arg(long, value_name = "DEV")]
    fast: PathBuf,
    /// The HDD: a disk, a partition or a logical volume
    #[arg(long, value_name = "DEV")]
    slow: PathBuf,
    /// The unit that moves between tiers, a power of two from 64KiB [default: from the devices' sizes]
    #[arg(long, value_name = "SIZE")]
    extent_size: Option<ExtentSize>,
    /// The part of the SSD that absorbs writes to the HDD: a size, 0 for none, or auto
    #[arg(long, value_name = "SIZE|auto", default_value = "auto")]
    write_buffer: BufferSetting,
    /// Destroy the data on the devices that would be refused for holding some
    #[arg(long)]
    force: bool,
    /// Take the devices even if they are part of a RAID array, DRBD or multipath device
    #[arg(long)]
    allow_component: bool,
}

impl From<LayoutFlags> for Layout {
    fn from(flags: LayoutFlags) -> Self {
        Self {
            name: flags.name,
            fast: flags.fast,
            slow: flags.slow,
            extent_size: flags.extent_size,
            write_buffer: flags.write_buffer,
            force: flags.force,
            allow_component: flags.allow_component,
        }
    }
}
