//! Real programs, against strace's view of the same run.

use std::fs;

use tierlens_tests::sh;

use super::{RECORDING, ROOTS, total};

pub fn prepare(root: &str) {
    for n in 0..12 {
        let folder = format!("{root}/programs/tree/{}", n % 3);
        fs::create_dir_all(&folder).unwrap();
        fs::write(format!("{folder}/{n}"), vec![b'x'; 3000 * n]).unwrap();
    }
}

/// Gives strace's log of the calls that succeeded, with the path of each descriptor.
pub fn run(root: &str) -> String {
    sh(&format!(
        "cd /; echo $$ >/run/files/cgroup/jobs/nightly/cgroup.procs
        log() {{ strace -z -y -s 0 -e trace=%file,%desc -o /dev/stdout \"$@\"; }}
        log tar cf /run/files/tree.tar -C {root}/programs tree
        log sqlite3 {root}/programs/db 'create table t(a); insert into t values (zeroblob(30000))'"
    ))
}

#[test]
fn counts_for_tar_and_sqlite_equal_straces() {
    for (root, log) in ROOTS.into_iter().zip(&RECORDING.straces) {
        let folder = format!("{root}/programs");
        assert!(RECORDING.under(&folder).all(|row| row["cgroup"] == "/jobs/nightly"));
        for (op, calls) in [
            ("open", &["openat"][..]),
            // Some files are closed by the exit, which strace cannot show.
            ("close", &["openat"]),
            ("read", &["read", "pread64"]),
            ("write", &["write", "pwrite64"]),
            ("fsync", &["fsync", "fdatasync"]),
            ("stat", &["newfstatat", "fstat", "statx"]),
            ("readdir", &["getdents64"]),
            ("unlink", &["unlink", "unlinkat"]),
        ] {
            let is_call =
                |line: &&str| line.split_once('(').is_some_and(|(n, _)| calls.contains(&n));
            let lines = log.lines().filter(is_call).filter(|line| line.contains(&folder));
            let result = |line: &str| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap();
            let moves = matches!(op, "read" | "write");
            let bytes = if moves { lines.clone().map(result).sum() } else { 0 };
            let expected = (lines.count() as u64, bytes);
            assert!(expected.0 > 0, "strace saw no {op}");
            assert_eq!(total(RECORDING.under(&folder), op), expected, "{op} in {root}");
        }
    }
}
