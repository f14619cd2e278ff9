//! `record --path` on whatever kernel the host has, and `--latency` on a loop device.

use std::fs;

use tierlens_tests::{json, output, refused, stdout, tierlens};

use crate::support::*;

#[test]
fn files_are_traced_or_the_refusal_is_told_and_recorded() {
    let (disk, scratch, traced) = (QuietDisk::new(), Scratch::new(), tempfile::tempdir().unwrap());
    let (device, folder) = (&disk.path, traced.path().display());
    let copy = format!("dd if={device} of={folder}/copy bs=4k count=3 iflag=direct");
    let run = output(&mut scratch.record(&format!("--device {device} --path {folder} -- {copy}")));
    let (log, analysis) = (String::from_utf8_lossy(&run.stderr), scratch.analyze());
    assert!(run.status.success(), "{log}");
    assert_eq!(analysis["summary"]["requests"], 3);

    let mut files_only = scratch.record(&format!("--path {folder} -- {copy}"));
    if log.contains("no file can be traced") {
        let hooks = analysis["trace"]["hooks"].as_array().unwrap();
        let read = hooks.iter().find(|hook| hook["hook"] == "vfs_read").unwrap();
        assert_eq!(read["state"], "unavailable");
        let reason = read["reason"].as_str().unwrap();
        assert!(log.contains("vfs_read") && log.contains(reason), "{log}");
        let before = fs::read(&scratch.trace).unwrap();
        refused(&mut files_only, &["no file can be traced", reason]);
        assert_eq!(fs::read(&scratch.trace).unwrap(), before);
    } else {
        assert_eq!(json(&mut files_only)["files"]["write_bytes"], 3 * 4096);
    }
}

#[test]
fn a_path_must_be_a_directory() {
    let scratch = Scratch::new();
    for path in ["/dev/null", "/no/such/folder"] {
        refused(scratch.record("--path").arg(path), &[path, "give --path a directory"]);
    }
    assert_eq!(scratch.files(), 0);
}

#[test]
fn each_request_is_timed_only_when_asked() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    // Sequential requests are merged, and each is still timed.
    let job = format!(
        "--filename={} --rw=write --size=8M --ioengine=libaio --iodepth=32 --iodepth_batch=32",
        disk.path
    );
    let (_, fio) = scratch.record_fio(&format!("{} --latency", disk.path), &job);
    let analysis = scratch.analyze();
    assert_counts_equal_fio(&analysis["summary"], &fio);
    let row = &analysis["latency"][0];
    assert_eq!(row["requests"], fio_requests(&fio));
    assert!(
        (1..=number(&fio["write"]["lat_ns"]["max"])).contains(&number(&row["p99_ns"])),
        "{row}"
    );
    assert!(stdout(tierlens("analyze").arg(&scratch.trace)).contains("Latency (ms)"));

    scratch.record_fio(&disk.path, &job);
    assert_eq!(scratch.analyze()["latency"], serde_json::json!([]));
}
