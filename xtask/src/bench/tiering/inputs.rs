//! What the replay and sqlite3 workloads start from, and what `simulate` predicts for them.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::process::{capture, tool};
use crate::workspace;

pub const ROWS: u32 = 400_000;

pub fn database(path: &Path) -> Result<()> {
    let mut awk = tool("awk");
    awk.args(["-v", &format!("rows={ROWS}"), "-v", "create=1", "-f"]);
    let sql = capture(awk.arg(workspace::root().join("tests/fio/shop.awk")))?;
    capture(tool("sqlite3").arg(path).arg(sql)).map(drop)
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

/// The speedups of the agent's policy and of an ideal block cache.
pub fn predict(tierlens: &Path, trace: &Path, options: &[String]) -> Result<[f64; 2]> {
    let mut simulate = Command::new(tierlens);
    simulate.arg("simulate").arg(trace).args(["--json", "--no-sweep"]).args(options);
    let found: Value = serde_json::from_str(&capture(&mut simulate)?)?;
    let speedup = |name: &str| {
        let mut policies = found["policies"].as_array().into_iter().flatten();
        policies.find(|policy| policy["name"] == name)?["speedup"].as_f64()
    };
    Ok(speedup("tierlens").zip(speedup("lru-blocks")).context("simulate gave no speedup")?.into())
}
