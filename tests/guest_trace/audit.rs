//! Audits of the real tracer on ext4. Attaching is slow, so one recording has a whole first part
//! and an interrupted second, with a snapshot between them.

use std::collections::BTreeSet;

use serde_json::Value;
use tierlens_tests::{json, output, require_guest, sh, stdout, tierlens};

const TOP: &str = "/run/audit";

const PREPARE: &str = "mkdir -p /run/audit/ext4; cd /run/audit
    truncate -s 64M image; mkfs.ext4 -q image; mount -o loop image ext4
    mkdir -p ext4/root/{old/deep,many,gap} ext4/outside/in; cd ext4/root
    for f in {a,b,c,d,e,f,g,h} old/deep/{x,y} many/{1..12} ../outside/in/z \
        gap/{read,modify,delete,chmod,chown,chgrp,rename,link,filler}; do echo $f >$f; done
    cp /bin/true program";

const WORKLOAD: &str = r#"cd /run/audit/ext4/root
    cat a >/dev/null; md5sum many/* >/dev/null; echo more >>a; echo new >b; truncate -s 9000 c; fallocate -l 64k d
    chmod 600 e; chown 1:1 f; touch -d 2001-01-01 g; ln h h2; ln -s a soft; mkfifo pipe; ./program
    cp -a old copy; mv old renamed; echo more >>renamed/deep/x; rm -r copy/deep; sed -i s/n/m/ b
    mv many/1 many/2; mv many/3 ../outside; mv ../outside/in .; rm h; echo x >temp; rm temp
    dd if=/dev/zero of=direct bs=4k count=4 oflag=direct status=none
    exec 3>unnamed; rm unnamed; echo x >&3; exec 3>&-
    sleep 1.5; cat a >/dev/null; sleep 1.5; cat a many/4 >/dev/null; sleep 1.5; cat a >/dev/null
    "$TIERLENS_BIN" snapshot . -o /run/audit/middle

    # Once the stopped recorder's ring is full, nothing more is recorded.
    cd gap; kill -STOP $PPID
    for ((n = 0; n < 2500; n++)); do [ -f filler ]; done
    date +%s%N >/run/audit/start
    : >create; cat read >/dev/null; echo x >>modify; sleep 1; rm delete; chmod 600 chmod; sleep 1
    chown 1 chown; chgrp 1 chgrp; sleep 1; mv rename renamed
    date +%s%N >/run/audit/end
    kill -CONT $PPID; sleep 2; echo seen >>../a"#;

struct Mounted;

impl Drop for Mounted {
    fn drop(&mut self) {
        sh("umount -l /run/audit/ext4; rm -r /run/audit");
    }
}

#[test]
fn a_whole_trace_is_clean_and_an_interruption_is_found_and_named() {
    require_guest();
    sh(PREPARE);
    let _mounted = Mounted;
    let run = |args: &str| {
        let mut command = tierlens(args);
        command.current_dir(TOP);
        command
    };
    let mut record = run("record --json --audit --ring-size 256KiB --path ext4/root -o trace");
    let recorded = output(record.args(["--", "bash", "-ec", WORKLOAD]));
    assert_eq!(recorded.status.code(), Some(3), "{recorded:?}");

    let whole = json(&mut run("audit --json --before trace.before --trace trace --after middle"));
    let sums = &whole["summary"];
    assert_eq!(whole["parameters"]["atime"], "relatime");
    assert!(sums["actions"].as_u64() > Some(50) && sums["entries"].as_u64() > Some(30), "{whole}");
    for key in ["omissions", "metadata_mismatches", "reality_drops", "expectation_drops"] {
        assert_eq!(sums[key], 0, "{key}: {whole}");
    }

    let audit = &serde_json::from_slice::<Value>(&recorded.stdout).unwrap()["audits"][0];
    let name = |it: &Value| {
        let path = it["path"].as_str().unwrap().trim_start_matches("/run/audit/ext4/root/gap/");
        (it["action"].as_str().unwrap().to_owned(), path.replace("renamed", "rename"))
    };
    let named: BTreeSet<_> = audit["omissions"].as_array().unwrap().iter().map(name).collect();
    let missed = ["create", "read", "modify", "delete", "chmod", "chown", "chgrp", "rename"];
    assert_eq!(named, missed.map(|it| (it.into(), it.into())).into(), "{audit}");
    let [gap] = &audit["gaps"].as_array().unwrap()[..] else { panic!("not one gap: {audit}") };
    let [start, end] = ["start", "end"].map(|edge| {
        let real: i64 = sh(&format!("cat {TOP}/{edge}")).parse().unwrap();
        (gap[format!("{edge}_unix_ns")].as_i64().unwrap() - real) as f64 / 1e9
    });
    assert!(start < 1.0 && end > -1.0, "{start} s and {end} s from the true edges: {audit}");
    assert_eq!(gap["recorded"], "silence");

    let inputs = "trace trace.before middle trace.after --bulk-files 10";
    let analysis = json(&mut run(&format!("analyze --json {inputs}")));
    assert_eq!(analysis["audit"]["gaps"], audit["gaps"]);
    let traced = &analysis["archive"]["traced"];
    assert!(
        traced["bulk"].as_array().unwrap().iter().any(|it| it["command"] == "md5sum"),
        "{traced}"
    );
    let page = stdout(&mut run(&format!("report -o - {inputs}")));
    assert!(page.contains("Gaps the audit finds") && page.contains("missed at least 8 actions"));
}
