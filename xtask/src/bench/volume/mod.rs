//! What a volume of real size costs when its SSD holds a million scattered extents.

mod scatter;

use std::fs;
use std::num::NonZero;
use std::path::Path;

use anyhow::{Result, ensure};

use super::figures::{Measurements, Target, targets_heading};
use super::scripts::in_guest_on;
use crate::guest::{Guest, HostFiles, Kernel, SlowDisk};
use scatter::{Scattered, scatter};

const TB: u64 = 1_000_000_000_000;
const MAKE: &str = "tierlens volume $0 big --fast /dev/vda --slow /dev/vdb &&
    tierlens volume backup big -o $TIERLENS_OUT/new && tierlens volume deactivate big";

#[derive(clap::Parser)]
pub struct Args {
    /// How the volume is made
    #[arg(long, value_delimiter = ',', default_value = "adopt,create", value_parser = ["adopt", "create"])]
    layouts: Vec<String>,
    /// The scattered extents on the SSD
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(64..))]
    extents: u32,
    /// The batches that are moved under a probe
    #[arg(long, default_value = "3")]
    rounds: NonZero<u32>,
    /// The most time for reading each of the extents once
    #[arg(long, default_value = "600")]
    seconds: NonZero<u32>,
    #[arg(long, value_enum, default_value_t)]
    kernel: Kernel,
}

impl Args {
    pub fn run(&self, tierlens: &Path) -> Result<()> {
        self.layouts
            .iter()
            .try_for_each(|layout| self.print(layout, &self.measure(layout, tierlens)?))
    }

    fn measure(&self, layout: &str, tierlens: &Path) -> Result<Measurements> {
        let output = tempfile::tempdir()?;
        let guest = Guest {
            fast_mib: (2 * TB) >> 20,
            slow_mib: (32 * TB) >> 20,
            slow_disk: SlowDisk::Seeking,
            memory_mib: 4096,
            output: Some(output.path().into()),
            ..Guest::new(self.kernel, tierlens)
        };
        let files = HostFiles::create(&guest)?;
        let status = guest.boot(&files, &["sh", "-c", MAKE, layout], |line| eprintln!("{line}"))?;
        ensure!(status == 0, "`volume {layout}` failed in the guest");

        let (backup, Scattered { extent_bytes, first, stride }) =
            scatter(&fs::read(output.path().join("new"))?, self.extents)?;
        fs::write(output.path().join("scattered"), backup)?;
        let numbers = [
            self.extents.into(),
            extent_bytes,
            first.into(),
            stride.into(),
            self.rounds.get().into(),
            self.seconds.get().into(),
        ];
        let mut found =
            in_guest_on(&guest, &files, "volume/measure.sh", &numbers.map(|n| n.to_string()))?;
        found.add("extent", extent_bytes as f64);
        Ok(found)
    }

    fn print(&self, layout: &str, found: &Measurements) -> Result<()> {
        let extents = self.extents;
        targets_heading(&format!(
            "`volume {layout}` on 2 TB + 32 TB, with {extents} scattered extents"
        ));
        for (measure, name, unit, digits, target) in [
            ("Extent size, MiB", "extent", f64::from(1 << 20), 0, Target::None),
            (
                "Reads that the SSD served, of one to each extent",
                "residents",
                1.0,
                0,
                Target::AtLeast(extents.into()),
            ),
            ("Table lines", "lines", 1.0, 0, Target::None),
            ("Seconds to activate", "activate", 1e3, 1, Target::None),
            ("Kernel memory with the write buffer, MiB", "kernel", 1.0, 0, Target::None),
            ("Seconds until the agent answers", "start", 1e3, 1, Target::None),
            ("The agent's peak memory, MiB", "peak", 1.0, 0, Target::Below(300.0)),
            ("Its percent of an emulated core at 1,000 IOPS", "cpu", 10.0, 1, Target::None),
            ("Longest request with no move, ms", "still", 1.0, 0, Target::None),
            ("Moves for 64 hot extents far apart", "moves", 1.0, 0, Target::None),
            ("Seconds until they have moved", "promoting", 1e3, 0, Target::None),
            ("Longest request to those, ms", "scattered", 1.0, 0, Target::None),
            ("The agent's longest pause of I/O, ms", "pause", 1e6, 0, Target::None),
            (
                "Longest request to 16 adjacent extents while they move, ms",
                "moving",
                1.0,
                0,
                Target::None,
            ),
        ] {
            target.row(measure, digits, &found.get(name)?.map(|value| value / unit));
        }
        Ok(())
    }
}
