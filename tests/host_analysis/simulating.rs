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
    let found = json(&mut skewed().tierlens(&format!("{command} --write-buffer 0")));
    assert_eq!((speedup(&found), found["advice"]["verdict"].as_str()), (1.0, Some("nothing")));
    // Between two equal devices, write-back is a pure loss.
    let found = json(&mut skewed().tierlens(command));
    assert!(speedup(&found) < 1.0 && found["advice"]["verdict"] == "nothing", "{found}");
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
fn the_write_buffer_takes_scattered_writes_unless_it_is_turned_off() {
    let rows = (0..3000).map(|at| format!("{},write,{},4096\n", at / 50, (at % 1000u64) << 20));
    let folder = Folder::with("t.csv", format!("{HEADER}{}", rows.collect::<String>()));
    let command = |flag| {
        folder.tierlens(&format!("simulate t.csv --json --fast-size 64MiB --no-sweep {flag}"))
    };
    let [auto, fixed, off] =
        ["", "--write-buffer 8MiB", "--write-buffer 0"].map(|flag| json(&mut command(flag)));
    assert!(speedup(&auto) > 20.0 && speedup(&fixed) > 20.0, "{auto} {fixed}");
    assert!(speedup(&off) < 1.1, "{off}");
    assert_eq!(fixed["settings"]["write_buffer_bytes"], 8 << 20);
    for (flag, words) in
        [("--write-buffer 1GiB", "does not fit"), ("--write-buffer big", "auto, 0 or")]
    {
        let refusal = output(&mut command(flag));
        assert_eq!(refusal.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&refusal.stderr).contains(words));
    }
}

#[test]
fn what_cannot_be_simulated_is_refused() {
    let folder = Folder::with("empty.csv", format!("{HEADER}0,flush,0,0\n"));
    refused(&mut folder.tierlens("simulate empty.csv"), &["no reads or writes"]);
    let small = output(&mut folder.tierlens("simulate empty.csv --fast-size 100"));
    assert_eq!(small.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&small.stderr).contains("holds no extent"));
}
