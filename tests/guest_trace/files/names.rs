//! Each kind of event, from calls that this process makes.

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, PermissionsExt, chown, symlink};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::ptr;

use rustix::fs::{CWD, FallocateFlags, FileType, Mode, RenameFlags, XattrFlags};
use rustix::mm::{MapFlags, ProtFlags};

use super::{RECORDING, ROOTS, Row};

/// Gives a file that is open before tracing starts.
pub fn prepare(root: &str) -> File {
    fs::create_dir_all(format!("{root}/names/old")).unwrap();
    fs::create_dir_all(format!("{root}/long/{}", long_path())).unwrap();
    fs::write(format!("{root}/../outer"), "12345").unwrap();
    fs::write(format!("{root}/names/old/early"), "123").unwrap();
    File::options().append(true).open(format!("{root}/names/old/early")).unwrap()
}

fn long_path() -> String {
    vec!["n".repeat(255); 15].join("/")
}

pub fn run(root: &str, mut early: File) {
    let at = |name: &str| format!("{root}/names/{name}");
    early.write_all(b"45").unwrap();
    fs::rename(at("old"), at("new")).unwrap();
    early.write_all(b"6").unwrap();
    early.sync_data().unwrap();
    drop(early);

    let (file, copy) = (File::create_new(at("a")).unwrap(), File::create_new(at("b")).unwrap());
    file.write_all_at(&[7; 8192], 0).unwrap();
    assert_eq!(file.read_at(&mut [0; 500], 8000).unwrap(), 192);
    rustix::fs::copy_file_range(&file, Some(&mut 0), &copy, None, 4096).unwrap();
    rustix::fs::sendfile(&copy, &file, Some(&mut 100), 50).unwrap();
    // The kernel reads the file, finds the socket closed, and drops what it read.
    let (closed, _) = UnixStream::pair().unwrap();
    rustix::fs::sendfile(&closed, &file, Some(&mut 0), 4096).unwrap_err();
    // SAFETY: the mapping is new, and is removed unused.
    unsafe {
        let map = rustix::mm::mmap(
            ptr::null_mut(),
            4096,
            ProtFlags::WRITE,
            MapFlags::SHARED,
            &file,
            4096,
        );
        rustix::mm::munmap(map.unwrap(), 4096).unwrap();
    }
    rustix::fs::fallocate(&copy, FallocateFlags::empty(), 0, 9000).unwrap();
    file.set_len(10).unwrap();
    drop((file, copy));

    fs::set_permissions(at("a"), Permissions::from_mode(0o600)).unwrap();
    chown(at("a"), Some(1), None).unwrap();
    rustix::fs::setxattr(at("a"), "user.a", b"1", XattrFlags::empty()).unwrap();
    fs::hard_link(at("a"), at("hard")).unwrap();
    fs::remove_file(at("a")).unwrap();
    rustix::fs::renameat_with(CWD, at("b"), CWD, at("hard"), RenameFlags::EXCHANGE).unwrap();
    fs::rename(at("../../outer"), at("b")).unwrap();
    fs::rename(at("b"), at("../../gone")).unwrap();
    fs::write(at("../../gone"), "unseen").unwrap();
    fs::remove_dir(at("new")).unwrap_err();
    fs::create_dir(at("folder")).unwrap();
    fs::remove_dir(at("folder")).unwrap();
    symlink("hard", at("soft")).unwrap();
    rustix::fs::mknodat(CWD, at("pipe"), FileType::Fifo, Mode::RWXU, 0).unwrap();
    File::options().read(true).write(true).open(at("pipe")).unwrap().write_all(b"unseen").unwrap();

    drop(tempfile::tempfile_in(format!("{root}/long")).unwrap());

    let awkward = Path::new(root).join("long").join(long_path());
    let awkward = awkward.join(OsStr::from_bytes(b"\xff\n\x1b[2J<b>,\";=1"));
    for _ in 0..2 {
        File::create(&awkward).unwrap();
        fs::remove_file(&awkward).unwrap();
    }
}

/// The operation, its names and detail, and for a regular file `offset+length/size`.
fn describe(row: &Row, root: &str) -> String {
    let range = format!("{}+{}/{}", row["offset_bytes"], row["length_bytes"], row["size_bytes"]);
    let last = if row["kind"] == "file" { &range } else { &row["kind"] };
    let parts = [&row["op"], &row["path"], &row["new_path"], &row["detail"], last];
    let parts: Vec<_> = parts.into_iter().filter(|part| !part.is_empty()).cloned().collect();
    parts.join(" ").replace(&format!("{root}/names/"), "").replace(&root[..root.len() - 5], "..")
}

const EXPECTED: &str = "\
write old/early 3+2/5
rename old new directory
write new/early 5+1/6
fsync new/early 0+0/6
close new/early 0+0/6
create a 0+0/0
open a 0+0/0
create b 0+0/0
open b 0+0/0
write a 0+8192/8192
read a 8000+192/8192
read a 0+4096/8192
write b 0+4096/4096
read a 100+50/8192
write b 4096+50/4146
mmap a writable 4096+4096/8192
allocate b 0+9000/9000
truncate a from 8192 0+0/10
close a 0+0/10
close b 0+0/9000
setattr a mode 0+0/10
setattr a owner 0+0/10
setattr a extended 0+0/10
link a hard 0+0/10
unlink a 0+0/10
rename hard b exchange 0+0/10
rename b hard exchange 0+0/9000
unlink b last 0+0/10
rename ../outer b 0+0/5
rename b ../gone 0+0/5
create folder directory
unlink folder last directory
create soft other
create pipe other";

#[test]
fn each_call_gives_its_event_and_nothing_else_does() {
    for root in ROOTS {
        let (top, names) = (&root[..root.len() - 4], format!("{root}/names"));
        let is_ours =
            |row: &&Row| row["path"].starts_with(&names) || !row["path"].starts_with(root);
        let rows: Vec<_> = RECORDING.under(top).filter(is_ours).collect();
        let found: Vec<_> = rows.iter().map(|row| describe(row, root)).collect();
        assert_eq!(found, EXPECTED.lines().collect::<Vec<_>>(), "{root}");

        let (first, close, open) = (rows[0], rows[4], rows[6]);
        assert!(first["open"] == close["open"] && first["open"] != open["open"]);
        assert_eq!([&first["flags"], &open["flags"]], ["write append", "read write create"]);
        assert_eq!(first["pid"], std::process::id().to_string());
        let stat = fs::read_to_string("/proc/self/stat").unwrap();
        assert_eq!(Some(&*first["session"]), stat.split(' ').nth(5));
        assert_eq!([&first["user"], &first["cgroup"]], ["root", "/"]);
    }
}

#[test]
fn an_awkward_name_is_kept_and_a_reused_one_is_another_file() {
    for root in ROOTS {
        let folder = format!("{root}/long");
        let created: Vec<_> = RECORDING.under(&folder).filter(|r| r["op"] == "create").collect();
        let [_unnamed, first, second] = created[..] else { panic!("{created:?}") };
        let name = r#"\xff\n\u{1b}[2J<b>,";'=1"#;
        assert_eq!(first["path"], format!("{folder}/{}/{name}", long_path()));
        let identity = |row: &Row| [row["inode"].clone(), row["generation"].clone()];
        assert_ne!(identity(first), identity(second));
    }
}

#[test]
fn a_file_without_a_name_is_created_and_deleted() {
    for root in ROOTS {
        let unnamed = format!("{root}/long/#");
        let rows = RECORDING.under(root).filter(|row| row["path"].starts_with(&unnamed));
        let found: Vec<_> = rows.map(|row| format!("{}{}", row["op"], row["detail"])).collect();
        assert_eq!(found, ["create", "open", "close", "unlinklast"], "{root}");
    }
}
