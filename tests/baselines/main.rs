//! The simulator on public traces: its baselines match an independent one's, and the policy leads.

use std::path::PathBuf;

use tierlens_tests::{json, tierlens};

const BASELINES: [&str; 4] = ["hindsight", "frequency", "lru-extents", "lru-blocks"];

/// Each trace, a fifth of the extents it touches, and the speedups of [`BASELINES`].
const TABLE: [(&str, &str, [f64; 4]); 4] = [
    ("blkreplay/linux-mysql.load.gz", "677MiB", [3.73, 2.72, 1.38, 4.43]),
    ("blkreplay/linux-webserver-2.load.gz", "4646MiB", [2.76, 1.73, 2.38, 4.23]),
    ("cloudphysics/microseconds.csv.gz", "520MiB", [5.43, 3.54, 2.39, 1.43]),
    ("msr/web_0.head100k.csv.gz", "839MiB", [2.61, 1.66, 2.63, 1.91]),
];

fn speedup(simulation: &serde_json::Value, name: &str) -> f64 {
    let mut policies = simulation["policies"].as_array().unwrap().iter();
    policies.find(|policy| policy["name"] == name).unwrap()["speedup"].as_f64().unwrap()
}

#[test]
fn baselines_match_and_the_policy_meets_its_target() {
    let folder = std::env::var_os("TIERLENS_TRACES")
        .expect("TIERLENS_TRACES names the public traces: use `cargo xtask test --traces DIR`");
    let ours = TABLE.map(|(trace, size, expected)| {
        let simulate = |flags: &str| {
            let command = format!("simulate --json --no-sweep --fast-size {size} {flags}");
            json(tierlens(&command).arg(PathBuf::from(&folder).join(trace)))
        };
        // The independent simulator had this cycle.
        let baselines = simulate("--cycle 10s");
        for (name, expected) in BASELINES.into_iter().zip(expected) {
            let found = speedup(&baselines, name);
            assert!((found / expected - 1.0).abs() < 0.03, "{trace}: {name} gives {found}");
        }
        speedup(&simulate(""), "tierlens")
    });
    assert!(ours.iter().all(|speedup| *speedup >= 1.0), "{ours:?}");
    assert!(ours.iter().product::<f64>().powf(0.25) >= 3.3, "{ours:?}");
}
