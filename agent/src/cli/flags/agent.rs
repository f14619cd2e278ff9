//! The flags of `tierlens run`. Most are also keys of the configuration file.

use std::path::PathBuf;

use tierlens_core::units::{Bytes, ExtentSize, Nanos, Rate};
use tierlens_daemon::config::{CycleLength, Listen, Options, Parsed, Sources, Window};
use tierlens_volume::LogicalVolume;

#[derive(Clone, clap::Args)]
pub struct RunFlags {
    /// The configuration file [default: /etc/tierlens/tierlens.toml, if it exists]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Say what would move, and move nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    flags: SettingFlags,
}

impl From<RunFlags> for Sources {
    fn from(flags: RunFlags) -> Self {
        Self { config: flags.config, dry_run: flags.dry_run, flags: flags.flags.into() }
    }
}

#[derive(Clone, clap::Args)]
pub struct SettingFlags {
    /// How often to review the load and plan moves, from 100ms to 1d [default: 1s]
    #[arg(long, value_name = "TIME")]
    cycle: Option<Parsed<CycleLength>>,
    /// The most data to move [default: 128MiB/s]
    #[arg(long, value_name = "RATE")]
    max_rate: Option<Parsed<Rate>>,
    /// The most that moves and the write buffer may write to the SSD in a day [default: a seventh of its
    /// size, and at least 16GiB]
    #[arg(long, value_name = "SIZE")]
    wear_budget: Option<Parsed<Bytes>>,
    /// The most segments for the logical volume [default: 1024 on kernels that flush once for each]
    #[arg(long, value_name = "LINES", help_heading = "LVM")]
    max_lines: Option<u64>,
    /// Move only at these local times, such as 22:00-06:00 or 'Sat 00:00-24:00'. May be repeated
    #[arg(long = "window", value_name = "TIMES")]
    windows: Option<Vec<Parsed<Window>>>,
    /// Where to keep heat and history. Not on the volume [default: /var/lib/tierlens]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// The most history to keep; 0 keeps none [default: 1GiB]
    #[arg(long, value_name = "SIZE")]
    history_size: Option<Parsed<Bytes>>,
    /// Serve Prometheus metrics at this port of 127.0.0.1, or at ADDRESS:PORT
    #[arg(long, value_name = "PORT")]
    metrics: Option<Parsed<Listen>>,

    /// Tier this linear logical volume with pvmove
    #[arg(long, value_name = "VG/LV", help_heading = "LVM")]
    lvm: Option<Parsed<LogicalVolume>>,
    /// The physical volume of its group that is the fast tier
    #[arg(long, value_name = "PV", help_heading = "LVM")]
    fast: Option<PathBuf>,
    /// The most of the fast physical volume to use [default: all that is free]
    #[arg(long, value_name = "SIZE", help_heading = "LVM")]
    fast_size: Option<Parsed<Bytes>>,
    /// The unit that moves, at least the group's extent [default: from the sizes]
    #[arg(long, value_name = "SIZE", help_heading = "LVM")]
    extent_size: Option<Parsed<ExtentSize>>,

    /// Time that the slow device adds to each random request [default: 8ms]
    #[arg(long, value_name = "TIME", help_heading = "Device model")]
    slow_latency: Option<Parsed<Nanos>>,
    /// Transfer rate of the slow device [default: 150MB/s]
    #[arg(long, value_name = "RATE", help_heading = "Device model")]
    slow_rate: Option<Parsed<Rate>>,
    /// Time that the fast device adds to each request [default: 0.1ms]
    #[arg(long, value_name = "TIME", help_heading = "Device model")]
    fast_latency: Option<Parsed<Nanos>>,
    /// Transfer rate of the fast device [default: 500MB/s]
    #[arg(long, value_name = "RATE", help_heading = "Device model")]
    fast_rate: Option<Parsed<Rate>>,
}

impl From<SettingFlags> for Options {
    fn from(flags: SettingFlags) -> Self {
        Self {
            cycle: flags.cycle,
            max_rate: flags.max_rate,
            wear_budget: flags.wear_budget,
            max_lines: flags.max_lines,
            windows: flags.windows,
            state_dir: flags.state_dir,
            history_size: flags.history_size,
            metrics: flags.metrics,
            lvm: flags.lvm,
            fast: flags.fast,
            fast_size: flags.fast_size,
            extent_size: flags.extent_size,
            slow_latency: flags.slow_latency,
            slow_rate: flags.slow_rate,
            fast_latency: flags.fast_latency,
            fast_rate: flags.fast_rate,
            ..Self::default()
        }
    }
}
