//! A block that can't be read, in an extent that is asked to move.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tierlens_tests::{refused, stdout, tierlens, wait_until};

use crate::rig::*;
use crate::writer::{self, Ledger};

/// A 16 MiB device whose last block of extent 5 gives errors.
fn with_bad_block(disk: impl std::fmt::Display) -> String {
    let (bad, rest) = (6 * 2048 - 8, 6 * 2048);
    format!("0 {bad} linear {disk} 0\n{bad} 8 error\n{rest} {} linear {disk} {rest}", 32768 - rest)
}

/// Reads a sound block of the volume's extent at `offset` all through `work`. Each read must succeed.
pub fn while_reading(device: &str, offset: u64, work: impl FnOnce()) {
    let (file, done) = (writer::open(device).unwrap(), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                writer::read_block(&file, offset).expect("a read of a sound block");
                std::thread::sleep(std::time::Duration::from_millis(1));
            }
        });
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        done.store(true, Relaxed);
        outcome.unwrap();
    });
}

#[test]
fn an_unreadable_extent_stays_and_is_named_while_its_neighbours_move() {
    let rig = Rig::blank(16, 16);
    let ledger = Ledger::fill(&rig.slow.path, 8 * MIB);
    load_table("slow", &with_bad_block(&rig.slow));
    stdout(with_members("adopt", &rig.fast, "/dev/mapper/slow").args(["--write-buffer", "4MiB"]));
    let promote = || tierlens("volume move vol --offset 4MiB --length 4MiB --to fast");

    while_reading(VOLUME, 5 * MIB, || {
        refused(&mut promote(), &["extent 5", "I/O error on /dev/mapper/slow"]);
    });
    assert_eq!(
        [4, 5, 6, 7].map(|extent| is_on(&rig.fast, extent * MIB)),
        [true, false, true, true]
    );
    assert_eq!(number(&status(), "/stuck_extents/0/offset_bytes"), (5 * MIB) as f64);
    assert!(stdout(&mut tierlens("status vol")).contains("stuck     extent 5 "));

    // A pin on it must not keep the agent from its other work.
    let pins = "[[volume.vol.pin]]\noffset = '3MiB'\nlength = '7MiB'";
    std::fs::write("/run/pins.toml", pins).unwrap();
    let agent = start_agent("--cycle 500ms --config /run/pins.toml");
    while_reading(VOLUME, 5 * MIB, || {
        wait_until("the other pinned extents have moved", 60, || completed_moves() >= 6.0);
    });
    stop_agent(agent);
    assert_eq!(number(&status(), "/moves/failed"), 1.0);

    load_table("slow", &format!("0 32768 linear {} 0", rig.slow));
    stdout(&mut promote());
    assert!(is_on(&rig.fast, 5 * MIB));
    assert_eq!(status()["stuck_extents"], serde_json::json!([]));
    ledger.verify(VOLUME, "after the block was mended");
}
