//! Completion latency, against a device with a known delay.

use tierlens_tests::{require_guest, sh};

use crate::support::*;

#[test]
fn a_delayed_device_shows_its_delay_and_the_disk_below_does_not() {
    require_guest();
    sh("dmsetup create delayed --table '0 65536 delay /dev/vda 0 0 /dev/vda 0 200'");
    let scratch = Scratch::new();
    let job =
        "--filename=/dev/mapper/delayed --rw=randrw --io_size=400k --ioengine=libaio --iodepth=8";
    let (_, fio) = scratch.record_fio("/dev/mapper/delayed /dev/vda --latency", job);
    sh("dmsetup remove delayed");
    let analysis = scratch.analyze();
    let rows = analysis["latency"].as_array().unwrap();
    assert_eq!(rows.len(), 4);
    for row in rows {
        let issued = &fio[row["op"].as_str().unwrap()];
        assert_eq!(row["requests"], issued["total_ios"], "{row}");
        assert!(number(&row["max_ns"]) <= number(&issued["lat_ns"]["max"]), "{row}");
        let delayed = row["device"] == 0 && row["op"] == "write";
        assert_eq!(number(&row["p50_ns"]) > 190_000_000, delayed, "{row}");
    }
}
