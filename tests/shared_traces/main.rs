//! Public traces give the figures that an independent reader found in them.

use std::path::PathBuf;

use serde_json::{Value, json};
use tierlens_tests::tierlens;

fn analyze(trace: &str) -> Value {
    let folder = std::env::var_os("TIERLENS_TRACES")
        .expect("TIERLENS_TRACES names the public traces: use `cargo xtask test --traces DIR`");
    tierlens_tests::json(tierlens("analyze --json").arg(PathBuf::from(folder).join(trace)))
}

/// Requests, bytes read and bytes written, and then any of RR, RW, SR and SW that are known.
const FIGURES: [(&str, &str, &[u64]); 13] = [
    ("blkreplay", "linux-mysql.load.gz", &[80794, 82907136, 1101479936, 5992, 62086, 1195, 11521]),
    (
        "blkreplay",
        "linux-webserver-2.load.gz",
        &[269007, 3576594432, 1116175360, 115361, 107376, 33657, 12613],
    ),
    (
        "cloudphysics",
        "microseconds.csv.gz",
        &[113872, 1797412352, 2408565760, 22547, 24588, 24427, 42310],
    ),
    (
        "cloudphysics",
        "seconds.csv.gz",
        &[113872, 1797412352, 2408565760, 22547, 24588, 24427, 42310],
    ),
    ("msr", "web_0.head100k.csv.gz", &[100000, 2131430912, 368109568, 43017, 24941, 18536, 13506]),
    ("msr", "hm_1.writes-part.csv", &[13069, 0, 276893184, 0, 12127, 0, 942]),
    ("msr", "wdev_3.csv", &[682, 712704, 2990080, 10, 272, 1, 399]),
    ("spc", "Financial_mini.spc", &[949, 302592, 2268160]),
    ("blkparse", "java.txt.gz", &[15524, 9977856, 63258624, 5, 564, 75, 14880]),
    ("blkparse", "dispatch-only.txt", &[673, 659456, 134217728]),
    ("blktrace", "sample.blktrace.0", &[963, 3944448, 0]),
    ("blktrace", "hadoop", &[12788, 3535147008, 6493184]),
    ("blktrace", "hadoop/sdb", &[12788, 3535147008, 6493184]),
];

#[test]
fn every_figure_is_exact() {
    let keys = [
        "requests",
        "read_bytes",
        "write_bytes",
        "patterns/rr",
        "patterns/rw",
        "patterns/sr",
        "patterns/sw",
    ];
    for (format, file, figures) in FIGURES {
        let study = analyze(&format!("{format}/{file}"));
        assert_eq!(study["trace"]["format"], format, "{file}");
        for (key, figure) in keys.iter().zip(figures) {
            assert_eq!(
                study.pointer(&format!("/summary/{key}")),
                Some(&json!(figure)),
                "{file}: {key}"
            );
        }
    }
}

#[test]
fn times_are_in_the_right_unit() {
    for (trace, unit_seconds, length) in [
        ("cloudphysics/seconds.csv.gz", 3600.0, "2.0"),
        ("cloudphysics/microseconds.csv.gz", 3600.0, "2.0"),
        ("blkreplay/linux-mysql.load.gz", 3600.0, "1.0"),
        ("msr/hm_1.writes-part.csv", 86400.0, "3.8"),
        ("msr/wdev_3.csv", 86400.0, "6.9"),
    ] {
        let nanos = analyze(trace)["trace"]["duration_ns"].as_f64().unwrap();
        assert_eq!(format!("{:.1}", nanos / 1e9 / unit_seconds), length, "{trace}");
    }
}
