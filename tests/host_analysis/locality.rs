//! Long-term locality, as `analyze` shows it.

use serde_json::json;
use tierlens_tests::stdout;

use crate::samples::Folder;

/// Blocks 0 and 1 are read on the first day; on the second, 1 is read again and 2 is written.
const TWO_DAYS: &str =
    "time_s,op,offset_bytes,size_bytes\n0,r,0,8192\n90000,r,4096,4096\n90001,w,8192,4096\n";

#[test]
fn analyze_measures_reads_by_day_unless_told_otherwise() {
    let folder = Folder::with("t", TWO_DAYS);
    let lifespans = |args: &str| folder.analyze(args)["locality"]["blocks_by_lifespan"].take();
    assert_eq!(lifespans("t"), json!([1, 1]));
    assert_eq!(lifespans("t --accesses all"), json!([2, 1]));
    assert_eq!(lifespans("t --period 12h"), json!([1, 0, 1]));
    assert_eq!(lifespans("t --block-size 8KiB"), json!([0, 1]));
    let text = stdout(&mut folder.tierlens("analyze t"));
    assert!(text.contains("75.0% of a period's blocks are used in another too"), "{text}");
}
