//! The workloads, and who competes in each.

use std::fmt;

use clap::ValueEnum;

use crate::guest::Kernel;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Contender {
    SlowOnly,
    ByHand,
    DmCache,
    Bcache,
    Tierlens,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Workload {
    Zoned,
    Scan,
    Shift,
    Zipf,
    Uniform,
    Replay,
    Sqlite,
    #[value(name = "fsync-6.12")]
    Fsync,
    #[value(name = "fsync-6.1")]
    FsyncOnOldKernel,
}

impl Contender {
    /// Whether it changes as the load goes on.
    pub fn learns(self) -> bool {
        !matches!(self, Self::SlowOnly | Self::ByHand)
    }
}

impl Workload {
    pub fn admits(self, contender: Contender) -> bool {
        match contender {
            // Only there does a hand know where the hot range is.
            Contender::ByHand => matches!(self, Self::Zoned | Self::Scan),
            Contender::DmCache | Contender::Bcache => {
                !matches!(self, Self::Fsync | Self::FsyncOnOldKernel)
            }
            Contender::SlowOnly => self != Self::Shift,
            Contender::Tierlens => true,
        }
    }

    pub fn kernel(self) -> Kernel {
        if self == Self::FsyncOnOldKernel { Kernel::V6_1 } else { Kernel::V6_12 }
    }

    pub fn is_one_at_a_time(self) -> bool {
        matches!(self, Self::Sqlite | Self::Fsync | Self::FsyncOnOldKernel)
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
