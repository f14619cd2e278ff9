//! The first boot, on a kernel with the fix.

use tierlens_tests::{require_guest, sh};

use crate::own_disks::{mount, write_and_fsync};
use crate::rig::{number, status_of};

#[test]
fn a_file_is_left_in_the_buffer() {
    require_guest();
    sh("tierlens volume create kept --fast /dev/vda --slow /dev/vdb
        mkfs.ext4 -q -E nodiscard,lazy_journal_init=1 /dev/mapper/kept 32M");
    assert_eq!(mount(), "absorbing");
    write_and_fsync("first");
    assert!(number(&status_of("kept"), "/write_buffer/dirty_bytes") >= f64::from(256 << 10));
}
