use std::fs::{self, File, FileTimes};
use std::os::unix::fs::{MetadataExt, symlink};
use std::time::SystemTime;

use super::*;

const FIXTURE: &[u8] = include_bytes!("v1.snapshot");

fn names(snapshot: &Snapshot) -> Vec<Vec<u8>> {
    snapshot.entries.iter().map(|entry| snapshot.paths.name(entry.path).to_vec()).collect()
}

#[test]
fn version_1_opens_whole() {
    let all = format::read(FIXTURE).unwrap();
    let header = Header { host: "nas".into(), start: Stamp(100), ..Header::default() };
    assert_eq!((&all.header, all.end, all.root().0), (&header, Stamp(200), b"/srv".to_vec()));
    assert_eq!(names(&all), [&b"srv"[..], b"a\xff", b"locked"]);
    let file = Entry {
        path: PathId(2),
        inode: 12,
        mode: 0o100640,
        links: 2,
        owner: 1000,
        group: 50,
        size: Bytes(1 << 40),
        allocated: Bytes(4096),
        birth: Stamp::UNKNOWN,
        access: Stamp(30),
        modify: Stamp(-20),
        change: Stamp(40),
        captured: Stamp(150),
    };
    assert_eq!((all.entries[1], all.unread), (file, vec![PathId(3)]));
}

#[test]
fn damage_is_refused_and_a_later_version_is_named() {
    let whole = format::read(FIXTURE).unwrap();
    for at in format::MAGIC.len()..FIXTURE.len() {
        assert!(format::read(&FIXTURE[..at]).is_err(), "cut at {at}");
        let mut bytes = FIXTURE.to_vec();
        bytes[at] ^= 4;
        assert!(format::read(&bytes[..]).ok().is_none_or(|read| read.entries == whole.entries));
    }
    let later = [&format::MAGIC[..], &[2, 0]].concat();
    assert!(format::read(&later[..]).unwrap_err().to_string().contains("version 2"));
}

#[test]
fn a_walk_keeps_to_its_tree_and_moves_no_access_time() {
    let top = tempfile::tempdir().unwrap();
    let (inner, output) = (top.path().join("inner"), top.path().join("out"));
    fs::create_dir(&inner).unwrap();
    fs::write(inner.join("file"), "12345").unwrap();
    symlink("inner", top.path().join("link")).unwrap();
    let long_ago = FileTimes::new().set_accessed(SystemTime::UNIX_EPOCH);
    File::open(&inner).unwrap().set_times(long_ago).unwrap();

    take(top.path(), &output, false).unwrap();
    let all = Snapshot::read(&output).unwrap();
    let mut found = names(&all).split_off(1);
    found.sort();
    assert_eq!(found, [&b"file"[..], b"inner", b"link"]);
    assert_eq!(inner.metadata().unwrap().atime(), 0);
    let (file, real) = (all.entries[3], inner.join("file").metadata().unwrap());
    assert_eq!((file.inode, file.size, file.owner), (real.ino(), Bytes(5), real.uid()));
    assert_eq!(file.modify.0, real.mtime() * 1_000_000_000 + real.mtime_nsec());
    assert!((all.header.start..=all.end).contains(&file.captured));

    let refusal = take(top.path(), &inner.join("file"), false).unwrap_err();
    assert!(refusal.to_string().contains("not a snapshot"), "{refusal}");
}
