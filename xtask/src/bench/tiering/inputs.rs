//! What the replay, sqlite3 and sparse workloads start from, and what `simulate` predicts.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::process::{capture, tool};
use crate::workspace;

/// The name of an input, in the folder of its case.
pub const FILE: &str = "input";
pub const ROWS: u32 = 400_000;
/// Enough for half a minute at full speed, after which there is nothing more to see.
const SPARSE_REQUESTS: u32 = 80_000;

/// Keeps the database that is at `path`, if there is one.
pub fn database(path: &Path) -> Result<()> {
    if path.exists() {
        return Ok(());
    }
    let mut awk = tool("awk");
    awk.args(["-v", &format!("rows={ROWS}"), "-v", "create=1", "-f"]);
    let sql = capture(awk.arg(workspace::root().join("tests/fio/shop.awk")))?;
    let partial = tempfile::NamedTempFile::new_in(path.parent().context("no folder")?)?;
    capture(tool("sqlite3").arg(partial.path()).arg(sql))?;
    Ok(partial.persist(path).map(drop)?)
}

/// Writes the first `requests` of `trace` as an iolog. Gives the MiB that they span.
pub fn iolog(tierlens: &Path, trace: &Path, requests: usize, path: &Path) -> Result<u64> {
    let mut export = Command::new(tierlens);
    let whole = capture(export.arg("export").arg(trace).args(["--to", "fio-iolog", "-o", "-"]))?;
    let (mut kept, mut left, mut end) = (String::new(), requests, 0);
    for line in whole.lines() {
        match line.split(' ').collect::<Vec<_>>()[..] {
            [_, _, "read" | "write", offset, len] if left > 0 => {
                end = end.max(offset.parse::<u64>()? + len.parse::<u64>()?);
                left -= 1;
            }
            [_, _, _, _, _] => continue,
            _ => {}
        }
        kept.extend([line, "\n"]);
    }
    fs::write(path, kept)?;
    Ok(end.div_ceil(1 << 20))
}

/// Writes an iolog like `zoned.fio`, whose hot 95% go to 200 ranges of 1 MiB anywhere in `bytes`.
/// As with real files, the ranges are not aligned to extents.
pub fn scattered_ranges(bytes: u64, path: &Path) -> Result<()> {
    const BLOCK: u64 = 4096;
    const RANGE_BLOCKS: u64 = (1 << 20) / BLOCK;
    let (mut random, blocks) = (fastrand::Rng::with_seed(1), bytes / BLOCK);
    let starts = [(); 200].map(|()| random.u64(..blocks - RANGE_BLOCKS));
    let mut log = String::from("fio version 2 iolog\nd add\nd open\n");
    for _ in 0..SPARSE_REQUESTS {
        let block = match random.u8(..100) {
            ..95 => starts[random.usize(..starts.len())] + random.u64(..RANGE_BLOCKS),
            _ => random.u64(..blocks),
        };
        let op = if random.u8(..100) < 70 { "read" } else { "write" };
        log += &format!("d {op} {} {BLOCK}\n", block * BLOCK);
    }
    Ok(fs::write(path, log + "d close\n")?)
}

/// The speedups of the agent's policy and of an ideal block cache.
pub fn predict(tierlens: &Path, trace: &Path, fast_mib: u64) -> Result<[f64; 2]> {
    let mut simulate = Command::new(tierlens);
    simulate.arg("simulate").arg(trace).args(["--json", "--no-sweep"]);
    simulate.arg(format!("--fast-size={fast_mib}MiB"));
    let found: Value = serde_json::from_str(&capture(&mut simulate)?)?;
    let speedup = |name: &str| {
        let mut policies = found["policies"].as_array().into_iter().flatten();
        policies.find(|policy| policy["name"] == name)?["speedup"].as_f64()
    };
    Ok(speedup("tierlens").zip(speedup("lru-blocks")).context("simulate gave no speedup")?.into())
}
