//! Every way to move bytes, against fio's own counts.

use std::fs;
use std::process::Command;

use serde_json::Value;
use tierlens_tests::json;

use super::{RECORDING, ROOTS, total};
use crate::support::number;

const ENGINES: [&str; 5] = ["psync", "vsync", "libaio", "io_uring", "splice"];
const SIZE: usize = 512 << 10;

/// Each job's engine, whether it is direct, and its file.
fn jobs(root: &str) -> impl Iterator<Item = (&str, u8, String)> {
    let job = move |engine, direct| (engine, direct, format!("{root}/fio-{engine}-{direct}"));
    ENGINES.into_iter().flat_map(move |engine| [job(engine, 0), job(engine, 1)])
}

pub fn prepare(root: &str) {
    jobs(root).for_each(|(.., file)| fs::write(file, vec![1; SIZE]).unwrap());
    rustix::fs::sync();
}

pub fn run() -> Value {
    let mut fio = Command::new("fio");
    fio.args(["--output-format=json", "--thread", "--rw=randrw", "--bssplit=4k/70:32k/30"]);
    for (engine, direct, file) in ROOTS.into_iter().flat_map(jobs) {
        fio.args([format!("--name={file}"), format!("--filename={file}")]);
        fio.args([format!("--ioengine={engine}"), format!("--direct={direct}")]);
        if matches!(engine, "libaio" | "io_uring") {
            fio.args(["--iodepth=8", "--fsync=8"]);
        }
    }
    json(&mut fio)
}

#[test]
fn bytes_equal_fios_for_each_engine_buffered_and_direct() {
    let jobs = RECORDING.fio["jobs"].as_array().unwrap();
    assert_eq!(jobs.len(), 20);
    for job in jobs {
        let file = job["jobname"].as_str().unwrap();
        for op in ["read", "write"] {
            let ((_, bytes), issued) = (total(RECORDING.under(file), op), &job[op]["io_bytes"]);
            assert!(bytes > 0 && bytes == number(issued), "{file} {op}: {bytes}, fio {issued}");
        }
        assert_eq!(total(RECORDING.under(file), "fsync").0, job["sync"]["total_ios"], "{file}");
        // fio visits each block at most once, so wrong offsets would overlap or overrun.
        let ranges = RECORDING.under(file).filter(|row| matches!(&*row["op"], "read" | "write"));
        let mut starts: Vec<usize> = ranges.map(|r| r["offset_bytes"].parse().unwrap()).collect();
        starts.sort_unstable();
        assert!(starts.is_sorted_by(|a, b| a < b) && starts.last() < Some(&SIZE), "{file}");
        let is_fios = |row: &super::Row| row["command"] == "fio" || row["op"] == "fsync";
        assert!(RECORDING.under(file).all(is_fios), "{file}");
    }
}
