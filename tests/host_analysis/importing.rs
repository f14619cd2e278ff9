//! Every format, as tools write it and as people save it.

use std::fmt::Write;

use serde_json::Value;
use tierlens_tests::refused;

use crate::samples::{FIGURES, Folder, NATIVE, REQUESTS, TEXT_FORMATS, figures, text};

const HEADER: &str = "time_s,op,offset_bytes,size_bytes\n";

#[track_caller]
fn assert_warns(study: &Value, words: &str) {
    let warnings = study["trace"]["warnings"].to_string();
    assert!(warnings.contains(words), "no {words:?} in {warnings}");
}

fn seconds(study: &Value) -> f64 {
    study["trace"]["duration_ns"].as_f64().unwrap() / 1e9
}

#[test]
fn text_formats_are_detected_however_they_were_saved() {
    for format in TEXT_FORMATS {
        let clean = text(format);
        let utf16 =
            |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        let mut forms: Vec<Vec<u8>> = vec![
            clean.clone().into(),
            format!("\u{feff}{}", clean.replace('\n', "\r\n")).into(),
            clean.replace('\n', "\r").into(),
            utf16(&format!("\u{feff}{clean}"), u16::to_le_bytes),
            utf16(&clean, u16::to_be_bytes),
            format!("Disk trace, March 2024\n\n{}", clean.replace('\n', "\n\n")).into(),
            clean.trim_end().to_uppercase().into(),
        ];
        if !matches!(format, "blkparse" | "fio-iolog") {
            forms.push((clean.replace(',', ";").replace('.', ",") + ";;;\n").into());
            forms.push(clean.replace([',', ';'], "\t").into());
        }
        for (number, form) in forms.iter().enumerate() {
            let study = Folder::with("t", form).analyze("t");
            assert_eq!(study["trace"]["format"], format, "form {number}");
            assert_eq!(
                (figures(&study), seconds(&study)),
                (FIGURES, 4.0),
                "{format}, form {number}"
            );
        }
        assert_eq!(
            figures(&Folder::with("t", clean).analyze(&format!("t --format {format}"))),
            FIGURES
        );
    }
}

#[test]
fn compressed_files_and_pipes_are_read() {
    let folder = Folder::with("t", text("msr"));
    for tool in ["gzip", "zstd", "xz"] {
        folder.sh(&format!(
            "(head -2 t | {tool}; tail -3 t | {tool}) > packed; head -c -9 packed > cut"
        ));
        assert_eq!(figures(&folder.analyze("packed")), FIGURES, "{tool}");
        let piped = folder.sh("cat packed | \"$TIERLENS_BIN\" analyze --json -");
        assert_eq!(figures(&serde_json::from_str(&piped).unwrap()), FIGURES, "{tool}");
        refused(&mut folder.tierlens("analyze cut"), &["cut", tool, "cut short"]);
    }
    folder.sh("tar czf t.tgz t; : > empty");
    refused(&mut folder.tierlens("analyze t.tgz"), &["tar archive"]);
    refused(&mut folder.tierlens("analyze empty"), &["empty"]);
}

/// One record of device 8:16, with a payload of three bytes.
fn blktrace_record(time: u64, action: u32, sector: u64, bytes: u64, big_endian: bool) -> Vec<u8> {
    let fields = [
        (0x6561_7407, 4),
        (1, 4),
        (time, 8),
        (sector, 8),
        (bytes, 4),
        (action.into(), 4),
        (42, 4),
        (8 << 20 | 16, 4),
        (0, 4),
        (0, 2),
        (3, 2),
        (0, 3),
    ];
    let encode = |(value, size): (u64, usize)| match big_endian {
        true => value.to_be_bytes()[8 - size..].to_vec(),
        false => value.to_le_bytes()[..size].to_vec(),
    };
    fields.into_iter().flat_map(encode).collect()
}

#[test]
fn blktrace_files_are_merged_by_time() {
    const NOTE: u32 = 1 << 26;
    for big_endian in [false, true] {
        // The third CPU sees only completions, and the fourth nothing.
        let mut cpus = [blktrace_record(0, NOTE | 1, 5, 512, big_endian), vec![], vec![], vec![]];
        for (second, write, sector, sectors) in REQUESTS {
            let (time, category) =
                (second * 1_000_000_000, if write { 1u32 << 17 } else { 1 << 16 });
            let record = |code: u32| {
                blktrace_record(time, category | code, sector, sectors * 512, big_endian)
            };
            cpus[1 - second as usize % 2].extend([record(1), record(7)].concat());
            cpus[2].extend(record(8));
        }
        let folder = Folder::with("notes.txt", "traced on Monday");
        for (cpu, content) in cpus.iter().enumerate() {
            folder.write(&format!("sdb.blktrace.{cpu}"), content);
        }
        for trace in [".", "sdb", "sdb.blktrace.0 sdb.blktrace.1 ."] {
            let study = folder.analyze(trace);
            assert_eq!((figures(&study), seconds(&study)), (FIGURES, 4.0), "{trace}");
            assert_eq!(study["trace"]["devices"][0]["name"], "8:16");
        }
        let completions = folder.analyze("sdb.blktrace.2");
        assert_eq!(figures(&completions), FIGURES);
        assert_warns(&completions, "completions (C)");

        folder.write("hurt", [&cpus[2][..51], b"junk", &cpus[2][51..250]].concat());
        refused(&mut folder.tierlens("analyze hurt"), &["hurt", "byte 51"]);
        let salvaged = folder.analyze("hurt --skip-bad-rows");
        assert_eq!(figures(&salvaged)[0], 4);
        assert_warns(&salvaged, "cut short");
    }
}

#[test]
fn a_log_from_fio_gives_the_bytes_that_fio_reports() {
    let folder = Folder::new();
    let job =
        "fio --name=a --filename=data --size=1M --rw=randrw --write_iolog=v3 --output-format=json";
    let report: Value = serde_json::from_str(&folder.sh(job)).unwrap();
    folder.sh("sed -E '1s/3/2/; 2,$s/^[0-9]+ //; 5i data wait 2000000 0' v3 > v2");
    for log in ["v3", "v2"] {
        let summary = &folder.analyze(log)["summary"];
        assert_eq!(summary["read_bytes"], report["jobs"][0]["read"]["io_bytes"]);
        assert_eq!(summary["write_bytes"], report["jobs"][0]["write"]["io_bytes"]);
    }
    assert_eq!(seconds(&folder.analyze("v2")), 2.0);
}

#[test]
fn devices_are_kept_apart_and_can_be_chosen() {
    let folder = Folder::with("a", "0,0,4096,r,0.0\n1,8,4096,r,0.1\n");
    folder.write("b", "0,8,512,r,0.2\n");
    assert_eq!(figures(&folder.analyze("b a")), [3, 8704, 0, 2, 0, 1, 0]);
    assert_eq!(figures(&folder.analyze("a b --device 0")), [2, 4608, 0, 1, 0, 1, 0]);
    refused(&mut folder.tierlens("analyze a --device 2"), &["no device 2", "0, 1"]);

    folder.write("c", format!("{HEADER}0,r,0,512\n"));
    folder.write("d", format!("{HEADER}1,r,512,512\n"));
    assert_warns(&folder.analyze("c d"), "--device-per-file");
    assert_eq!(figures(&folder.analyze("c d"))[5], 1);
    assert_eq!(figures(&folder.analyze("c d --device-per-file"))[5], 0);
    refused(&mut folder.tierlens("analyze a c"), &["a is spc", "c is csv"]);
}

#[test]
fn native_traces_combine() {
    let folder = Folder::with("a", NATIVE);
    folder.sh("gzip < a > b");
    let (one, both) = (folder.analyze("a"), folder.analyze("a b"));
    assert!(figures(&one)[0] > 0);
    assert_eq!(figures(&both)[..3], figures(&one).map(|figure| 2 * figure)[..3]);
    assert_eq!(both["trace"]["devices"], one["trace"]["devices"]);
    assert_eq!(both["trace"]["lost"], 2 * one["trace"]["lost"].as_u64().unwrap());
    let devices = one["trace"]["devices"].as_array().unwrap().iter();
    let requests = |device: &Value| {
        figures(&folder.analyze(&format!("a --device {}", device["name"].as_str().unwrap())))[0]
    };
    assert_eq!(devices.map(requests).sum::<u64>(), figures(&one)[0]);
}

#[test]
fn any_table_is_read_through_a_mapping() {
    let rows = REQUESTS.map(|(second, write, sector, sectors)| {
        format!("{};\"a;\nb\";{:#x};{second}000,0;{sectors}\n", u8::from(write), sector / 8)
    });
    let folder = Folder::with("named", format!("Art;Notiz;Block;Zeit;Länge\n{}", rows.concat()));
    folder.write("bare", rows.concat().replace('\n', "\r\n").replace("\r\nb", "b"));
    let units = "--time-unit ms --offset-unit 4KiB --size-unit sectors";
    let named = format!("named --columns op=art,offset=BLOCK,time=Zeit,size=Länge {units}");
    for args in [&named, &format!("bare --columns op=1,offset=3,time=4,size=5 {units}")] {
        let study = folder.analyze(&format!("{args} --read-op 0"));
        assert_eq!((figures(&study), seconds(&study)), (FIGURES, 4.0));
        assert_eq!(study["trace"]["warnings"], serde_json::json!([]));
    }
    refused(&mut folder.tierlens(&format!("analyze {named}")), &["line 2", "--read-op"]);
    refused(&mut folder.tierlens("analyze named"), &["--columns"]);
    refused(
        &mut folder.tierlens("analyze named --columns op=Art,offset=Ort,size=5"),
        &["no column Ort"],
    );
}

#[test]
fn tables_of_counts_give_their_patterns() {
    let table = "Lun\tExtent\tRR\tRW\tSR\tSW\n0x0a\t0\t300\t40\t5\t6\n0x0B\t7\t1\t0\t0\t900\n";
    let folder = Folder::with("once", table);
    folder.write("twice", table.repeat(2));
    folder.write(
        "numbered",
        "cycle;lun;extent;sw;sr;rw;rr\n4;a;0;906;5;40;301\n5;b;0;906;5;40;301\n",
    );
    folder.write("again", table);
    for traces in ["once again", "twice", "numbered"] {
        let study = folder.analyze(&format!("{traces} --extent-size 1GiB --cycle 15m"));
        assert_eq!((figures(&study), seconds(&study)), ([2504, 0, 0, 602, 80, 10, 1812], 1800.0));
        assert_eq!(study["summary"]["extents"], 2);
        assert_warns(&study, "taken as 1 GiB");
    }
    refused(&mut folder.tierlens("export once --to csv -o out"), &["only counts"]);
}

#[test]
fn assumed_units_are_stated() {
    let folder = Folder::with("t", "time,op,offset,size\n0,r,512,512\n2,w,0,512\n");
    let study = folder.analyze("t");
    for words in ["read as seconds", "--offset-unit", "--size-unit"] {
        assert_warns(&study, words);
    }
    assert_eq!(seconds(&folder.analyze("t --time-unit ms")), 0.002);
    assert_warns(&Folder::with("t", text("cloudphysics")).analyze("t"), "read as microseconds");
}

#[test]
fn a_bad_row_is_named_or_counted() {
    let long = format!("1,r,0,{}", "9".repeat(300_000));
    for (row, cause) in [
        ("1,r,1.82083E+11,512", "spreadsheet"),
        ("1,r,-512,512", "negative"),
        ("1,r,512", "size is missing"),
        ("1,eat,0,512", "\"eat\""),
        ("1,r,0,512,5", "5 cells"),
        ("1,r,18446744073709551615,512", "8 EiB"),
        ("1,r,0,999999999999999", "over the limit"),
        ("soon,r,0,512", "\"soon\""),
        ("#N/A,r,0,512", "#N/A"),
        (&long, "longer than 64 KiB"),
    ] {
        let folder = Folder::with(
            "t.csv",
            format!("Title\r\n{HEADER}0,r,0,512\r\n\r\n{row}\r\n{row}\n2,w,0,512\n"),
        );
        refused(
            &mut folder.tierlens("analyze t.csv"),
            &["t.csv: line 5", cause, "--skip-bad-rows"],
        );
        let study = folder.analyze("t.csv --skip-bad-rows");
        assert_eq!(
            (figures(&study)[0], study["trace"]["skipped_rows"].as_u64()),
            (2, Some(2)),
            "{cause}"
        );
    }
    let first_is_bad = Folder::with("t", text("msr").replacen("read", "raed", 1));
    refused(&mut first_is_bad.tierlens("analyze t"), &["line 1", "raed"]);
}

#[test]
fn unsorted_rows_are_sorted() {
    let reversed: String = text("msr").split_inclusive('\n').rev().collect();
    let study = Folder::with("t", reversed).analyze("t");
    assert_eq!((figures(&study), seconds(&study)), (FIGURES, 4.0));
    assert_warns(&study, "sorted by time");
}

#[test]
fn jumps_of_the_clock_are_bridged() {
    let set = Folder::with(
        "t",
        format!("{HEADER}1,r,0,512\n2,r,0,512\n1700000000,r,0,512\n1700000003,r,0,512\n"),
    );
    assert_eq!(seconds(&set.analyze("t")), 4.0);
    assert_warns(&set.analyze("t"), "leaps forward");

    let mut rows = HEADER.to_owned();
    for second in (0..150_000).chain(0..5000) {
        writeln!(rows, "{second},r,0,512").unwrap();
    }
    let study = Folder::with("t", rows).analyze("t");
    assert_eq!((figures(&study)[0], seconds(&study)), (155_000, 154_998.0));
    assert_warns(&study, "steps back");
}

#[test]
fn mangled_files_never_crash_it() {
    let mut random = fastrand::Rng::with_seed(4);
    let folder = Folder::new();
    let mut samples = TEXT_FORMATS.map(|format| text(format).into_bytes()).to_vec();
    samples.push(blktrace_record(1, 1 << 16 | 1, 8, 512, false).repeat(4));
    for mut bytes in samples.iter().cycle().take(200).cloned() {
        for _ in 0..random.usize(1..12) {
            let at = random.usize(..bytes.len());
            bytes[at] = random.choice(*b"\",;\n\r .-+eE9x\0\xff").unwrap();
        }
        folder.write("t", &bytes);
        let status =
            tierlens_tests::output(&mut folder.tierlens("analyze t --skip-bad-rows")).status;
        assert!(matches!(status.code(), Some(0 | 1)), "{status}: {}", bytes.escape_ascii());
    }
}
