//! Exports, as the tools that they are for read them.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::Value;
use tierlens_tests::{LoopDisk, json, refused, stdout};

use crate::samples::{FIGURES, Folder, NATIVE, TEXT_FORMATS, figures, text};

const MIXED: &str = "device,time_s,op,offset_bytes,length_bytes\n\
    traced,0,read,8192,4096\n\
    traced,0.1,write,0,512\n\
    traced,0.1,flush,0,0\n\
    traced,0.2,discard,65536,4096\n\
    other,0.3,write,1048576,8192\n\
    other,0.4,read,0,1024\n";

fn fio(folder: &Folder) -> Value {
    let report = folder
        .sh("fio --name=replay --read_iolog=log --output-format=json --output=report; cat report");
    let job = serde_json::from_str::<Value>(&report).unwrap()["jobs"][0].take();
    assert_eq!(job["error"], 0);
    job
}

#[test]
fn csv_reads_back_to_the_same_summary() {
    let mut traces = TEXT_FORMATS.map(|format| text(format).into_bytes()).to_vec();
    traces.extend([MIXED.into(), NATIVE.into()]);
    for trace in traces {
        let folder = Folder::with("t", trace);
        stdout(&mut folder.tierlens("export t --to csv -o out"));
        let (mut before, after) = (folder.analyze("t"), folder.analyze("out"));
        before["summary"]["lost"] = 0.into();
        assert_eq!(before["summary"], after["summary"]);
        assert_eq!(after["trace"]["warnings"], serde_json::json!([]));
    }
}

#[test]
fn csv_keeps_names_inert() {
    let names = ["=cmd|'/c'!A1", "+1", "-1", "@SUM(1)", "a,\"b\";=1", "'q", "#x"];
    let rows = names.map(|name| format!("0 {name} read 0 512\n")).concat();
    let folder = Folder::with("t", format!("fio version 3 iolog\n{rows}0 \x1b[2J read 0 512\n"));
    let csv = stdout(&mut folder.tierlens("export t --to csv -o -"));
    let cells: Vec<_> = csv.lines().skip(1).map(|row| row.split(",0.0").next().unwrap()).collect();
    let expected = [
        r#""'=cmd|'/c'!A1""#,
        r#""'+1""#,
        r#""'-1""#,
        r#""'@SUM(1)""#,
        r#""a,""b"";=1""#,
        r#""''q""#,
        r##""'#x""##,
        r#""'\u{1b}[2J""#,
    ];
    assert_eq!(cells, expected);
    folder.write("out", csv);
    let study = folder.analyze("out");
    for (at, name) in names.iter().enumerate() {
        assert_eq!(study["trace"]["devices"][at]["name"], *name);
    }
}

#[test]
fn fio_replays_the_log_and_spares_what_was_traced() {
    let folder = Folder::with("t", MIXED);
    folder.write("traced", "precious");
    let advice = stdout(&mut folder.tierlens("export t --to fio-iolog -o log"));
    assert!(advice.contains("1 discards were left out"), "{advice}");
    folder.sh(advice.split_once("To replay:").unwrap().1);
    let job = fio(&folder);
    assert_eq!([&job["read"]["io_bytes"], &job["write"]["io_bytes"]], [5120, 8704]);
    assert_eq!([&job["read"]["total_ios"], &job["write"]["total_ios"]], [2, 2]);
    assert!(job["job_runtime"].as_u64().unwrap() >= 300, "the pauses are replayed");
    let image = fs::read(folder.path("replay-1.img")).unwrap();
    let (before, written) = image.split_at(1 << 20);
    assert!(before.iter().all(|byte| *byte == 0) && written.iter().any(|byte| *byte != 0));
    assert_eq!(fs::read(folder.path("traced")).unwrap(), b"precious");
}

#[test]
fn a_log_can_be_aimed_at_a_device() {
    let folder = Folder::with("t", MIXED);
    let disk = LoopDisk::new(4 << 20);
    let export = format!("export t --to fio-iolog -o log --target {disk}");
    refused(&mut folder.tierlens(&export), &["more devices than targets"]);
    stdout(&mut folder.tierlens(&format!("{export} --device traced")));
    let job = fio(&folder);
    assert_eq!(["read", "write"].map(|op| &job[op]["io_bytes"]), [4096, 512]);
    // Not every fio replays a trim, so the log itself is checked.
    assert_eq!(folder.analyze("log")["summary"]["discards"], 1);
    stdout(&mut folder.tierlens(&format!("{export} --device traced --reads-only")));
    let job = fio(&folder);
    assert_eq!(["read", "write"].map(|op| &job[op]["io_bytes"]), [4096, 0]);
    assert_eq!(folder.analyze("log")["summary"]["discards"], 0);
    refused(&mut folder.tierlens(&format!("export t --to csv -o {disk}")), &["device"]);
}

#[test]
fn outputs_are_private_whole_and_never_an_input() {
    let folder = Folder::with("t", text("msr"));
    folder.write("bad", text("msr") + "oops\n");
    folder.write("recorded", NATIVE);
    folder.sh("ln t hard; ln -s t soft");
    for format in ["csv", "fio-iolog", "parquet"] {
        let export = |args: &str| folder.tierlens(&format!("export --json --to {format} {args}"));
        assert_eq!(json(&mut export("t -o out"))["events"], 5);
        let whole = fs::read(folder.path("out")).unwrap();
        assert_eq!(whole.starts_with(b"PAR1") && whole.ends_with(b"PAR1"), format == "parquet");
        assert_eq!(fs::metadata(folder.path("out")).unwrap().permissions().mode() & 0o777, 0o600);
        refused(&mut export("bad -o out"), &["line 6"]);
        refused(&mut export("bad -o new"), &["line 6"]);
        assert_eq!(fs::read(folder.path("out")).unwrap(), whole);
        for name in ["t", "hard", "soft"] {
            refused(&mut export(&format!("t -o {name}")), &["being read"]);
        }
        refused(export("- -o t").stdin(fs::File::open(folder.path("t")).unwrap()), &["being read"]);
        refused(&mut export("t -o recorded"), &["tierlens trace"]);
        let full = fs::File::options().write(true).open("/dev/full").unwrap();
        refused(export("t -o -").stdout(full), &["cannot write"]);
    }
    refused(&mut folder.tierlens("export t --to fio-iolog -o log --target soft"), &["overwrite"]);
    assert_eq!(folder.sh("ls -A | xargs"), "bad hard out recorded soft t");
    assert_eq!(figures(&folder.analyze("t")), FIGURES);
}
