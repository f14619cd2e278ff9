//! A kernel whose dm-writecache ignores FUA. tierlens must never write through it.

use std::path::Path;

use tierlens_tests::{output, stdout, tierlens};

use crate::fsynced_file::assert_a_file_survives;
use crate::rig::*;
use crate::writer::{self, Ledger};

/// Otherwise the other tests here would show nothing.
#[test]
fn this_kernel_loses_a_write_with_fua_in_a_buffer_made_by_hand() {
    let rig = Rig::blank(4, 4);
    let mut ledger = Ledger::fill(&rig.slow.path, MIB);
    let table = |rig: &Rig| {
        format!("0 8192 writecache s {} {} 4096 2 autocommit_time 3000000", rig.slow, rig.fast)
    };
    load_table("vol", &table(&rig));
    let file = writer::open(VOLUME).unwrap();
    ledger.write_with_fua(&file, &(0..MIB), &mut fastrand::Rng::with_seed(1));
    let after_cut = Rig::of(clone_of(&rig.fast), clone_of(&rig.slow));
    drop(file);
    load_table("copy", &table(&after_cut));
    ledger.verify(VOLUME, "before the cut");
    assert!(ledger.check("/dev/mapper/copy").is_err(), "apt lists no kernel without the FUA fix");
}

#[track_caller]
fn assert_the_buffer_is_off() {
    let shown = &status()["write_buffer"];
    assert!(has_gate() && cache().is_none() && shown["state"] == "off", "{shown:#}");
    assert!(shown["reason"].as_str().unwrap().contains("FUA"), "{shown:#}");
}

#[test]
fn a_file_survives_with_default_flags() {
    assert_doctor_says("FUA");
    for verb in ["create", "adopt"] {
        let rig = Rig::blank(16, 24);
        stdout(&mut rig.make(verb));
        assert_the_buffer_is_off();
        assert_a_file_survives(&rig);
    }
}

#[test]
fn a_file_survives_with_a_buffer_that_a_newer_kernel_left_dirty() {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("compat/buffered");
    let rig = Rig::unpacked(&stored.join("members.tar.zst"));
    let data = std::fs::read_to_string(stored.join("checksum.txt")).unwrap();
    volume("activate vol");
    assert_the_buffer_is_off();
    assert_eq!(checksum(VOLUME), data.trim());
    // Asking for one outright makes no difference.
    output(&mut tierlens("volume set vol --write-buffer 2MiB"));
    assert_the_buffer_is_off();
    volume("check vol");
    assert_a_file_survives(&rig);
}
