//! The workloads, who competes in each, and for how long.

use std::fmt;

use clap::ValueEnum;

use crate::bench::timeline::STEADY;

/// The length of a run in which nothing has to be learned, with time for fio to get going.
const SHORT_SECONDS: u32 = STEADY as u32 + 1;
pub const SPARSE_SECONDS: u32 = 90;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Contender {
    SlowOnly,
    ByHand,
    DmCache,
    Bcache,
    DmWritecache,
    /// tierlens, on a volume made with `adopt`
    Adopted,
    /// tierlens, on a volume made with `create`
    Created,
    /// dm-cache in its write-through mode
    DmCacheThrough,
    /// tierlens, on a volume made with `adopt --mode write-through`
    WriteThrough,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Workload {
    Zoned,
    Scan,
    Zipf,
    Replay,
    Sqlite,
    Shift,
    Uniform,
    Read,
    Write,
    Fsync,
    Sparse,
    Reading,
}

impl Contender {
    pub const CACHES: [Self; 3] = [Self::DmCache, Self::Bcache, Self::DmWritecache];
    pub const TIERLENS: [Self; 2] = [Self::Adopted, Self::Created];

    /// Whether it changes as the load goes on.
    pub fn learns(self) -> bool {
        !matches!(self, Self::SlowOnly | Self::ByHand)
    }
}

impl Workload {
    /// Those in which tierlens has to match the best cache.
    pub const AGAINST_CACHES: [Self; 5] =
        [Self::Zoned, Self::Scan, Self::Zipf, Self::Replay, Self::Sqlite];

    /// Whether no placement helps, so that tierlens has only to do no harm from the start.
    pub fn is_against_hdd(self) -> bool {
        matches!(self, Self::Uniform | Self::Read | Self::Write | Self::Fsync)
    }

    /// Who has to run for its target to be judged, and its speedup known.
    pub fn contenders(self) -> Vec<Contender> {
        if self == Self::Reading {
            return vec![Contender::SlowOnly, Contender::DmCacheThrough, Contender::WriteThrough];
        }
        let peers: &[_] = match self {
            Self::Shift | Self::Sparse => &[],
            _ if self.is_against_hdd() => &[Contender::SlowOnly],
            _ => &[&[Contender::SlowOnly][..], &Contender::CACHES].concat(),
        };
        let writes = matches!(self, Self::Uniform | Self::Write | Self::Fsync);
        [peers, &Contender::TIERLENS, if writes { &[Contender::WriteThrough] } else { &[] }]
            .concat()
    }

    pub fn admits(self, contender: Contender) -> bool {
        // Only there does a hand know where the hot range is.
        contender != Contender::ByHand || matches!(self, Self::Zoned | Self::Scan)
    }

    /// The length of a run, or of each phase of `shift`, if there are `to_learn` seconds to learn in.
    pub fn seconds(self, contender: Contender, to_learn: u32) -> u32 {
        match self {
            Self::Sparse => SPARSE_SECONDS,
            Self::Shift => to_learn * 3 / 4,
            // Its own page cache warms up, whatever the device.
            Self::Sqlite => to_learn,
            _ if self.is_against_hdd() || !contender.learns() => SHORT_SECONDS,
            _ => to_learn,
        }
    }

    /// Whether its figures are those of the whole run, and not of its steady end. A trace's load
    /// changes as it goes, so only the whole of it compares.
    pub fn counts_whole(self) -> bool {
        self == Self::Replay || self.is_against_hdd()
    }

    pub fn is_one_at_a_time(self) -> bool {
        matches!(self, Self::Sqlite | Self::Fsync)
    }
}

/// A workload, and which trace or kernel if it has several. Its name is that of its folder.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Case {
    pub workload: Workload,
    pub variant: Option<String>,
}

impl Case {
    pub fn from_name(name: &str) -> Option<Self> {
        let (workload, variant) = name.split_once('-').unzip();
        let workload = Workload::from_str(workload.unwrap_or(name), false).ok()?;
        Some(Self { workload, variant: variant.map(Into::into) })
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.variant {
            Some(variant) => write!(f, "{}-{variant}", self.workload),
            None => self.workload.fmt(f),
        }
    }
}

fn name(value: impl ValueEnum, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.pad(value.to_possible_value().ok_or(fmt::Error)?.get_name())
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        name(*self, f)
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        name(*self, f)
    }
}
