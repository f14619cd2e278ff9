//! Reports and exports from volumes' histories, and the shipped queries in DuckDB.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::UNIX_EPOCH;

use serde_json::{Value, json};
use tempfile::tempdir;
use tierlens_tests::{json, output, refused, stdout, tierlens};

use crate::histories::{CYCLE_MINUTES, MIB, READS, Volume};

/// Runs in `state`, which is also the state folder.
fn on(state: &Path, args: &str) -> Command {
    let mut command = tierlens(args);
    command.current_dir(state).args(["--json", "--state-dir", "."]);
    command
}

fn duckdb(folder: &Path, sql: &str) -> Value {
    let program = std::env::var_os("TIERLENS_DUCKDB")
        .expect("TIERLENS_DUCKDB names DuckDB's program: use `cargo xtask test`");
    json(Command::new(program).current_dir(folder).args(["-init", "/dev/null", "-json", "-c", sql]))
}

fn reads(folder: &Path, suffix: &str) -> Value {
    let sql = format!("SELECT sum(rr_requests)::BIGINT AS n FROM '**/*.{suffix}'");
    duckdb(folder, &sql)[0]["n"].clone()
}

#[test]
fn the_queries_and_the_reports_find_the_planted_hosts() {
    let fleet = tempdir().unwrap();
    let planted = [
        (Volume::new("db:1/ö=%", "data", 0..250), "bigger", 4096),
        (Volume::new("2", "data", 0..12), "smaller", 256),
        (Volume::new("mail", "data", 0..60), "right", 1024),
        (Volume::new("mail", "idle", 0..0), "unknown", 1024),
    ];
    for (volume, fit, suggested) in planted {
        let state = tempdir().unwrap();
        let export = format!("export {} --to parquet", volume.name);
        // An earlier volume of the name, with a load that would give other answers.
        Volume { uuid: 9, busy: 70..200, ..volume.clone() }.write(state.path(), 0, 0..10);
        json(on(state.path(), &export).arg("-o").arg(fleet.path()));
        volume.write(state.path(), 1, 10..144);
        let written = json(on(state.path(), &export).arg("-o").arg(fleet.path()));
        assert_eq!(written["files"].as_array().unwrap().len(), 3);
        let report = json(&mut on(state.path(), &format!("report {} -o r.html", volume.name)));
        assert_eq!(report["volume"]["fit"], fit);
        assert_eq!(report["volume"]["suggested"]["fast_size_bytes"], suggested * MIB);
    }
    assert!(fleet.path().join("host=db%3A1%2Fö%3D%25/volume=data/date=2024-10-06").is_dir());
    let answer = |name: &str, columns: [&str; 4]| -> Value {
        let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("../queries").join(name);
        let rows = duckdb(fleet.path(), &fs::read_to_string(file).unwrap());
        rows.as_array().unwrap().iter().map(|row| json!(columns.map(|key| &row[key]))).collect()
    };
    assert_eq!(
        answer("needs-bigger-ssd.sql", ["host", "days", "fast_percent", "suggested_gib"]),
        json!([["db:1/ö=%", 2.8, 25.6, 4.0]])
    );
    assert_eq!(
        answer("wastes-ssd.sql", ["host", "volume", "enough_gib", "spare_gib"]),
        json!([["mail", "idle", 0.0, 1.0], ["2", "data", 0.25, 0.75]])
    );
}

#[test]
fn exporting_again_neither_counts_twice_nor_loses_a_day() {
    for format in ["parquet", "csv"] {
        let state = tempdir().unwrap();
        let (state, volume) = (state.path(), Volume::new("db1", "data", 0..1));
        let export = |cycles| {
            volume.write(state, 0, cycles);
            let written = json(&mut on(state, &format!("export data --to {format} -o out")));
            (reads(&state.join("out"), format), written["trace"]["warnings"].to_string())
        };
        assert_eq!(export(0..60), (json!(6000), "[]".into()));
        assert_eq!(export(0..70), (json!(7000), "[]".into()));
        let (total, warnings) = export(20..80);
        assert!(total == 8000 && warnings.contains("lost the start of that day"), "{warnings}");
    }
}

#[test]
fn a_logical_volume_is_analysed_with_the_time_that_the_agent_was_off() {
    let state = tempdir().unwrap();
    let state = state.path();
    Volume::new("<b>", "my--vg-lv", 32..96).write(state, 0, (0..48).chain(52..96));
    let found = json(&mut on(state, "analyze my-vg/lv"));
    let requests = 92 * 64 * u64::from(READS);
    assert_eq!(found["summary"]["patterns"]["rr"], requests);
    assert_eq!(found["summary"]["read_bytes"], requests * 4096);
    assert_eq!(found["volume"]["fast_share"], 0.5);
    assert_eq!(found["trace"]["gaps"][0]["cause"], "silence");
    let page = stdout(&mut on(state, "report /dev/mapper/my--vg-lv -o -"));
    for text in ["served 50.0% of requests", "off for 2 h", "2024-10-05 02:00:00", "Heat map"] {
        assert!(page.contains(text), "{text}");
    }
    assert!(page.contains("could have served") && page.contains("&#60;b&#62;"));

    refused(&mut on(state, "analyze other"), &["no history of other"]);
    refused(&mut on(state, "analyze my-vg/lv --since 1h"), &["longer --since"]);
    refused(&mut on(state, "simulate my-vg/lv --fast-size 1G"), &["tierlens report"]);
    refused(&mut on(state, "export my-vg/lv --to fio-iolog -o x"), &["--to parquet"]);
    refused(&mut on(state, "export my-vg/lv --to csv -o -"), &["folder"]);
    let anonymous = output(&mut on(state, "export my-vg/lv --to csv -o x --anonymize"));
    assert!(anonymous.status.code() == Some(2) && !state.join("x").exists());
}

#[test]
fn since_reaches_back_to_a_midnight_only_in_an_export() {
    let state = tempdir().unwrap();
    let (state, now) = (state.path(), UNIX_EPOCH.elapsed().unwrap().as_secs() / 60);
    let first_minute = (now / 1440 - 5) * 1440;
    let cycles = (now - first_minute) / CYCLE_MINUTES;
    Volume { first_minute, ..Volume::new("db1", "data", 0..1) }.write(state, 0, 0..cycles);
    let found = json(&mut on(state, "analyze data --since 1d"));
    assert!((47..=48).contains(&found["summary"]["active_cycles"].as_u64().unwrap()));
    let written = json(&mut on(state, "export data --since 2d --to csv -o out"));
    let start = written["trace"]["start_unix_ns"].as_u64().unwrap() / 60_000_000_000;
    assert!(start > first_minute && start.is_multiple_of(1440));
}
