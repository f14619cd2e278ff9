//! File tracing on ext4 and XFS. Attaching is slow under emulation, so the tests share a recording.

mod engines;
mod names;
mod programs;

use std::collections::HashMap;
use std::process::Stdio;
use std::sync::LazyLock;

use rustix::process::Signal;
use serde_json::Value;
use tierlens_tests::{Running, json, require_guest, sh, stdout, tierlens, wait_until};

use crate::support::*;

/// Each is a directory just below the top of its filesystem.
const ROOTS: [&str; 2] = ["/run/files/ext4/root", "/run/files/xfs/root"];

type Row = HashMap<String, String>;

struct Recording {
    rows: Vec<Row>,
    analysis: Value,
    /// What fio said of its jobs.
    fio: Value,
    /// strace's log for each root.
    straces: [String; 2],
}

impl Recording {
    fn under(&self, folder: &str) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(move |row| row["path"].starts_with(folder))
    }
}

fn total<'a>(rows: impl Iterator<Item = &'a Row>, op: &str) -> (u64, u64) {
    let lengths = rows.filter(|row| row["op"] == op).map(|row| &row["length_bytes"]);
    lengths.fold((0, 0), |(count, bytes), len| (count + 1, bytes + len.parse::<u64>().unwrap()))
}

struct Filesystems;

impl Filesystems {
    fn mount() -> Self {
        require_guest();
        sh("mkdir -p /run/files/{ext4,xfs,cgroup}; cd /run/files
            mount -t cgroup2 none cgroup; mkdir -p cgroup/jobs/nightly
            truncate -s 64M ext4.img; mkfs.ext4 -q -b 4096 ext4.img; mount -o loop ext4.img ext4
            truncate -s 300M xfs.img; mkfs.xfs -q xfs.img; mount -o loop xfs.img xfs
            mkdir {ext4,xfs}/root");
        Self
    }
}

impl Drop for Filesystems {
    fn drop(&mut self) {
        sh("umount -l /run/files/{ext4,xfs,cgroup}; rm -r /run/files");
    }
}

static RECORDING: LazyLock<Recording> = LazyLock::new(|| {
    let (_filesystems, mut scratch) = (Filesystems::mount(), Scratch::new());
    ROOTS.into_iter().for_each(engines::prepare);
    ROOTS.into_iter().for_each(programs::prepare);
    let early = ROOTS.map(names::prepare);
    let device = sh("findmnt -no SOURCE /run/files/xfs");

    scratch.trace = format!("{}/own.trace", ROOTS[0]).into();
    let mut record = scratch.record(&format!("--device {device} --path {}", ROOTS.join(" ")));
    let mut recorder = Running::start(record.stdout(Stdio::null()));
    wait_until("recording starts", 300, || scratch.trace.exists() || !recorder.is_alive());
    ROOTS.into_iter().zip(early).for_each(|(root, early)| names::run(root, early));
    let (fio, straces) = (engines::run(), ROOTS.map(programs::run));
    assert!(recorder.stop(Signal::INT).success());

    let table = stdout(tierlens("export --to csv --events files -o -").arg(&scratch.trace));
    let mut table = csv::Reader::from_reader(table.as_bytes());
    let columns = table.headers().unwrap().clone();
    let row = |cells: csv::StringRecord| {
        columns.iter().zip(&cells).map(|(k, v)| (k.into(), v.into())).collect()
    };
    let rows = table.records().map(Result::unwrap).map(row);
    Recording { rows: rows.collect(), analysis: scratch.analyze(), fio, straces }
});

#[test]
fn every_hook_works_and_blocks_share_the_trace() {
    let Recording { analysis, .. } = &*RECORDING;
    assert_eq!(analysis["trace"]["hooks"], serde_json::json!([]));
    assert_eq!(analysis["trace"]["roots"], serde_json::json!(ROOTS));
    assert_eq!(analysis["summary"]["lost"], 0);
    assert!(number(&analysis["summary"]["write_bytes"]) > 0);
}

#[test]
fn the_recorders_own_writes_are_left_out() {
    let own: Vec<_> = RECORDING.rows.iter().filter(|row| row["command"] == "tierlens").collect();
    assert!(!RECORDING.rows.is_empty() && own.is_empty(), "{own:?}");
}

#[test]
fn with_a_tiny_ring_delivered_and_lost_make_up_all_events() {
    require_guest();
    let (scratch, traced) = (Scratch::new(), tempfile::tempdir().unwrap());
    let script = "exec 3>$0/file; kill -STOP $PPID
        for ((n = 0; n < 500; n++)); do echo >&3; done; kill -CONT $PPID";
    let mut record = scratch.record("--ring-size 4KiB --path");
    record.arg(traced.path()).args(["--", "bash", "-c", script]).arg(traced.path());
    let recorded = json(&mut record);
    let (files, lost) = (&recorded["files"], number(&recorded["summary"]["lost"]));
    assert!(lost > 400, "{recorded}");
    // A create, an open, any stat by the shell, the writes and a close.
    let stats = files["operations"]["stat"].as_u64().unwrap_or(0);
    assert_eq!(number(&files["events"]) + lost, 503 + stats, "{recorded}");
}
