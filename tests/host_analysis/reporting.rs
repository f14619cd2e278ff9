//! `tierlens report`: what the page holds, and what it must not.

use std::fs;

use tierlens_tests::{json, refused, stdout};

use crate::analyzing::{HEADER, skewed};
use crate::samples::{Folder, NATIVE};

const SAMPLE: &[u8] = include_bytes!("../../samples/mixed.trace");

/// All that a page may be made of. None of it loads or runs anything.
const TAGS: &str = "!DOCTYPE html head meta title style body header h1 h2 p main section nav a div \
    b span footer figure figcaption table caption thead tbody tr th td svg path rect line circle text";

/// Every page is checked for being small, inert and free of broken numbers.
#[track_caller]
fn report(folder: &Folder, args: &str) -> String {
    let page = stdout(&mut folder.tierlens(&format!("report {args} -o -")));
    assert!(page.len() < 5_000_000, "{} bytes", page.len());
    assert!(page.contains("Content-Security-Policy\" content=\"default-src 'none';"));
    assert!(page.ends_with("</html>\n"));
    for (tag, _) in page.split('<').skip(1).map(|rest| rest.split_once('>').unwrap()) {
        let name = tag.trim_start_matches('/').split(' ').next().unwrap();
        assert!(TAGS.split(' ').any(|known| known == name), "<{tag}>");
        assert!(!tag.contains(" on") && !tag.replace("href=\"#", "").contains("href"), "<{tag}>");
    }
    for bad in ["url(", "@import", "://", "NaN", "\"inf", ">inf", "\x1b"] {
        assert!(!page.contains(bad), "{bad} is in the page");
    }
    page
}

fn sections(page: &str) -> String {
    let ids = page.split("<section id=\"").skip(1).map(|rest| rest.split('"').next().unwrap());
    ids.collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_holds(page: &str, id: &str, text: &str) {
    let (_, rest) = page.split_once(&format!("<section id=\"{id}\">")).unwrap();
    let (section, _) = rest.split_once("</section>").unwrap();
    assert!(section.contains(text), "no {text:?} in {section:.2000}");
}

#[test]
fn the_sample_gets_every_section_and_the_verdict_of_simulate() {
    let folder = Folder::with("t.trace", SAMPLE);
    let page = report(&folder, "t.trace");
    let all = "verdict sizing heat labels clusters similarity hotspots locality workload coverage";
    assert_eq!(sections(&page), all);

    let simulation = json(&mut folder.tierlens("simulate t.trace --json"));
    let written = json(&mut folder.tierlens("report t.trace -o r.html --json"));
    assert_eq!(written["advice"], simulation["advice"]);
    assert_eq!(fs::read_to_string(folder.path("r.html")).unwrap(), page);
    assert_holds(&page, "verdict", written["headline"].as_str().unwrap());
    for point in simulation["fast_sizes"].as_array().unwrap() {
        let [a, b] = ["tierlens", "block_cache"].map(|key| point[key].as_f64().unwrap());
        assert_holds(&page, "sizing", &format!("<td>{a:.2}×</td><td>{b:.2}×</td>"));
    }
    let study = folder.analyze("t.trace");
    let weight = study["weights"]["rr"].as_f64().unwrap();
    assert_holds(&page, "clusters", &format!("<b>{weight:.2}</b>"));
    assert_holds(&page, "labels", &format!("{} MiB is hot", study["labels"]["hot"]));
    assert_holds(&page, "locality", "A period here is 20 s");
    assert_holds(&page, "coverage", "No loss");
}

#[test]
fn the_verdict_follows_the_load_and_the_disks() {
    let folder = skewed();
    let page = report(&folder, "t.csv --fast-size 30MiB");
    assert_holds(&page, "verdict", "<h2>Tiering with 30 MiB of SSD would be ");
    assert_holds(&page, "labels", "20 MiB is hot");
    assert_holds(&page, "workload", "<b>30,000</b> requests</div><div><b>80%</b>");
    let page = report(&folder, "t.csv --slow-latency 0.1ms --slow-rate 500MB/s --period 1d");
    assert_holds(&page, "verdict", "<h2>Neither tiering nor a cache");
    assert_holds(&page, "locality", "Comparing needs two periods");

    let scattered =
        (0..20_000u64).map(|row| format!("{},read,{},4096\n", row / 20, (row % 500) << 24));
    folder.write("t.csv", HEADER.to_owned() + &scattered.collect::<String>());
    assert_holds(&report(&folder, "t.csv --fast-size 40MiB"), "verdict", "<h2>Use a cache");
}

#[test]
fn loss_is_shown_beside_the_verdict() {
    let folder = Folder::with("t.trace", NATIVE);
    let (page, lost) = (report(&folder, "t.trace"), &folder.analyze("t.trace")["summary"]["lost"]);
    assert_holds(&page, "verdict", "missing from this trace");
    assert_holds(&page, "coverage", &format!("<b>{lost}</b> events lost"));
    assert_holds(&page, "coverage", "<td class=\"t\">Events lost</td>");
}

#[test]
fn traces_with_little_in_them_get_a_page() {
    let folder = Folder::with("none.csv", format!("{HEADER}0,flush,0,0\n"));
    assert_eq!(sections(&report(&folder, "none.csv")), "verdict coverage");
    folder.write("one.csv", format!("{HEADER}0,write,0,512\n"));
    assert_holds(&report(&folder, "one.csv"), "locality", "no single reads");
    folder.write("counts.csv", "Lun,Extent,RR,RW,SR,SW\n0,1,90,5,0,0\n0,2,1,0,3,0\n");
    let page = report(&folder, "counts.csv");
    assert!(sections(&page).starts_with("verdict heat "));
    assert_holds(&page, "verdict", "cannot size an SSD");
}

#[test]
fn names_stay_text() {
    let name = "/dev/</title><script>alert('x')</script>\"&\x1b[2J";
    let log = format!("fio version 3 iolog\n0 {name} add\n0 {name} open\n1 {name} read 0 4096\n");
    let page = report(&Folder::with("t.log", log), "t.log");
    assert_holds(
        &page,
        "workload",
        "&#60;script&#62;alert(&#39;x&#39;)&#60;/script&#62;&#34;&#38;",
    );
}

#[test]
fn thousands_of_devices_over_years_stay_small() {
    let mut random = fastrand::Rng::with_seed(1);
    let long = "&".repeat(400);
    let rows = (0..12_000u64).map(|row| {
        let (device, offset) = (random.u32(..3000), random.u64(..8) << 30);
        format!("{},read,{offset},4096,{long}{device}\n", row * 7000)
    });
    let trace = HEADER.replace('\n', ",Device\n") + &rows.collect::<String>();
    let page = report(&Folder::with("t.csv", trace), "t.csv");
    assert!(page.len() < 1_000_000, "{} bytes", page.len());
    assert_holds(&page, "workload", "And 2,");
    assert_holds(&page, "locality", "A period here is 1 d");
}

#[test]
fn a_failed_report_harms_no_file() {
    let folder = Folder::with("t.trace", SAMPLE);
    refused(&mut folder.tierlens("report t.trace -o t.trace"), &["another name"]);
    assert_eq!(fs::read(folder.path("t.trace")).unwrap(), SAMPLE);
    folder.write("r.html", "earlier");
    folder.write("bad.csv", format!("{HEADER}0,read,0,512\n1,read,x,512\n"));
    refused(&mut folder.tierlens("report bad.csv -o r.html"), &["bad.csv"]);
    assert_eq!(fs::read_to_string(folder.path("r.html")).unwrap(), "earlier");
}
