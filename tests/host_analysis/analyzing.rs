//! `tierlens analyze` on workloads whose structure is known.

use serde_json::json;
use tierlens_tests::stdout;

use crate::samples::Folder;

pub const HEADER: &str = "Time (s),Operation,Offset (bytes),Size (bytes)\n";

/// Ten minutes in which 20 extents get 95% of the random reads and 2,000 share the rest, while
/// a stream of writes passes.
pub fn skewed() -> Folder {
    let mut random = fastrand::Rng::with_seed(1);
    let rows = (0..30_000u64).map(|row| {
        let (op, block) = match row % 25 {
            0..19 => ("read", random.u64(100 << 8..120 << 8)),
            19 => ("read", random.u64(1000 << 8..3000 << 8)),
            turn => ("write", (4000 << 8) + row / 25 * 5 + turn - 20),
        };
        format!("{},{op},{},4096\n", row / 50, block << 12)
    });
    Folder::with("t.csv", HEADER.to_owned() + &rows.collect::<String>())
}

#[test]
fn the_hot_range_is_found_and_each_pattern_gets_its_advice() {
    let folder = skewed();
    let study = folder.analyze("t.csv");
    assert_eq!(study["labels"]["hot"], 20);
    assert_eq!(study["busiest"][0]["label"], "hot");
    assert!((100..120).contains(&(study["busiest"][0]["offset_bytes"].as_u64().unwrap() >> 20)));
    let hotspots = &study["hotspots"];
    assert_eq!(hotspots["rr"]["population"][0]["extents"], 20);
    assert_eq!(hotspots["rr"]["advice"], "tier");
    assert_eq!(hotspots["sw"]["advice"], "prefetch");
    assert_eq!(study["similarity"]["cycles"]["more_similar"], 1.0);
    assert_eq!(study["timeline"]["periods"].as_array().unwrap().len(), 10);

    let text = stdout(&mut folder.tierlens("analyze t.csv"));
    assert!(text.contains("20 hot") && text.contains("tier: the hotspots last"), "{text}");
}

#[test]
fn the_literal_form_cannot_see_the_hot_range() {
    let study = skewed().analyze("t.csv --form literal");
    assert_ne!(study["labels"]["hot"], 20);
    assert_eq!(
        study["similarity"]["patterns"]["rr"],
        skewed().analyze("t.csv")["similarity"]["patterns"]["rr"]
    );
}

#[test]
fn results_are_the_same_on_any_number_of_threads() {
    let folder = skewed();
    for command in ["analyze --json t.csv", "simulate --json t.csv"] {
        let run = |threads| stdout(folder.tierlens(command).env("RAYON_NUM_THREADS", threads));
        assert_eq!(run("1"), run("4"));
    }
}

#[test]
fn a_table_of_counts_is_clustered() {
    let table = "Lun,Extent,RR,RW,SR,SW\n0x0021,0,354,435,11,2\n0x0023,2,324,117,1,0\n\
                 0x002f,0,0,0,0,961\n0x0031,12,0,0,78,205\n";
    let study = Folder::with("t.csv", table).analyze("t.csv --clusters 2");
    assert_eq!(study["summary"]["patterns"], json!({"rr": 678, "rw": 552, "sr": 90, "sw": 1168}));
    assert_eq!(study["labels"], json!({"hot": 2, "warm": 0, "cold": 2}));
    assert_eq!(study["clusters"][0]["mean_requests"]["rr"], 339.0);
}
