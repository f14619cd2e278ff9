//! Recording fio, and comparing the two.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;
use tierlens_tests::{LoopDisk, json, tierlens};

pub const MIB: u64 = 1 << 20;

/// A 64 MiB loop device that nothing else reads: udev leaves a locked disk alone.
pub struct QuietDisk {
    pub path: String,
    _lock: File,
    _disk: LoopDisk,
}

impl QuietDisk {
    pub fn new() -> Self {
        let disk = LoopDisk::with_options(64 * MIB, &["--partscan"]);
        let lock = File::open(&disk.path).unwrap();
        lock.lock().unwrap();
        Self { path: disk.path.clone(), _lock: lock, _disk: disk }
    }
}

/// A scratch folder for one trace.
pub struct Scratch {
    pub folder: TempDir,
    pub trace: PathBuf,
}

impl Scratch {
    pub fn new() -> Self {
        let folder = TempDir::new().unwrap();
        Self { trace: folder.path().join("test.trace"), folder }
    }

    /// `tierlens record` into this trace.
    pub fn record(&self, args: &str) -> Command {
        let mut command = tierlens("record --json -o");
        command.arg(&self.trace).args(args.split_whitespace());
        command
    }

    pub fn analyze(&self) -> Value {
        json(tierlens("analyze --json").arg(&self.trace))
    }

    /// Records `devices` while fio runs `job`. Gives the recorder's summary and fio's report.
    pub fn record_fio(&self, devices: &str, job: &str) -> (Value, Value) {
        let report = self.folder.path().join("fio.json");
        let mut record = self.record(&format!("--device {devices} -- fio {}", fio_args(job)));
        let recorded = json(record.arg("--output").arg(&report));
        let report: Value = serde_json::from_slice(&fs::read(report).unwrap()).unwrap();
        (recorded, report["jobs"][0].clone())
    }

    pub fn files(&self) -> usize {
        fs::read_dir(&self.folder).unwrap().count()
    }
}

pub fn fio_args(job: &str) -> String {
    format!("--name=job --direct=1 --group_reporting --output-format=json {job}")
}

#[track_caller]
pub fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("{value} is no count"))
}

pub fn fio_requests(fio: &Value) -> u64 {
    number(&fio["read"]["total_ios"]) + number(&fio["write"]["total_ios"])
}

#[track_caller]
pub fn assert_counts_equal_fio(counts: &Value, fio: &Value) {
    assert!(fio_requests(fio) > 0, "fio did nothing");
    assert_eq!(
        ["requests", "read_bytes", "write_bytes"].map(|key| number(&counts[key])),
        [fio_requests(fio), number(&fio["read"]["io_bytes"]), number(&fio["write"]["io_bytes"])],
    );
}

/// Holds the recorder's summary, and the trace read back, to fio's own counts on `device`, with
/// requests from 512 bytes to 512 KiB from two processes.
#[track_caller]
pub fn assert_recording_equals_fio(device: &str) {
    let scratch = Scratch::new();
    let job = "--rw=randrw --bssplit=512/20:4k/60:64k/15:512k/5 --blockalign=512 --norandommap \
        --ioengine=libaio --iodepth=8 --numjobs=2 --io_size=32M";
    let (recorded, fio) = scratch.record_fio(device, &format!("--filename={device} {job}"));
    assert_eq!(recorded["summary"]["reads"], fio["read"]["total_ios"]);
    for summary in [&recorded["summary"], &scratch.analyze()["summary"]] {
        assert_counts_equal_fio(summary, &fio);
        assert_eq!(summary["lost"], 0);
    }
}
