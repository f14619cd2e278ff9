//! How a member that fails requests is reported.

use std::fs::{self, File};

use tierlens_tests::{output, sh, stdout, tierlens, wait_until};

use crate::rig::*;
use crate::writer::{self, Ledger};

const METRICS: &str =
    "exec 3<>/dev/tcp/127.0.0.1/9700; printf 'GET /metrics HTTP/1.0\\r\\n\\r\\n' >&3; cat <&3";

fn state(tier: &str) -> String {
    status()["health"][tier]["state"].as_str().unwrap().into()
}

/// Has promtool run the shipped rules on one scrape of a well volume, and then one of `now`.
fn assert_fires(alerts: &[(&str, &str)], before: &str, now: &str) {
    let samples = |text: &str| -> Vec<(String, String)> {
        let lines = text.lines().filter(|line| line.starts_with("tierlens_member_"));
        lines
            .map(|line| {
                line.split_once(' ').map(|(name, value)| (name.into(), value.into())).unwrap()
            })
            .collect()
    };
    let series = samples(before).into_iter().zip(samples(now)).map(|((name, before), (_, now))| {
        serde_json::json!({ "series": name, "values": format!("{before} {now}") })
    });
    let firing = alerts.iter().map(|(alert, tier)| {
        let labels = format!(
            r#"ALERTS{{alertname="{alert}",alertstate="firing",severity="critical",tier="{tier}",volume="vol"}}"#
        );
        serde_json::json!({ "labels": labels, "value": 1 })
    });
    let test = serde_json::json!({
        "rule_files": [format!("{}/../packaging/alerts.yml", std::env::var("CARGO_MANIFEST_DIR").unwrap())],
        "tests": [{
            "interval": "1m",
            "input_series": series.collect::<Vec<_>>(),
            "promql_expr_test": [{ "expr": "ALERTS", "eval_time": "1m", "exp_samples": firing.collect::<Vec<_>>() }],
        }],
    });
    fs::write("/run/rules-test.yml", test.to_string()).unwrap();
    sh("$TIERLENS_PROMTOOL test rules /run/rules-test.yml 2>&1");
}

#[test]
fn a_member_that_fails_only_writes_shows_everywhere_until_it_recovers() {
    let rig = Rig::blank(16, 16);
    let sound = format!("0 32768 linear {} 0", rig.fast);
    load_table("fast", &sound);
    // A buffer would fail with the SSD, and not recover with it.
    stdout(with_members("adopt", "/dev/mapper/fast", &rig.slow).args(["--write-buffer", "0"]));
    let mut ledger = Ledger::fill(VOLUME, MIB);
    let mut run = tierlens("run vol --state-dir /run/state --metrics 9700");
    let agent = listening(run.stderr(File::create("/run/agent.log").unwrap()), "vol");
    wait_until("metrics are served", 30, || std::net::TcpStream::connect("127.0.0.1:9700").is_ok());
    let before = sh(METRICS);
    assert_eq!([state("fast"), state("slow")], ["ok", "ok"]);

    load_table("fast", &format!("0 32768 flakey {} 0 0 1 1 error_writes", rig.fast));
    let file = writer::open(VOLUME).unwrap();
    let mut is_failing = || {
        ledger.write(&file, &(0..MIB), &mut fastrand::Rng::with_seed(1)).unwrap_err();
        state("fast") == "failing"
    };
    wait_until("the failure shows", 10, &mut is_failing);
    assert_eq!(state("slow"), "ok");
    let said = "the fast member of vol (/dev/mapper/fast) is failing requests";
    let text = output(&mut tierlens("status vol"));
    assert!(text.status.code() == Some(3) && String::from_utf8_lossy(&text.stdout).contains(said));
    assert!(is_failing());
    let now = sh(METRICS);
    assert!(stdout(&mut tierlens("top vol --count 2 --no-files")).contains(said));
    assert!(fs::read_to_string("/run/agent.log").unwrap().contains(&format!("error: {said}")));

    load_table("fast", &sound);
    assert_fires(
        &[("TierlensMemberDown", "fast"), ("TierlensMemberErrors", "fast")],
        &before,
        &now,
    );
    wait_until("the member is cleared", 60, || state("fast") == "ok");
    assert!(number(&status(), "/health/fast/failed_requests") >= 2.0);
    stop_agent(agent);
}

/// A loop device takes requests as a real disk does, and not bios as device-mapper does.
#[test]
fn errors_of_a_disk_driver_count_and_a_dead_member_shows_with_no_agent() {
    let rig = Rig::blank(16, 16);
    load_table("platter", &format!("0 32768 linear {} 0", rig.slow));
    let disk = sh("losetup --find --show --direct-io=on /dev/mapper/platter");
    stdout(&mut with_members("adopt", &rig.fast, &disk));
    // It goes once the volume lets go of it.
    sh(&format!("losetup --detach {disk}"));
    let agent = start_agent("");
    let line = |start, len| format!("{start} {len} linear {} {start}", rig.slow);
    load_table("platter", &format!("{}\n8192 8 error\n{}", line(0, 8192), line(8200, 24568)));
    writer::read_block(&writer::open(VOLUME).unwrap(), 4 * MIB).unwrap_err();
    wait_until("the failure shows", 10, || {
        number(&status(), "/health/slow/failed_requests") == 1.0
    });
    stop_agent(agent);

    assert_eq!(state("slow"), "ok");
    load_table("platter", "0 32768 error");
    assert_eq!([state("fast"), state("slow")], ["ok", "failing"]);
    volume("deactivate vol");
    wait_until("the loop device lets go", 30, || {
        sh("dmsetup info -c --noheadings -o open platter") == "0"
    });
}
