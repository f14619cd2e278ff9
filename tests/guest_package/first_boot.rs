//! Installing the package and setting a volume up.

use std::path::Path;

use tierlens_tests::{sh, wait_until};

use crate::system::{AGENT, Journal, PATIENCE, property, settle, wait_for_agent};

#[test]
fn a_new_volume_gets_an_agent_and_activates_only_when_a_member_arrives() {
    let _journal = Journal::on_failure();
    sh("dpkg --install $TIERLENS_DEB");
    the_package_is_complete();
    sh(r#"tierlens volume create my-data --fast /dev/vda --slow /dev/vdb"#);
    wait_for_agent();

    sh("tierlens volume deactivate my-data");
    wait_until("the agent ends", PATIENCE, || property(AGENT, "ActiveState") == "inactive");
    sh("udevadm trigger --action=change /dev/vda /dev/vdb");
    settle();
    assert!(!Path::new("/dev/mapper/my-data").exists());
    assert_eq!(sh("lsblk --noheadings --output FSTYPE /dev/vdb"), "tierlens_member");
    sh("tierlens volume forget my-data; udevadm trigger --action=add /dev/vda /dev/vdb");
    settle();
    assert!(!Path::new("/dev/mapper/my-data").exists(), "an unknown volume was activated");
    sh("tierlens volume activate my-data");
    wait_for_agent();
    sh("tierlens volume deactivate my-data");
    wait_until("the agent ends", PATIENCE, || property(AGENT, "ActiveState") == "inactive");
    sh("udevadm trigger --action=add /dev/vdb");
    wait_for_agent();

    sh(r#"mkfs.ext4 -q -E nodiscard,lazy_journal_init=1 /dev/mapper/my-data 256M
        mkdir /my-data
        echo "UUID=$(blkid -p -s UUID -o value /dev/mapper/my-data) /my-data ext4 noinit_itable 0 2" >/etc/fstab
        mount /dev/mapper/my-data /my-data
        head -c 1M /dev/urandom | tee /kept >/my-data/kept"#);
    crate::write_through::is_preferred_to_its_hdd();
}

fn the_package_is_complete() {
    let files = sh("cat /var/lib/dpkg/info/tierlens.list");
    for name in ["tierlens.1.gz", "tierlens-volume-create.1.gz", "_tierlens", "tierlens.fish"] {
        assert!(files.lines().any(|path| path.ends_with(name)), "no {name} in {files}");
    }
    let offered = sh(r#"set +u; . /usr/share/bash-completion/completions/tierlens
        COMP_WORDS=(tierlens volume p) COMP_CWORD=2
        _tierlens tierlens p volume; echo "${COMPREPLY[@]}""#);
    assert_eq!(offered, "pin");
    let units = format!("{AGENT} tierlens-activate@my-data.service");
    assert_eq!(sh(&format!("systemd-analyze verify --man=no {units} 2>&1")), "");
}
