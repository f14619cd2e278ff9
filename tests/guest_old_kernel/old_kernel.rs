//! The end of the second boot.

use crate::own_disks::{assert_whole, mount, write_and_fsync};

#[test]
fn the_buffer_is_drained_and_another_file_is_fsynced() {
    assert_eq!(mount(), "off");
    assert_whole("first");
    write_and_fsync("second");
}
