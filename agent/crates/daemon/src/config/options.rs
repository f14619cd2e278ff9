//! The options of `tierlens run`, each both a flag and a key of the file.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use serde::Deserialize;
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, ExtentSize, Nanos, Rate};
use tierlens_volume::{ByteRange, LogicalVolume, Name};
use toml::Spanned;

use super::Window;
use super::parsed::Parsed;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// How often to review the load and plan moves, from 100ms to 1d.
    pub cycle: Option<Parsed<CycleLength>>,
    /// The most data to move.
    pub max_rate: Option<Parsed<Rate>>,
    /// The most that moves and the write buffer may write to the SSD in a day.
    pub wear_budget: Option<Parsed<Bytes>>,
    /// The most segments for a volume of LVM.
    pub max_lines: Option<u64>,
    /// Move only at these local times, such as 22:00-06:00 or 'Sat 00:00-24:00'. May be repeated.
    pub windows: Option<Vec<Parsed<Window>>>,
    /// Where to keep heat and history. Not on the volume.
    pub state_dir: Option<PathBuf>,
    /// The most history to keep; 0 keeps none.
    pub history_size: Option<Parsed<Bytes>>,
    /// Serve Prometheus metrics at this port of 127.0.0.1, or at ADDRESS:PORT.
    pub metrics: Option<Parsed<Listen>>,

    /// Tier this linear logical volume with pvmove.
    pub lvm: Option<Parsed<LogicalVolume>>,
    /// The physical volume of its group that is the fast tier.
    pub fast: Option<PathBuf>,
    /// The most of the fast physical volume to use.
    pub fast_size: Option<Parsed<Bytes>>,
    /// The unit that moves, at least the group's extent.
    pub extent_size: Option<Parsed<ExtentSize>>,

    /// Time that the slow device adds to each random request.
    pub slow_latency: Option<Parsed<Nanos>>,
    /// Transfer rate of the slow device.
    pub slow_rate: Option<Parsed<Rate>>,
    /// Time that the fast device adds to each request.
    pub fast_latency: Option<Parsed<Nanos>>,
    /// Transfer rate of the fast device.
    pub fast_rate: Option<Parsed<Rate>>,

    pub pin: Vec<Spanned<PinRule>>,
    pub volume: BTreeMap<Name, Spanned<Options>>,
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
            wear_budget: self.wear_budget.or(other.wear_budget),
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
pub struct CycleLength(pub Nanos);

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
        address.map(Self).map_err(|_| "expected a port, such as 19633, or an IP address and a port")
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
