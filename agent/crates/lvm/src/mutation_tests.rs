//! Mutation tests of LVM's reports, and of the arithmetic on a layout that was read from them.

use tierlens_mutate::Mutation;

use super::Choice;
use super::layout::Layout;
use super::tool::parse_report;

fn report(rows: &[String]) -> String {
    format!("{{\"report\": [{{\"seg\": [\n{{{}}}\n]}}]}}\n", rows.join("},\n{"))
}

#[test]
fn reports() {
    // /dev/null and /dev/zero stand in for the physical volumes. Only their numbers are looked up.
    let lvs = [(0, 4, "/dev/zero:10-13"), (4, 3, "/dev/null:0-2"), (7, 3, "/dev/zero:17-19")].map(
        |(start, size, area)| {
            let volume = r#""lv_uuid":"aB3-x", "lv_layout":"linear", "lv_role":"public""#;
            let device = r#""lv_kernel_major":"253", "lv_kernel_minor":"0""#;
            let group = r#""vg_extent_size":"4194304", "vg_mda_size":"1044480""#;
            let place = format!(r#""seg_start_pe":"{start}", "seg_size_pe":"{size}""#);
            format!(r#"{volume}, {device}, {group}, {place}, "seg_pe_ranges":"{area}""#)
        },
    );
    let pvs = [("null", 0, "linear"), ("null", 3, "free"), ("zero", 14, "free")].map(
        |(name, start, kind)| {
            let volume =
                format!(r#""pv_name":"/dev/{name}", "pv_attr":"a--", "pv_size":"83886080", "pe_start":"1048576""#);
            format!(r#"{volume}, "pvseg_start":"{start}", "pvseg_size":"3", "segtype":"{kind}""#)
        },
    );
    let (volume, fast) = ("vg/data".parse().unwrap(), "/dev/null".into());
    let choice = Choice { volume, fast, fast_size: None, extent_size: None };
    Mutation::of([report(&lvs), report(&pvs)]).run_parts(move |reports| {
        let read = Layout::from_reports(&choice, |verb, _, _| {
            parse_report(&reports[usize::from(verb == "pvs")])
        });
        let Ok(mut layout) = read else { return false };
        let all = 0..layout.extent_count();
        let pieces: Vec<_> = layout.pieces(all.clone()).collect();
        let covered: u64 = pieces.iter().map(|piece| piece.area.extent_count()).sum();
        assert_eq!(covered, all.end, "the segments have a hole or overlap");
        for piece in pieces {
            layout.home(piece.start..piece.start + piece.area.extent_count());
            layout.avoid(&piece.area);
        }
        true
    });
}
