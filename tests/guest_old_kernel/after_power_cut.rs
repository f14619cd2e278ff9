//! The third boot.

use tierlens_tests::sh;

use crate::own_disks::{assert_whole, mount};

#[test]
fn both_files_are_whole() {
    assert_eq!(mount(), "off");
    assert_whole("first");
    assert_whole("second");
    sh("umount /run/kept; e2fsck -fn /dev/mapper/kept 2>&1; tierlens volume check kept");
}
