//! The wear budget.

use tierlens_tests::{sh, stdout, tierlens, wait_until};

use crate::rig::*;

fn wear(key: &str) -> u64 {
    number(&status(), &format!("/agent/wear/{key}_bytes")) as u64
}

#[test]
fn when_the_budget_binds_the_hottest_extents_get_it_and_a_restart_does_not_renew_it() {
    let rig = Rig::blank(48, 64);
    stdout(rig.make("adopt").args(["--write-buffer", "0"]));
    // With no budget nothing moves, so that every extent has its heat when there is one.
    let agent = start_agent("--wear-budget 0");
    let read = |offset, size, count| {
        sh(&format!(
            "fio --name=read --filename={VOLUME} --rw=randread --norandommap --direct=1 --offset={offset}M --size={size}M --io_size={count}k --rate_iops=400"
        ))
    };
    read(8, 24, 4000);
    read(40, 4, 6000);
    wait_until("it says why nothing moves", 60, || {
        status()["agent"]["reason"].as_str().unwrap().contains("wear budget")
    });
    stop_agent(agent);
    assert_eq!(completed_moves(), 0.0);

    for _ in 0..2 {
        let agent = start_agent("--wear-budget 8MiB");
        wait_until("the budget binds", 60, || {
            let status = status();
            status["moves"]["completed"] != 0
                && status["agent"]["reason"].as_str().unwrap().contains("wear budget")
        });
        wait_until("half of it is spent", 60, || wear("written") >= 4 * MIB);
        assert_eq!((wear("written"), wear("left"), completed_moves()), (4 * MIB, 4 * MIB, 4.0));
        assert!(stdout(&mut tierlens("status vol")).contains("4 MiB left of 8 MiB a day"));
        stop_agent(agent);
    }
    assert!((40..44).all(|mib| is_on(&rig.fast, mib * MIB)));
}

#[test]
fn the_buffer_rests_once_it_has_spent_the_budget() {
    let rig = Rig::blank(24, 64);
    stdout(rig.make("adopt").args(["--write-buffer", "16MiB"]));
    volume("pin vol --offset 8MiB --length 48MiB --to slow");
    let agent = start_agent("--wear-budget 2MiB --cycle 200ms --metrics 19633");
    let before = traffic(&rig.fast).written_bytes;
    let mut load = verified_load("--offset=8M --size=48M");
    wait_until("the buffer rests, and is empty", 120, || {
        buffer_state() == "resting" && dirty_bytes() == 0
    });
    let (ssd, hdd) = (traffic(&rig.fast).written_bytes, traffic(&rig.slow).written_bytes);
    wait_until("writes go on", 60, || traffic(&rig.slow).written_bytes > hdd + MIB);
    assert!(load.is_alive() && traffic(&rig.fast).written_bytes - ssd < MIB / 16);
    assert!(wear("written") >= MIB && wear("written").abs_diff(ssd - before) < MIB / 8);
    let metrics = sh(
        "exec 3<>/dev/tcp/127.0.0.1/19633; printf 'GET /metrics HTTP/1.0\\r\\n\\r\\n' >&3; cat <&3",
    );
    for name in [
        "wear_written_bytes_total{",
        "wear_budget_left_bytes{",
        "wear_budget_bytes{volume=\"vol\"} 2097152",
    ] {
        assert!(metrics.contains(name), "{metrics}");
    }
    stop_agent(agent);
}
