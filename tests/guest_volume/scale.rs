//! A 16 TiB volume on sparse disks.

use tierlens_tests::{sh, wait_until};

use crate::rig::*;

#[test]
fn sixteen_tebibytes_move_one_small_table_at_a_time() {
    let _rig = Rig::created(1 << 20, 15 << 20);
    let extent_mib = number(&status(), "/extent_size_bytes") as u64 / MIB;
    assert!([16, 32].contains(&extent_mib));
    let size: u64 = sh(&format!("blockdev --getsize64 {VOLUME}")).parse().unwrap();
    assert!(size > (16 << 40) - (1 << 30));
    let far = format!(
        "--filename={VOLUME} --offset=9T --size=2M --direct=1 --verify=crc32c --verify_state_save=0"
    );
    sh(&format!("fio --name=far {far} --rw=write --bs=64k"));

    let tables = || sh("dmsetup table").lines().map(str::to_owned).collect::<Vec<_>>();
    let before = tables();
    let agent = start_agent("--cycle 1s");
    wait_until("the hot extent is promoted", 240, || {
        sh(&format!(
            "fio --name=hot --filename={VOLUME} --offset=9T --size=2M --direct=1 --rw=randread"
        ));
        completed_moves() >= 2.0
    });
    stop_agent(agent);
    let after = tables();
    let mut changed: Vec<_> = after
        .iter()
        .filter(|line| !before.contains(line))
        .map(|line| line.split(':').next().unwrap())
        .collect();
    changed.dedup();
    assert!(changed.len() == 2 && !changed.contains(&"vol"), "{changed:?}");

    volume("deactivate vol");
    assert_eq!(sh("dmsetup ls"), "No devices found");
    volume("activate vol");
    volume("check vol");
    sh(&format!("fio --name=far {far} --rw=read --bs=64k"));
}
