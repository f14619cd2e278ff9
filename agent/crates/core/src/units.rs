//! Typed quantities, and how people write them.

use std::fmt;
use std::ops::{Add, AddAssign, Sub};
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

macro_rules! quantity {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub u64);

        /// Saturates: totals over a hostile trace must not wrap or panic.
        impl Add for $name {
            type Output = Self;
            #[inline]
            fn add(self, other: Self) -> Self {
                Self(self.0.saturating_add(other.0))
            }
        }

        impl AddAssign for $name {
            #[inline]
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
            }
        }

        /// Saturates at zero.
        impl Sub for $name {
            type Output = Self;
            #[inline]
            fn sub(self, other: Self) -> Self {
                Self(self.0.saturating_sub(other.0))
            }
        }
    };
}

quantity!(
    /// A size or an offset in bytes.
    Bytes
);
quantity!(
    /// A size or an offset in the kernel's 512-byte sectors, whatever the device's block size.
    Sectors
);
quantity!(
    /// A time or an interval in nanoseconds.
    Nanos
);

/// The number of an extent within its device or volume.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct Extent(pub u64);

impl Bytes {
    #[inline]
    pub const fn kib(count: u64) -> Self {
        Self(count << 10)
    }

    #[inline]
    pub const fn mib(count: u64) -> Self {
        Self(count << 20)
    }

    /// The whole sectors in this many bytes.
    #[inline]
    pub const fn whole_sectors(self) -> Sectors {
        Sectors(self.0 / 512)
    }
}

impl Sectors {
    #[inline]
    pub const fn bytes(self) -> Bytes {
        Bytes(self.0.saturating_mul(512))
    }
}

impl Nanos {
    #[inline]
    pub const fn seconds(count: u64) -> Self {
        Self(count.saturating_mul(1_000_000_000))
    }

    /// The wall clock, since the Unix epoch.
    pub fn now() -> Self {
        std::time::SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().into()
    }

    #[inline]
    pub fn as_seconds(self) -> f64 {
        self.0 as f64 / 1e9
    }

    #[inline]
    pub const fn duration(self) -> Duration {
        Duration::from_nanos(self.0)
    }
}

impl From<Duration> for Nanos {
    fn from(duration: Duration) -> Self {
        Self(u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX))
    }
}

/// Splits `1.5 GiB` into its number and its lower-case unit.
fn number_and_unit(text: &str) -> Option<(&str, String)> {
    let text = text.trim();
    let end = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    let (number, unit) = text.split_at(end);
    (!number.is_empty()).then(|| (number, unit.trim().to_ascii_lowercase()))
}

/// Multiplies exactly for whole numbers, and refuses what does not fit.
fn scale(number: &str, unit: u64) -> Option<u64> {
    if let Ok(whole) = number.parse::<u64>() {
        return whole.checked_mul(unit);
    }
    let value = number.parse::<f64>().ok()? * unit as f64;
    (value < u64::MAX as f64).then_some(value.round() as u64)
}

/// `4k`, `1M` and `1MiB` are binary, as in fio and LVM; `1MB` is decimal, as on a disk's label.
impl FromStr for Bytes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let (number, unit) = number_and_unit(text)?;
            if unit.is_empty() || unit == "b" {
                return scale(number, 1);
            }
            let power = "kmgtp".find(unit.get(..1)?)? as u32 + 1;
            match unit.get(1..)? {
                "" | "i" | "ib" => scale(number, 1024u64.pow(power)),
                "b" => scale(number, 1000u64.pow(power)),
                _ => None,
            }
        };
        parse()
            .map(Self)
            .ok_or_else(|| "expected a size below 16 EiB, such as 4096, 64KiB or 1.5GiB".into())
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = self.0.max(1).ilog2() / 10;
        let unit = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize];
        let size = 1u64 << (10 * power);
        let decimals = usize::from(!self.0.is_multiple_of(size));
        f.pad(&format!("{:.decimals$} {unit}", self.0 as f64 / size as f64))
    }
}

const TIME_UNITS: [(&str, u64); 7] = [
    ("d", 86_400_000_000_000),
    ("h", 3_600_000_000_000),
    ("min", 60_000_000_000),
    ("s", 1_000_000_000),
    ("ms", 1_000_000),
    ("us", 1_000),
    ("ns", 1),
];

/// A positive interval such as `500ms`, `10s`, `15m` or `1d`. A bare number is seconds.
impl FromStr for Nanos {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let (number, unit) = number_and_unit(text)?;
            let unit = match unit.as_str() {
                "" => "s",
                "m" => "min",
                other => other,
            };
            let (_, nanos) = TIME_UNITS.iter().find(|(name, _)| *name == unit)?;
            scale(number, *nanos).filter(|nanos| *nanos > 0)
        };
        parse()
            .map(Self)
            .ok_or_else(|| "expected a time above zero, such as 500ms, 10s, 15m, 2h or 1d".into())
    }
}

impl fmt::Display for Nanos {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (unit, size) =
            TIME_UNITS.into_iter().find(|(_, size)| self.0 >= *size).unwrap_or(("s", 1));
        let decimals = usize::from(!self.0.is_multiple_of(size));
        f.pad(&format!("{:.decimals$} {unit}", self.0 as f64 / size as f64))
    }
}

/// Bytes per second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Rate(pub Bytes);

impl Rate {
    /// How fast extents may move, unless the user says otherwise.
    pub const MOVES: Self = Self(Bytes::mib(128));
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().trim_end_matches("/s").parse() {
            Ok(Bytes(0)) | Err(_) => Err("expected a rate above zero, such as 50MiB/s".into()),
            Ok(bytes) => Ok(Self(bytes)),
        }
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/s", self.0)
    }
}

/// The size of an extent: a power of two from 4 KiB to 1 GiB.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "Bytes", into = "Bytes")]
pub struct ExtentSize {
    shift: u32,
}

impl ExtentSize {
    pub const MIB: Self = Self { shift: 20 };

    #[inline]
    pub const fn bytes(self) -> Bytes {
        Bytes(1 << self.shift)
    }

    /// The extent that holds the byte at `offset`.
    #[inline]
    pub const fn extent_at(self, offset: Bytes) -> Extent {
        Extent(offset.0 >> self.shift)
    }

    /// The size of `count` extents.
    #[inline]
    pub const fn times(self, count: u64) -> Bytes {
        Bytes(count.saturating_mul(self.bytes().0))
    }

    #[inline]
    pub const fn start_of(self, extent: Extent) -> Bytes {
        self.times(extent.0)
    }
}

impl TryFrom<Bytes> for ExtentSize {
    type Error = String;

    fn try_from(size: Bytes) -> Result<Self, String> {
        if size.0.is_power_of_two() && (Bytes::kib(4)..=Bytes::mib(1024)).contains(&size) {
            Ok(Self { shift: size.0.ilog2() })
        } else {
            Err("expected a power of two from 4KiB to 1GiB, such as 1MiB".into())
        }
    }
}

impl From<ExtentSize> for Bytes {
    fn from(size: ExtentSize) -> Self {
        size.bytes()
    }
}

impl FromStr for ExtentSize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse::<Bytes>()?.try_into()
    }
}

impl fmt::Display for ExtentSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.bytes().fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_read_as_people_write_them() {
        for (text, bytes) in
            [("4096", 4096), ("4k", 4096), ("1.5 GiB", 3 << 29), ("2MB", 2_000_000)]
        {
            assert_eq!(text.parse(), Ok(Bytes(bytes)), "{text}");
        }
        for text in ["", "MiB", "-1", "1.2.3", "5é", "99999999P", "1kk"] {
            assert!(text.parse::<Bytes>().is_err(), "{text}");
        }
        assert_eq!(Bytes(3 << 29).to_string(), "1.5 GiB");
        assert_eq!(Bytes(0).to_string(), "0 B");
        assert_eq!("50MiB/s".parse(), Ok(Rate(Bytes::mib(50))));
    }

    #[test]
    fn intervals_are_positive() {
        assert_eq!("10m".parse(), Ok(Nanos::seconds(600)));
        assert_eq!("0.5".parse(), Ok(Nanos(500_000_000)));
        assert!("0s".parse::<Nanos>().is_err());
        assert_eq!(Nanos::seconds(90).to_string(), "1.5 min");
    }

    #[test]
    fn extent_sizes_are_powers_of_two() {
        let size: ExtentSize = "64k".parse().unwrap();
        assert_eq!(size.extent_at(Bytes(131_072)), Extent(2));
        assert!("3MiB".parse::<ExtentSize>().is_err());
        assert!("2GiB".parse::<ExtentSize>().is_err());
    }
}
