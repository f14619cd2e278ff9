//! The ways a recording ends.

use std::process::Stdio;
use std::thread::sleep;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::json;
use tierlens_tests::{Running, json, refused, sh, wait_until};

use crate::support::*;

fn start(scratch: &Scratch, disk: &QuietDisk) -> Running {
    let mut record = scratch.record(&format!("--device {}", disk.path));
    let recorder = Running::start(record.stdout(Stdio::null()).stderr(Stdio::null()));
    wait_until("recording begins", 120, || scratch.trace.exists());
    recorder
}

#[test]
fn a_stop_signal_ends_the_trace_whole() {
    for signal in [Signal::INT, Signal::TERM] {
        let (disk, scratch) = (QuietDisk::new(), Scratch::new());
        let recorder = start(&scratch, &disk);
        sh(&format!("dd if={} of=/dev/null bs=4k count=50 iflag=direct", disk.path));
        assert!(recorder.stop(signal).success());
        let analyzed = scratch.analyze();
        assert_eq!(analyzed["summary"]["requests"], 50);
        assert_eq!(analyzed["trace"]["warnings"], json!([]));
    }
}

#[test]
fn the_duration_ends_the_trace_and_its_command() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    let pid_file = scratch.folder.path().join("pid");
    let mut record = scratch.record(&format!("--device {} --duration 1500ms -- sh -c", disk.path));
    let recorded = json(record.arg(r#"echo $$ >"$0"; exec sleep 600"#).arg(&pid_file));
    assert!((1_500_000_000..600_000_000_000).contains(&number(&recorded["duration_ns"])));
    assert_eq!(scratch.analyze()["trace"]["duration_ns"], recorded["duration_ns"]);
    sh(&format!("test ! -e /proc/$(cat '{}')", pid_file.display()));
}

#[test]
fn a_failed_command_fails_and_keeps_its_trace() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    let mut record = scratch.record(&format!("--device {} -- sh -c", disk.path));
    refused(record.arg("exit 7"), &["command failed", "7"]);
    assert_eq!(scratch.analyze()["trace"]["warnings"], json!([]));
}

#[test]
fn a_stopped_recorder_shows_as_silence() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    let mut recorder = start(&scratch, &disk);
    recorder.signal(Signal::STOP);
    sleep(Duration::from_secs(4));
    recorder.signal(Signal::CONT);
    assert!(recorder.stop(Signal::TERM).success());
    assert_eq!(scratch.analyze()["trace"]["gaps"][0]["cause"], "silence");
}
