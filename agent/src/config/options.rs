//! The options of `tierlens run`, each both a flag and a key of the file.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use serde::Deserialize;
use toml::Spanned;

use super::Window;
use super::parsed::Parsed;
use crate::lvm::LogicalVolume;
use crate::policy::Tier;
use crate::units::{Bytes, ExtentSize, Nanos, Rate};
use crate::volume::{ByteRange, Name};

#[derive(Clone, Debug, Default, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// How often to review the load and plan moves, from 100ms to 1d [default: 60s]
    #[arg(long, value_name = "TIME")]
    pub(super) cycle: Option<Parsed<CycleLength>>,
    /// The most data to move [default: 50MiB/s]
    #[arg(long, value_name = "RATE")]
    pub(super) max_rate: Option<Parsed<Rate>>,
    /// The most lines for the volume's tables [default: 1024 on kernels that flush once per line]
    #[arg(long, value_name = "LINES")]
    pub(super) max_lines: Option<u64>,
    /// Move only at these local times, such as 22:00-06:00 or 'Sat 00:00-24:00'. May be repeated
    #[arg(long = "window", value_name = "TIMES")]
    pub(super) windows: Option<Vec<Parsed<Window>>>,
    /// Where to keep heat and history. Not on the volume [default: /var/lib/tierlens]
    #[arg(long, value_name = "DIR")]
    pub state_dir: Option<PathBuf>,
    /// The most history to keep; 0 keeps none [default: 1GiB]
    #[arg(long, value_name = "SIZE")]
    pub(super) history_size: Option<Parsed<Bytes>>,
    /// Serve Prometheus metrics at this port of 127.0.0.1, or at ADDRESS:PORT
    #[arg(long, value_name = "PORT")]
    pub(super) metrics: Option<Parsed<Listen>>,

    /// Tier this linear logical volume with pvmove
    #[arg(long, value_name = "VG/LV", help_heading = "LVM")]
    pub(super) lvm: Option<Parsed<LogicalVolume>>,
    /// The physical volume of its group that is the fast tier
    #[arg(long, value_name = "PV", help_heading = "LVM")]
    pub(super) fast: Option<PathBuf>,
    /// The most of the fast physical volume to use [default: all that is free]
    #[arg(long, value_name = "SIZE", help_heading = "LVM")]
    pub(super) fast_size: Option<Parsed<Bytes>>,
    /// The unit that moves, at least the group's extent [default: from the sizes]
    #[arg(long, value_name = "SIZE", help_heading = "LVM")]
    pub(super) extent_size: Option<Parsed<ExtentSize>>,

    /// Time that the slow device adds to each random request [default: 8ms]
    #[arg(long, value_name = "TIME", help_heading = "Device model")]
    pub(super) slow_latency: Option<Parsed<Nanos>>,
    /// Transfer rate of the slow device [default: 150MB/s]
    #[arg(long, value_name = "RATE", help_heading = "Device model")]
    pub(super) slow_rate: Option<Parsed<Rate>>,
    /// Time that the fast device adds to each request [default: 0.1ms]
    #[arg(long, value_name = "TIME", help_heading = "Device model")]
    pub(super) fast_latency: Option<Parsed<Nanos>>,
    /// Transfer rate of the fast device [default: 500MB/s]
    #[arg(long, value_name = "RATE", help_heading = "Device model")]
    pub(super) fast_rate: Option<Parsed<Rate>>,

    #[arg(skip)]
    pub(super) pin: Vec<Spanned<PinRule>>,
    #[arg(skip)]
    pub(super) volume: BTreeMap<Name, Spanned<Options>>,
}

impl Options {
    /// The name that `--lvm` implies.
    pub fn lvm_name(&self) -> Option<Name> {
        self.lvm.as_ref().map(|volume| volume.0.mapped_name().clone())
    }

    pub(super) fn or(self, other: Self) -> Self {
        Self {
            cycle: self.cycle.or(other.cycle),
            max_rate: self.max_rate.or(other.max_rate),
            max_lines: self.max_lines.or(other.max_lines),
            windows: self.windows.or(other.windows),
            state_dir: self.state_dir.or(other.state_dir),
            history_size: self.history_size.or(other.history_size),
            metrics: self.metrics.or(other.metrics),
            lvm: self.lvm.or(other.lvm),
            fast: self.fast.or(other.fast),
            fast_size: self.fast_size.or(other.fast_size),
            extent_size: self.extent_size.or(other.extent_size),
            slow_latency: self.slow_latency.or(other.slow_latency),
            slow_rate: self.slow_rate.or(other.slow_rate),
            fast_latency: self.fast_latency.or(other.fast_latency),
            fast_rate: self.fast_rate.or(other.fast_rate),
            pin: [self.pin, other.pin].concat(),
            volume: BTreeMap::new(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct CycleLength(pub Nanos);

impl FromStr for CycleLength {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let cycle = text.parse()?;
        let allowed = (Nanos(100_000_000)..=Nanos::seconds(86_400)).contains(&cycle);
        allowed.then_some(Self(cycle)).ok_or_else(|| "expected a time from 100ms to 1d".into())
    }
}

/// A port alone is on loopback.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listen(pub SocketAddr);

impl FromStr for Listen {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let port = text.trim_start_matches("localhost").trim_start_matches(':').parse::<u16>();
        let address = port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| text.parse());
        address.map(Self).map_err(|_| "expected a port, such as 9633, or an IP address and a port")
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PinRule {
    pub file: Option<PathBuf>,
    offset: Option<Parsed<Bytes>>,
    length: Option<Parsed<Bytes>>,
    #[serde(default = "fast")]
    pub tier: Tier,
}

fn fast() -> Tier {
    Tier::Fast
}

impl PinRule {
    pub(super) fn is_sound(&self) -> bool {
        let has_range = self.offset.is_some() || self.length.is_some();
        self.file.as_ref().map_or(has_range, |file| file.is_absolute() && !has_range)
    }

    /// What a rule with no file pins.
    pub fn range(&self) -> ByteRange {
        ByteRange {
            offset: self.offset.map_or(Bytes(0), |offset| offset.0),
            length: self.length.map(|length| length.0),
        }
    }
}
