//! What must hold on every kernel. The guest runs these too.

use std::process::{Command, Stdio};

use rustix::process::Signal;
use tierlens_tests::{Running, json, output, refused, sh, tierlens, wait_until};
use tracer_user::{BlockDevice, BlockEvent, BlockOp, BlockTracer, RingSize};

use crate::support::*;

/// Adds two partitions of 16 MiB, at 8 MiB and at 32 MiB.
fn partition(disk: &QuietDisk) -> [String; 2] {
    let path = &disk.path;
    sh(&format!("addpart {path} 1 16384 32768; addpart {path} 2 65536 32768"));
    [format!("{path}p1"), format!("{path}p2")]
}

/// Every event on `devices` while `script` runs.
fn events_of(devices: &[&str], script: &str) -> Vec<BlockEvent> {
    let devices: Vec<_> = devices.iter().map(|path| BlockDevice::at(path).unwrap()).collect();
    let mut tracer = BlockTracer::attach(&devices, RingSize::DEFAULT).unwrap();
    let start = tracer_user::now();
    sh(script);
    let (mut events, during) = (Vec::new(), start..tracer_user::now());
    tracer.drain(|event| events.push(event));
    assert_eq!(tracer.lost().unwrap(), 0);
    assert!(events.iter().all(|event| during.contains(&event.time)));
    events
}

/// `command`, run by `wrapper`.
fn under(wrapper: &[&str], command: &Command) -> Command {
    let mut wrapped = Command::new(wrapper[0]);
    wrapped.args(&wrapper[1..]).arg(command.get_program()).args(command.get_args());
    wrapped
}

#[test]
fn a_whole_disk_equals_fio() {
    assert_recording_equals_fio(&QuietDisk::new().path);
}

#[test]
fn a_partition_equals_fio() {
    let disk = QuietDisk::new();
    assert_recording_equals_fio(&partition(&disk)[1]);
}

#[test]
fn requests_too_large_for_one_bio_keep_their_bytes() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    let job = format!("--filename={} --rw=write --bs=8M", disk.path);
    let (recorded, fio) = scratch.record_fio(&disk.path, &job);
    assert_eq!(fio["write"]["io_bytes"], 64 * MIB);
    assert_eq!(recorded["summary"]["write_bytes"], 64 * MIB);
}

#[test]
fn a_journals_commits_are_writes_that_flush_first() {
    let (disk, folder) = (QuietDisk::new(), tempfile::tempdir().unwrap());
    let (device, folder) = (&disk.path, folder.path().display());
    let flushing = |script: String| {
        events_of(&[device], &script)
            .iter()
            .filter(|it| it.preflush && it.op == BlockOp::Write)
            .count()
    };
    assert_eq!(flushing(format!("mkfs.ext4 -q {device}")), 0);
    let appends = format!("dd if=/dev/zero of={folder}/log bs=4k count=20 oflag=sync status=none");
    assert!(
        flushing(format!("mount {device} {folder}; trap 'umount {folder}' EXIT; {appends}")) >= 20
    );
}

#[test]
fn a_disk_sees_its_partitions_and_a_partition_only_itself() {
    let (disk, other) = (QuietDisk::new(), QuietDisk::new());
    let [first, second] = partition(&disk);
    let write = |to: &str, block: u32| {
        format!("dd if=/dev/zero of={to} bs=4k count=1 seek={block} oflag=direct status=none\n")
    };
    let script = [(&second, 3), (&first, 1), (&other.path, 2), (&disk.path, 8200)];
    let script = script.map(|(to, block)| write(to, block)).concat();
    let events = events_of(&[&second, &disk.path], &script);
    assert!(events.iter().all(|event| (event.op, event.bytes) == (BlockOp::Write, 4096)));
    let places: Vec<_> = events.iter().map(|event| (event.device, event.sector)).collect();
    assert_eq!(places, [(1, 65536 + 24), (0, 24), (1, 16384 + 8), (1, 65600)]);
}

#[test]
fn flushes_are_no_requests_at_sector_zero() {
    let disk = QuietDisk::new();
    let [_, part] = partition(&disk);
    let job = "--rw=randwrite --offset=1M --number_ios=200 --fsync=1";
    let script = format!("fio --filename={part} {}", fio_args(job));
    let events = events_of(&[&disk.path, &part], &script);
    let (flushes, requests): (Vec<&BlockEvent>, _) =
        events.iter().partition(|event| event.op == BlockOp::Flush);
    assert_eq!(requests.len(), 2 * 200);
    assert!(requests.iter().all(|event| event.op == BlockOp::Write && event.sector >= 2048));
    assert!(flushes.len() >= 2 * 199, "{} flushes", flushes.len());
    assert!(flushes.iter().all(|event| (event.sector, event.bytes) == (0, 0)));
}

#[test]
fn discards_and_writes_of_zeroes_are_no_requests() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    let path = &disk.path;
    // On a block device, a punched hole is a write of zeroes that never falls back to real data.
    let script = format!("blkdiscard -o 1M -l 1M {path} && fallocate -p -o 4M -l 1M {path}");
    let recorded = json(scratch.record(&format!("--device {path} -- sh -c")).arg(script));
    for summary in [&recorded["summary"], &scratch.analyze()["summary"]] {
        assert_eq!((number(&summary["discards"]), number(&summary["write_bytes"])), (2, 0));
    }
}

#[test]
fn delivered_and_lost_add_up_to_issued() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    // The recorder is stopped through the first run, so the ring of 128 events must overflow.
    let job = format!("--filename={} --rw=randrw --numjobs=2 --number_ios=2500", disk.path);
    let fio = format!("fio {} >/dev/null", fio_args(&job));
    let script = format!("kill -STOP $PPID; {fio}; kill -CONT $PPID; {fio}");
    let mut record = scratch.record(&format!("--device {} --ring-size 4k -- sh -c", disk.path));
    let recorded = json(record.arg(script));
    let analyzed = scratch.analyze();
    for summary in [&recorded["summary"], &analyzed["summary"]] {
        let (delivered, lost) = (number(&summary["requests"]), number(&summary["lost"]));
        assert_eq!(delivered + lost, 10_000);
        assert!(lost >= 5000 - 128 && delivered > 128, "{summary}");
    }
    let gaps = analyzed["trace"]["gaps"].as_array().unwrap();
    assert_eq!(
        gaps.iter().map(|gap| number(&gap["lost"])).sum::<u64>(),
        recorded["summary"]["lost"]
    );
}

#[test]
fn a_killed_recorder_leaves_a_readable_trace() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    let mut record = scratch.record(&format!("--device {}", disk.path));
    let recorder = Running::start(record.stderr(Stdio::null()));
    wait_until("recording begins", 120, || scratch.trace.exists());
    sh(&format!("dd if={} of=/dev/null bs=4k count=300 iflag=direct", disk.path));
    wait_until("a heartbeat is written", 120, || scratch.analyze()["summary"]["requests"] == 300);
    recorder.stop(Signal::KILL);
    let analyzed = scratch.analyze();
    assert_eq!(analyzed["summary"]["read_bytes"], 300 * 4096);
    assert!(analyzed["trace"]["warnings"][0].as_str().unwrap().contains("cut short"));
}

#[test]
fn missing_privileges_are_named_and_nothing_changes() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    let record = scratch.record(&format!("--device {} -- true", disk.path));
    let keeping = |kept: &str| under(&["setpriv", &format!("--bounding-set=-all{kept}")], &record);
    refused(&mut keeping(""), &["(CAP_BPF, CAP_PERFMON)", "sudo"]);
    refused(&mut keeping(",+bpf"), &["(CAP_PERFMON)", "sudo"]);
    assert_eq!(scratch.files(), 0);
    json(&mut keeping(",+bpf,+perfmon,+dac_override"));
}

#[test]
fn missing_btf_is_named_and_nothing_changes() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    let record = scratch.record(&format!("--device {} -- true", disk.path));
    let hide = r#"mount -t tmpfs none /sys/kernel/btf && exec "$@""#;
    let mut hidden = under(&["unshare", "--mount", "sh", "-c", hide, "sh"], &record);
    refused(&mut hidden, &["/sys/kernel/btf/vmlinux", "CONFIG_DEBUG_INFO_BTF"]);
    assert_eq!(scratch.files(), 0);
}

#[test]
fn the_check_for_support_passes() {
    BlockTracer::check().unwrap();
}

#[test]
fn the_probe_logs_when_asked() {
    let (disk, scratch) = (QuietDisk::new(), Scratch::new());
    let read = format!("dd if={} of=/dev/null bs=4k count=200 iflag=direct", disk.path);
    let mut record = tierlens(&format!("record --device {} --ring-size 4k -o", disk.path));
    record.arg(&scratch.trace).args(["--", "sh", "-c"]).env("TIERLENS_LOG", "debug");
    let run = output(record.arg(format!("kill -STOP $PPID; {read}; kill -CONT $PPID")));
    let log = String::from_utf8_lossy(&run.stderr);
    assert!(log.contains("the ring is full") && log.contains("--ring-size"), "{log}");
    assert!(String::from_utf8_lossy(&run.stdout).contains("Requests: 127, lost events: 73"));
}
