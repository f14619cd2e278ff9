//! What a sysadmin sees and sets: the configuration, metrics, history, `explain` and `top`.

use std::io::{Read, Write};
use std::process::Command;

use rustix::process::Signal;
use tierlens_tests::{json, output, refused, sh, stdout, tierlens, wait_until};

use crate::rig::*;

const CONFIG: &str = "/run/tierlens.toml";
/// It would clear a terminal that took it for more than text.
const HOT: &str = "/run/mnt/hot\x1b[2J";

fn scrape() -> std::io::Result<String> {
    let mut stream = std::net::TcpStream::connect("127.0.0.1:9633")?;
    stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n")?;
    let mut answer = String::new();
    stream.read_to_string(&mut answer)?;
    Ok(answer.split_once("\r\n\r\n").unwrap().1.into())
}

#[test]
fn the_configuration_reloads_and_the_metrics_pass_promtool() {
    let rig = Rig::with_buffer(28, 64, "2MiB");
    sh("ip link set lo up");
    let write = |text: &str| std::fs::write(CONFIG, text).unwrap();
    write("cycle = '1s'\nmax_rte = '1MiB/s'");
    refused(&mut tierlens(&format!("run vol --config {CONFIG}")), &[CONFIG, "line 2", "max_rte"]);

    let closed = sh("date -d '+2 hours' +%H:%M-; date -d '+3 hours' +%H:%M").replace('\n', "");
    let pin = "[[volume.vol.pin]]\noffset = '40MiB'\nlength = '2MiB'";
    write(&format!("cycle = '500ms'\nwindows = ['{closed}']\n{pin}"));
    let mut agent = start_agent(&format!("--config {CONFIG}"));
    let fio = verified_load("--size=4M");
    wait_until("the window holds moves back", 60, || number(&status(), "/agent/cycles") > 4.0);
    assert!(status()["agent"]["reason"].as_str().unwrap().contains("outside the hours"));
    assert!(completed_moves() == 0.0 && scrape().is_err());

    write("cycle = fast");
    agent.signal(Signal::HUP);
    wait_until("the mistake is shown", 60, || {
        status()["agent"]["last_error"].as_str().is_some_and(|error| error.contains("line 1"))
    });
    write(&format!("cycle = '1s'\n[volume.vol]\nmetrics = 9633\n{pin}"));
    agent.signal(Signal::HUP);
    wait_until("the pin and the load have moved", 120, || completed_moves() >= 12.0);
    assert!(is_on(&rig.fast, 41 * MIB) && is_on(&rig.fast, 0));
    assert_eq!(number(&status(), "/agent/cycle_ns"), 1e9);
    fio.stop(Signal::KILL);

    let metrics = scrape().unwrap();
    assert!(
        metrics.contains("tierlens_moves_total{volume=\"vol\",result=\"completed\"} 12\n"),
        "{metrics}"
    );
    assert!(
        metrics.contains("tierlens_write_buffer_size_bytes{volume=\"vol\"} 2097152\n"),
        "{metrics}"
    );
    assert!(stdout(&mut tierlens("explain vol")).contains("write buffer of 2 MiB"));
    assert!(
        sh("cat /proc/net/tcp").contains(" 0100007F:25A1 00000000:0000 0A "),
        "it listens beyond loopback"
    );
    std::fs::write("/run/metrics", &metrics).unwrap();
    sh(
        "$TIERLENS_PROMTOOL check metrics </run/metrics 2>&1; $TIERLENS_PROMTOOL check rules $CARGO_MANIFEST_DIR/../packaging/alerts.yml 2>&1",
    );
    for name in sh("grep -o 'tierlens_[a-z_]*' $CARGO_MANIFEST_DIR/../packaging/alerts.yml").lines()
    {
        assert!(metrics.contains(name) || name == "tierlens_table_line_budget", "{name}");
    }

    let requests = number(&status(), "/agent/requests");
    stop_agent(agent);
    let history = json(&mut tierlens("analyze vol --state-dir /run/state --json"));
    assert!(number(&history, "/summary/requests") >= requests && requests > 100.0);
    stdout(&mut tierlens("report vol --state-dir /run/state -o /run/report.html"));
}

fn mounted(mkfs: &str) -> Rig {
    let rig = Rig::blank(40, 320);
    sh(&format!("{mkfs} {}", rig.slow));
    // A buffer that held the whole load would leave nothing worth moving.
    stdout(rig.make("adopt").args(["--write-buffer", "1MiB"]));
    sh(&format!(
        "mkdir -p /run/mnt; mount {VOLUME} /run/mnt; cd /run/mnt; mkdir logs; fallocate -l 8M {HOT}; fallocate -l 16M logs/cold; sync"
    ));
    rig
}

#[test]
fn explain_names_the_files_of_hot_extents_on_ext4_and_xfs() {
    for mkfs in ["mkfs.ext4 -q -b 4096", "mkfs.xfs -q"] {
        let _rig = mounted(mkfs);
        let agent = start_agent("--cycle 500ms");
        let fio = verified_load(&format!("--filename={HOT} --size=8M"));
        wait_until("the file has moved", 120, || completed_moves() >= 8.0);
        fio.stop(Signal::KILL);
        let explain = |what: &str| {
            json(
                tierlens("explain vol --state-dir /run/state --json").args(what.split_whitespace()),
            )
        };
        let hottest = explain("")["extents"][0].clone();
        assert_eq!(
            (&hottest["tier"], &hottest["label"]),
            (&"fast".into(), &"hot".into()),
            "{hottest:#}"
        );
        assert!(hottest["cluster"].is_number() && number(&hottest, "/requests/rw") > 1.0);
        assert_eq!(hottest["files"][0]["path"], "/run/mnt/hot\\u{1b}[2J");
        assert_eq!(
            explain(&hottest["offset_bytes"].to_string())["extents"][0]["extent"],
            hottest["extent"]
        );
        let cold = explain("/run/mnt/logs/cold");
        assert!(number(&cold, "/bytes_on/slow") >= (15 * MIB) as f64);
        assert!(
            cold["extents"][5]["reason"].as_str().unwrap().contains("no recent I/O"),
            "{cold:#}"
        );

        stop_agent(agent);
        let saved = explain(HOT);
        assert!(
            saved["agent_running"] == false && saved["extents"][0]["label"] == "hot",
            "{saved:#}"
        );
        assert!(!stdout(&mut tierlens("explain vol --state-dir /run/state")).contains('\x1b'));
    }
}

#[test]
fn the_advice_of_a_file_trace_becomes_pins() {
    let _rig = mounted("mkfs.ext4 -q -b 4096");
    let load = format!(
        "fio --thread --name=hot --filename={HOT} --rw=randread --number_ios=300; cat /run/mnt/logs/cold >/dev/null"
    );
    stdout(tierlens("record --path /run/mnt -o /run/files.trace -- bash -c").arg(load));
    volume("pin vol --advice /run/files.trace --to slow");
    volume("pin vol --advice /run/files.trace --to fast");
    let on = |file: &str, tier: &str| {
        number(
            &json(tierlens("explain vol --no-files --json").arg(file)),
            &format!("/bytes_on/{tier}"),
        )
    };
    assert_eq!(on(HOT, "slow"), 0.0);
    assert!(
        on("/run/mnt/logs/cold", "fast") <= MIB as f64
            && number(&status(), "/tiers/slow/pinned_bytes") >= (15 * MIB) as f64
    );
    volume("unpin vol --advice /run/files.trace");
    assert_eq!(status()["pins"], serde_json::json!([]));
}

fn wait_for_screen(words: &[&str]) -> String {
    let mut screen = String::new();
    let deadline = std::time::Instant::now() + std::time::Duration::from_secs(120);
    while !words.iter().all(|word| screen.contains(word)) {
        assert!(std::time::Instant::now() < deadline, "no {words:?} in:\n{screen}");
        std::thread::sleep(std::time::Duration::from_millis(300));
        screen = sh("tmux -S /run/tmux capture-pane -p");
    }
    println!("{screen}");
    screen
}

#[test]
fn top_draws_a_volume_and_a_plain_device_in_a_terminal() {
    let rig = mounted("mkfs.ext4 -q -b 4096");
    let agent = start_agent("--cycle 500ms");
    let fio = verified_load(&format!("--filename={HOT} --size=8M"));
    let script = format!("tierlens top vol; tierlens top {}; echo ended $?; sleep 600", rig.fast);
    stdout(Command::new("tmux").args([
        "-u",
        "-S",
        "/run/tmux",
        "new-session",
        "-d",
        "-x",
        "80",
        "-y",
        "24",
        &script,
    ]));
    let width = |screen: &str| screen.lines().map(|line| line.chars().count()).max().unwrap();
    let words = [
        "/dev/mapper/vol, 320 MiB",
        "IOPS",
        "fast share",
        "write buffer 1 MiB",
        "in flight",
        "@@@",
        "hot ",
        "/run/mnt/hot\\u{1b}[2J",
    ];
    assert_eq!(width(&wait_for_screen(&words)), 80);
    sh("tmux -S /run/tmux resize-window -x 120 -y 40");
    assert_eq!(width(&wait_for_screen(&[&words[..], &[&"─".repeat(85)]].concat())), 120);
    sh(
        "tmux -S /run/tmux resize-window -x 9 -y 3; sleep 1; tmux -S /run/tmux resize-window -x 80 -y 24",
    );
    wait_for_screen(&words);

    sh("tmux -S /run/tmux send-keys q");
    assert!(!wait_for_screen(&[&rig.fast.path, "███", "hot "]).contains("fast share"));
    sh("tmux -S /run/tmux send-keys C-c");
    wait_for_screen(&["ended 0"]);
    output(Command::new("tmux").args(["-S", "/run/tmux", "kill-server"]));
    assert!(
        number(&json(&mut tierlens("top vol --count 1 --interval 2s --json")), "/read_iops") > 0.0
    );
    fio.stop(Signal::KILL);
    stop_agent(agent);
}
