//! What `record` writes, and what it refuses to.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::process::Stdio;
use std::thread;

use tierlens_tests::{Running, json, output, refused, sh, tierlens, wait_until};

use crate::support::*;

#[test]
fn a_trace_is_private_and_says_where_it_was_made() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    let mut record = scratch.record(&format!("--device {} -- echo not JSON", disk.path));
    json(record.env("SUDO_UID", "1234").env("SUDO_GID", "1235"));
    let file = fs::metadata(&scratch.trace).unwrap();
    assert_eq!((file.mode() & 0o777, file.uid(), file.gid()), (0o600, 1234, 1235));
    assert_eq!(scratch.files(), 1);
    let trace = &scratch.analyze()["trace"];
    assert_eq!(trace["host"], sh("uname -n"));
    assert_eq!(trace["kernel"], sh("uname -r"));
    assert_eq!(trace["devices"][0]["name"], disk.path);
    assert_eq!(trace["devices"][0]["size_bytes"], 64 * MIB);
    assert!((number(&trace["start_unix_ns"]) / 1_000_000_000).abs_diff(file.mtime() as u64) < 600);
}

#[test]
fn only_a_trace_is_replaced_unless_forced() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    let record = |more: &str| scratch.record(&format!("--device {} {more}", disk.path));
    fs::write(&scratch.trace, "the only copy").unwrap();
    refused(&mut record("-- true"), &["not a tierlens trace", "--force"]);
    assert_eq!(fs::read(&scratch.trace).unwrap(), b"the only copy");

    json(&mut record("--force -- true"));
    let first = fs::read(&scratch.trace).unwrap();
    refused(&mut record("-- /no/such/program"), &["cannot start /no/such/program"]);
    assert_eq!((fs::read(&scratch.trace).unwrap(), scratch.files()), (first.clone(), 1));
    json(&mut record("-- true"));
    assert_ne!(fs::read(&scratch.trace).unwrap(), first);
}

#[test]
fn a_device_is_never_overwritten() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    symlink(&disk.path, &scratch.trace).unwrap();
    let mut record = scratch.record(&format!("--device {} --force -- true", disk.path));
    refused(&mut record, &["is a device", "name of a file"]);
    sh(&format!("cmp -n 1M {} /dev/zero", disk.path));
}

#[test]
fn a_trace_in_progress_is_not_replaced() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    let record = |more: &str| scratch.record(&format!("--device {} {more}", disk.path));
    let _first = Running::start(record("").stderr(Stdio::null()));
    wait_until("recording begins", 120, || scratch.trace.exists());
    refused(&mut record("-- true"), &["being written"]);
}

#[test]
fn a_named_pipe_takes_a_trace() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    sh(&format!("mkfifo '{}'", scratch.trace.display()));
    thread::scope(|scope| {
        let pipe = scratch.trace.clone();
        let reader = scope
            .spawn(move || json(tierlens("analyze --json -").stdin(fs::File::open(pipe).unwrap())));
        let (_, fio) =
            scratch.record_fio(&disk.path, &format!("--filename={} --size=1M", disk.path));
        assert_counts_equal_fio(&reader.join().unwrap()["summary"], &fio);
    });
}

#[test]
fn a_full_disk_ends_the_recording_and_keeps_what_was_written() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    let (path, folder) = (&disk.path, scratch.folder.path().display());
    let job = fio_args("--rw=randread --time_based --runtime=120 --output=/dev/null");
    let report = sh(&format!(
        r#"unshare --mount bash -euc '
        mount -t tmpfs -o size=512k none "{folder}"; cd "{folder}"
        if "$TIERLENS_BIN" record -d {path} -o full -- fio --filename={path} {job}; then exit 1; fi
        "$TIERLENS_BIN" analyze full' 2>&1"#
    ));
    assert!(report.contains("No space left") && report.contains("cut short"), "{report}");
}

#[test]
fn bad_devices_and_places_are_named_and_nothing_changes() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    let (path, folder) = (&disk.path, scratch.folder.path());
    let record = |devices: &str| scratch.record(&format!("--device {devices} -- true"));
    refused(&mut record("/dev/no-such-disk"), &["/dev/no-such-disk", "lsblk"]);
    refused(&mut record("/dev/null"), &["not a block device"]);
    refused(&mut record(&format!("{path} --device {path}")), &["same device"]);
    refused(&mut record(&[path.as_str(); 65].join(" ")), &["at most 64"]);
    let into = || tierlens(&format!("record --device {path} --duration 1s -o"));
    refused(into().arg(folder), &["is a folder"]);
    refused(into().arg(folder.join("absent/trace")), &["does not exist"]);
    refused(into().arg("/dev/stdout"), &["standard output"]);
    for misuse in ["--ring-size 1", "--ring-size 2GiB", "--duration 0"] {
        assert_eq!(output(&mut record(&format!("{path} {misuse}"))).status.code(), Some(2));
    }
    assert_eq!(scratch.files(), 0);
}
