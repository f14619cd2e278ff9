//! `tierlens simulate` from the command line.

use serde_json::Value;
use tierlens_tests::{json, output, refused, stdout};

use crate::analyzing::{HEADER, skewed};
use crate::samples::Folder;

fn speedup(simulation: &Value) -> f64 {
    assert_eq!(simulation["policies"][0]["name"], "tierlens");
    simulation["policies"][0]["speedup"].as_f64().unwrap()
}

#[test]
fn a_size_is_recommended_for_a_trace_on_standard_input() {
    let folder = skewed();
    let trace = std::fs::File::open(folder.path("t.csv")).unwrap();
    let found = json(folder.tierlens("simulate - --json").stdin(trace));
    assert_eq!(found["advice"]["verdict"], "tier");
    assert_eq!(found["advice"]["fast_size_bytes"], found["fast_size_bytes"]);
    assert!((20..60).contains(&(found["fast_size_bytes"].as_u64().unwrap() >> 20)));
    assert!(speedup(&found) > 8.0, "{}", speedup(&found));
    assert_eq!(found["policies"][0]["moved_bytes"].as_u64().unwrap() >> 25, 0);
    assert!(stdout(&mut folder.tierlens("simulate t.csv")).starts_with("Tiering would help"));
}

#[test]
fn the_device_model_decides_the_gain() {
    let command =
        "simulate t.csv --json --fast-size 50MiB --slow-latency 0.1ms --slow-rate 500MB/s";
    let found = json(&mut skewed().tierlens(command));
    assert_eq!((speedup(&found), found["advice"]["verdict"].as_str()), (1.0, Some("nothing")));
}

#[test]
fn look_ahead_gains_on_a_periodic_workload() {
    let folder = Folder::with("periodic.awk", include_str!("periodic.awk"));
    folder.sh("awk -v days=6 -f periodic.awk > t.csv");
    let run = |flag| {
        let command = format!("simulate t.csv --json --fast-size 400MiB --no-sweep {flag}");
        speedup(&json(&mut folder.tierlens(&command)))
    };
    let (with, without) = (run(""), run("--no-look-ahead"));
    assert!(with > 1.5 * without, "{with} against {without}");
}

#[test]
fn what_cannot_be_simulated_is_refused() {
    let folder = Folder::with("empty.csv", format!("{HEADER}0,flush,0,0\n"));
    refused(&mut folder.tierlens("simulate empty.csv"), &["no reads or writes"]);
    let small = output(&mut folder.tierlens("simulate empty.csv --fast-size 100"));
    assert_eq!(small.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&small.stderr).contains("holds no extent"));
}
