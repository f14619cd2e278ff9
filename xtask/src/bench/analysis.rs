//! How fast traces are read and clustered, beside blkparse.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::num::NonZero;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::figures::{Measurements, Target, targets_heading};
use super::scripts::on_host;
use crate::process::{capture, tool};

const IMPORTED: u64 = 1_000_000;
const NATIVE: u64 = 5_000_000;
/// 64 GiB, in extents of 1 MiB.
const EXTENTS: u64 = 1 << 16;
const CLUSTERED: [u64; 3] = [10_000, 100_000, 1_000_000];

#[derive(clap::Parser)]
pub struct Args {
    #[arg(long, default_value = "5")]
    rounds: NonZero<usize>,
}

impl Args {
    pub fn run(&self, tierlens: &Path) -> Result<()> {
        let scratch = tempfile::tempdir()?;
        let path = |name: &str| scratch.path().join(name);
        write_blktrace(&path("disk"), IMPORTED)?;
        on_host(tierlens, "record.sh", &[path("native"), NATIVE.to_string().into()])?;
        for extents in CLUSTERED {
            write_counts(&path(&extents.to_string()), extents)?;
        }
        let analyze = |name, requests: u64| {
            let mut analyze = Command::new(tierlens);
            let (seconds, printed) = timed(analyze.args(["analyze", "--json"]).arg(path(name)))?;
            let counted = &serde_json::from_str::<Value>(&printed)?["summary"]["requests"];
            // udev may read a little of the loop device too.
            ensure!(
                counted.as_u64().is_some_and(|it| it.abs_diff(requests) < 1000),
                "analyze counted {counted} of {requests} requests"
            );
            Ok(seconds)
        };
        let mut found = Measurements::default();
        for _ in 0..self.rounds.get() {
            found.add(
                "blkparse",
                timed(tool("blkparse").args(["-O", "-i", "disk"]).current_dir(&scratch))?.0,
            );
            found.add("import", analyze("disk", IMPORTED)?);
            found.add("attributes", stages(tierlens, &path("native"))?.attributes_seconds);
            found.add("analyze", analyze("native", NATIVE)?);
            for extents in CLUSTERED.map(|extents| extents.to_string()) {
                found.add(&extents, stages(tierlens, &path(&extents))?.clustering_seconds);
            }
        }

        targets_heading("Analysis on this machine");
        Target::None.row(
            "Seconds for `blkparse -O` on a million requests",
            2,
            found.get("blkparse")?,
        );
        Target::AtLeast(5.0).row(
            "Speed of `analyze` over that",
            1,
            &found.get("blkparse")?.over(found.get("import")?),
        );
        let rate = |name| found.get(name).map(|times| times.map(|time| NATIVE as f64 / 1e6 / time));
        Target::AtLeast(20.0).row(
            "Native trace to attributes, million events a second",
            1,
            &rate("attributes")?,
        );
        Target::None.row("The same for the whole of `analyze`", 1, &rate("analyze")?);
        for extents in CLUSTERED {
            let milliseconds = found.get(&extents.to_string())?.map(|time| time * 1e3);
            let target = if extents == CLUSTERED[2] { Target::Below(1000.0) } else { Target::None };
            target.row(&format!("Milliseconds to cluster {extents} extents"), 0, &milliseconds);
        }
        Ok(())
    }
}

fn timed(command: &mut Command) -> Result<(f64, String)> {
    let start = Instant::now();
    capture(command).map(|printed| (start.elapsed().as_secs_f64(), printed))
}

struct Stages {
    attributes_seconds: f64,
    clustering_seconds: f64,
}

fn stages(tierlens: &Path, trace: &Path) -> Result<Stages> {
    let printed = capture(Command::new(tierlens).args(["time-stages", "--json"]).arg(trace))?;
    let found: Value = serde_json::from_str(&printed)?;
    let get = |key: &str| found[key].as_f64().with_context(|| format!("there is no {key}"));
    Ok(Stages {
        attributes_seconds: get("attributes_seconds")?,
        clustering_seconds: get("clustering_seconds")?,
    })
}

/// Random 4 KiB requests at 50,000 a second, 70% of them reads and 80% in a tenth of the extents.
/// Each is its time in nanoseconds, whether it writes, and its sector.
fn requests(count: u64) -> impl Iterator<Item = (u64, bool, u64)> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..count).map(move |number| {
        let span = if random.u8(..10) < 8 { EXTENTS / 10 } else { EXTENTS };
        (number * 20_000 + random.u64(..10_000), random.u8(..10) < 3, 8 * random.u64(..span * 256))
    })
}

/// What blktrace writes on two CPUs for a disk with a scheduler: five events for each request.
fn write_blktrace(base: &Path, count: u64) -> Result<()> {
    const MAGIC: u32 = 0x6561_7407;
    // Queue, get, insert, issue and complete, each with its category and that of filesystem I/O.
    const ACTIONS: [u32; 5] = [0x110_0001, 0x110_0004, 0x110_000c, 0x140_0007, 0x180_0008];
    let create =
        |cpu| File::create(base.with_extension(format!("blktrace.{cpu}"))).map(BufWriter::new);
    let (mut files, mut sequences) = ([create(0)?, create(1)?], [0u32; 2]);
    for (time, writes, sector) in requests(count) {
        let cpu = (sector / 8 % 2) as usize;
        for (step, action) in (0..).zip(ACTIONS) {
            sequences[cpu] += 1;
            let action = action | if writes { 0x2_0000 } else { 0x1_0000 };
            let head = [MAGIC, sequences[cpu]].map(u32::to_le_bytes);
            let place = [time + step * 1000, sector].map(u64::to_le_bytes);
            // Bytes, action, process, device, CPU, and neither an error nor a payload.
            let rest = [4096, action, 1000, 8 << 20, cpu as u32, 0].map(u32::to_le_bytes);
            for part in [head.as_flattened(), place.as_flattened(), rest.as_flattened()] {
                files[cpu].write_all(part)?;
            }
        }
    }
    Ok(files.iter_mut().try_for_each(Write::flush)?)
}

/// One cycle in which every extent is active, with counts that span five powers of ten.
fn write_counts(path: &Path, extents: u64) -> Result<()> {
    let (mut table, mut random) =
        (BufWriter::new(File::create(path)?), fastrand::Rng::with_seed(1));
    writeln!(table, "Lun,Extent,RR,RW,SR,SW")?;
    for extent in 0..extents {
        let [rr, rw, sr, sw] = [(); 4].map(|()| 10f64.powf(5.0 * random.f64().powi(2)) as u32 - 1);
        writeln!(table, "0,{extent},{},{rw},{sr},{sw}", rr + 1)?;
    }
    Ok(table.flush()?)
}
