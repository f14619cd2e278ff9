//! A 2 TB SSD and a 32 TB HDD, both sparse.

use tierlens_tests::{LoopDisk, sh, stdout, wait_until};

use crate::gate::cost_of_syncs;
use crate::rig::*;

#[test]
fn the_largest_disks_get_small_extents_and_move_one_small_table_at_a_time() {
    const TB: u64 = 1_000_000_000_000;
    let rig = Rig::of(LoopDisk::new(2 * TB), LoopDisk::new(32 * TB));
    stdout(&mut rig.make("create"));
    assert_eq!(number(&status(), "/extent_size_bytes"), MIB as f64);
    assert!(size(VOLUME) > 34 * TB - (4 << 30) && buffer_state() == "absorbing");
    assert_eq!(cost_of_syncs(&rig)[1], crate::gate::SYNCS);
    let far = format!(
        "--filename={VOLUME} --offset=29T --size=2M --direct=1 --verify=crc32c --verify_state_save=0"
    );
    sh(&format!("fio --name=far {far} --rw=write --bs=64k"));

    let before = placement();
    let agent = start_agent("--cycle 1s");
    wait_until("the hot extents are promoted", 240, || {
        sh(&format!(
            "fio --name=hot --filename={VOLUME} --offset=29T --size=2M --direct=1 --rw=randread"
        ));
        is_on(&rig.fast, 29 << 40) && is_on(&rig.fast, (29 << 40) + MIB)
    });
    stop_agent(agent);
    let mut changed = placement();
    changed.retain(|name, table| before[name] != *table);
    assert!(changed.len() <= 2 && !changed.contains_key("vol"), "{changed:?}");

    volume("deactivate vol");
    assert_eq!(sh("dmsetup ls"), "No devices found");
    volume("activate vol");
    volume("check vol");
    sh(&format!("fio --name=far {far} --rw=read --bs=64k"));
}
