//! The agent under fio. These judge placement; speed is for the demo and the benchmarks.

use rustix::process::Signal;
use tierlens_tests::{Running, refused, sh, tierlens, wait_until};

use crate::rig::*;

/// fio ends by itself only if its verification fails, and stopping it then fails the test.
#[track_caller]
fn finish(fio: Running) {
    fio.stop(Signal::KILL);
}

fn wait_for_share(fio: &mut Running, least: f64) {
    wait_until(&format!("the fast tier serves {least}"), 240, || {
        assert!(fio.is_alive(), "fio failed");
        std::thread::sleep(std::time::Duration::from_millis(600));
        let status = status();
        status["agent"]["fast_share"].as_f64().is_some_and(|share| share >= least)
            && status["agent"]["pending"] == 0
    });
}

fn wait_for_cycles(count: f64) {
    let start = number(&status(), "/agent/cycles");
    wait_until("cycles pass", 120, || {
        std::thread::sleep(std::time::Duration::from_millis(600));
        number(&status(), "/agent/cycles") >= start + count
    });
}

#[test]
fn the_agent_follows_a_hot_range_ignores_a_scan_and_remembers() {
    let rig = Rig::with_buffer(28, 200, "2MiB");
    let agent = start_agent("--cycle 1s");
    // The two hot ranges can't both fit in the fast tier's 24 extents.
    let mut fio = verified_load("--offset=40M --size=20M");
    wait_for_share(&mut fio, 0.99);
    finish(fio);
    let mut fio = verified_load("--offset=120M --size=20M");
    wait_for_cycles(2.0);
    wait_for_share(&mut fio, 0.99);
    finish(fio);
    wait_for_cycles(2.0);
    let settled = status();
    assert!(number(&settled, "/agent/labels/hot") >= 15.0, "{settled:#}");
    assert_eq!((number(&settled, "/moves/failed"), number(&settled, "/agent/lost")), (0.0, 0.0));

    let table = placement();
    sh(
        "for pass in 1 2; do dd if=/dev/mapper/vol of=/dev/null bs=64k iflag=direct status=none; done",
    );
    wait_for_cycles(2.0);
    assert_eq!(placement(), table, "a scan moved extents");

    // An agent that had forgotten would give the hot range's place to this light load.
    stop_agent(agent);
    volume("deactivate vol");
    volume("activate vol");
    let agent = start_agent("--cycle 1s");
    wait_for_cycles(1.0);
    assert!(number(&status(), "/agent/labels/hot") >= 15.0);
    sh(
        "fio --name=light --filename=/dev/mapper/vol --direct=1 --rw=randread --offset=10M --size=20M --number_ios=160",
    );
    wait_for_cycles(2.0);
    assert!((120..140).step_by(3).all(|mib| is_on(&rig.fast, mib * MIB)));
    stop_agent(agent);
}

#[test]
fn uniform_load_causes_no_churn_and_status_says_why() {
    let _rig = Rig::with_buffer(28, 200, "2MiB");
    let agent = start_agent("--cycle 1s");
    // Reading each write back would make requests come in pairs, which looks like real heat.
    let fio = verified_load("--rate_iops=500 --verify=0");
    wait_until("the load has begun", 120, || number(&status(), "/agent/requests") > 1000.0);
    wait_for_cycles(8.0);
    let early = completed_moves();
    wait_for_cycles(12.0);
    let status = status();
    // Chance may still bring one swap, which takes up to three moves.
    assert!(number(&status, "/moves/completed") <= early + 3.0, "{early} at first: {status:#}");
    assert!(number(&status, "/agent/requests") > 3000.0, "{status:#}");
    assert!(
        status["agent"]["reason"].as_str().unwrap().contains("fast tier is full"),
        "{status:#}"
    );
    finish(fio);
    stop_agent(agent);
}

#[test]
fn a_dry_run_plans_and_writes_nothing() {
    let rig = Rig::with_buffer(28, 64, "2MiB");
    let metadata = || {
        sh(&format!(
            "for disk in {} {}; do dd if=$disk bs=1M count=1 iflag=direct status=none; done | cksum; dmsetup table",
            rig.fast, rig.slow
        ))
    };
    let before = metadata();
    let agent = start_agent("--cycle 500ms --dry-run");
    let fio = verified_load("--size=8M");
    wait_until("moves are planned", 120, || number(&status(), "/agent/pending") >= 16.0);
    wait_for_cycles(2.0);
    finish(fio);
    stop_agent(agent);
    assert_eq!(metadata(), before);
}

#[test]
fn commands_go_through_the_agent_which_keeps_to_its_rate() {
    let rig = Rig::with_buffer(28, 64, "2MiB");
    let mut agent = start_agent("--cycle 500ms --max-rate 4MiB/s");
    refused(&mut tierlens("run vol"), &["an agent is running for vol"]);
    assert_eq!(sh("stat -c '%a %U' /run/tierlens /run/tierlens/vol.sock"), "700 root\n600 root");

    let start = std::time::Instant::now();
    volume("pin vol --offset 32MiB --length 8MiB");
    // A floor on the time can't fail on a slow machine.
    assert!(start.elapsed().as_secs_f64() >= completed_moves() / 4.0 - 1.0);
    volume("pin vol --offset 0 --length 1MiB --to slow");
    let mut fio = verified_load("--size=28M");
    wait_for_share(&mut fio, 0.45);
    assert!(is_on(&rig.slow, 0) && (32..40).all(|mib| is_on(&rig.fast, mib * MIB)));
    volume("unpin vol --all");
    wait_for_share(&mut fio, 0.75);
    volume("check vol");

    refused(&mut tierlens("volume deactivate vol"), &["vol is in use"]);
    finish(fio);
    volume("deactivate vol");
    assert!(agent.0.wait().unwrap().success());
}
