//! The status as Prometheus metrics, over HTTP.

use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;

use tierlens_core::Tier;
use tierlens_volume::BufferState;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use crate::config::Listen;
use crate::shared::Shared;
use crate::status::{MemberState, Status};

/// Clients can't make the agent hold more than this many connections, or each for longer.
const CLIENTS: usize = 16;
const PATIENCE: Duration = Duration::from_secs(10);

/// All but `inactive`, which no agent sees.
const BUFFER_STATES: [BufferState; 7] = {
    use BufferState::{Absorbing, Bypassing, Draining, Failed, Off, Resizing, Resting};
    [Off, Absorbing, Bypassing, Draining, Resting, Resizing, Failed]
};

/// Serves until it is dropped. Tiering matters more than metrics, so a taken port is tried again.
pub async fn serve(Listen(address): Listen, shared: Arc<Shared>) {
    let mut warned = false;
    let listener = loop {
        match TcpListener::bind(address).await {
            Ok(listener) => break listener,
            Err(error) if !std::mem::replace(&mut warned, true) => {
                log::warn!(
                    "cannot serve metrics at {address} ({error}): give each volume a free port"
                );
            }
            Err(_) => {}
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    };
    log::info!("metrics are at http://{address}/metrics");
    let mut clients = JoinSet::new();
    loop {
        if clients.len() >= CLIENTS {
            clients.join_next().await;
        }
        match listener.accept().await {
            Ok((stream, _)) => {
                drop(clients.spawn(tokio::time::timeout(PATIENCE, answer(stream, shared.clone()))))
            }
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
    }
}

async fn answer(mut stream: TcpStream, shared: Arc<Shared>) -> std::io::Result<()> {
    let mut lines = BufReader::new((&mut stream).take(16 << 10)).lines();
    let request = lines.next_line().await?.unwrap_or_default();
    while lines.next_line().await?.is_some_and(|header| !header.is_empty()) {}
    let (code, body) = match request.split([' ', '?']).collect::<Vec<_>>()[..] {
        ["GET", "/metrics", ..] => ("200 OK", render(&shared.status())),
        _ => ("404 Not Found", "GET /metrics\n".into()),
    };
    let head = format!(
        "HTTP/1.1 {code}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    );
    stream.write_all((head + &body).as_bytes()).await
}

/// A volume's name has no character that a label would have to escape.
fn render(status: &Status) -> String {
    let (volume, agent) = (&status.volume, status.agent.clone().unwrap_or_default());
    let mut text = String::new();
    let mut metric = |name: &str, help: &str, samples: &[(&str, f64)]| {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(text, "# HELP tierlens_{name} {help}\n# TYPE tierlens_{name} {kind}");
        for (labels, value) in samples {
            let _ = writeln!(text, "tierlens_{name}{{volume=\"{}\"{labels}}} {value}", volume.name);
        }
    };
    let one = |value: u64| [("", value as f64)];
    let tiers = |value: &dyn Fn(Tier) -> u64| {
        [
            (r#",tier="fast""#, value(Tier::Fast) as f64),
            (r#",tier="slow""#, value(Tier::Slow) as f64),
        ]
    };
    let (load, labels) = (agent.load, agent.policy.labels);
    let requests = |tier| {
        if tier == Tier::Fast { load.fast_requests } else { load.requests - load.fast_requests }
    };

    metric("volume_size_bytes", "The size of the volume.", &one(volume.size_bytes.0));
    metric("extent_size_bytes", "The unit that moves.", &one(volume.extent_size_bytes.bytes().0));
    metric(
        "tier_capacity_bytes",
        "Room for extents.",
        &tiers(&|tier| volume.tiers[tier].capacity_bytes.0),
    );
    metric(
        "tier_used_bytes",
        "Room that extents take.",
        &tiers(&|tier| volume.tiers[tier].used_bytes.0),
    );
    metric(
        "tier_pinned_bytes",
        "Extents pinned by `volume pin`.",
        &tiers(&|tier| volume.tiers[tier].pinned_bytes.0),
    );
    metric(
        "bad_slots",
        "Slots avoided after I/O errors.",
        &tiers(&|tier| volume.tiers[tier].bad_slots),
    );
    metric(
        "member_up",
        "Whether the member is there and serves requests.",
        &tiers(&|tier| (status.health[tier].state == MemberState::Ok).into()),
    );
    metric(
        "member_failed_requests_total",
        "Reads, writes and flushes that the member failed.",
        &tiers(&|tier| status.health[tier].failed_requests),
    );
    metric(
        "stuck_extents",
        "Extents that an I/O error keeps where they are.",
        &one(volume.stuck_extents.len() as u64),
    );
    metric(
        "second_writer",
        "Whether another host has written the metadata.",
        &one(volume.second_writer.into()),
    );
    metric(
        "requests_total",
        "Reads and writes, by the tier of their first byte.",
        &tiers(&requests),
    );
    let (buffer, served) = (&volume.write_buffer, agent.buffer_served);
    metric("write_buffer_size_bytes", "The size of the write buffer.", &one(buffer.size_bytes.0));
    metric(
        "write_buffer_dirty_bytes",
        "What the write buffer holds that the slow member lacks.",
        &one(buffer.dirty_bytes.unwrap_or_default().0),
    );
    let states = BUFFER_STATES.map(|state| (format!(r#",state="{state}""#), state == buffer.state));
    metric(
        "write_buffer_state",
        "1 for the state that the write buffer is in.",
        &states.each_ref().map(|(label, is_in)| (label.as_str(), f64::from(*is_in))),
    );
    metric(
        "write_buffer_served_bytes_total",
        "Reads that the write buffer answered, and writes that it absorbed.",
        &[(r#",op="read""#, served.read.0 as f64), (r#",op="write""#, served.written.0 as f64)],
    );
    let wear = agent.wear;
    metric(
        "wear_written_bytes_total",
        "What moves and the write buffer have written to the SSD.",
        &one(wear.written_bytes.0),
    );
    metric(
        "wear_budget_bytes",
        "The most that they may write in a day.",
        &one(wear.budget_bytes.0),
    );
    metric(
        "wear_budget_left_bytes",
        "What is left of that after the last 24 hours.",
        &one(wear.left_bytes.0),
    );
    metric(
        "halted",
        "Whether a replace is unfinished, or a write-through volume has no copies.",
        &one(volume.halted.is_some().into()),
    );
    metric("gate", "Whether a gate keeps flushes out of the tables.", &one(volume.gate.into()));
    metric("lost_events_total", "Requests that the tracer missed.", &one(load.lost));
    metric("cycles_total", "Reviews of the load.", &one(load.cycles));
    let moves = [
        (r#",result="completed""#, volume.moves.completed as f64),
        (r#",result="failed""#, volume.moves.failed as f64),
    ];
    metric("moves_total", "Moves of one extent.", &moves);
    metric("pending_moves", "Moves that are planned and wait.", &one(agent.pending));
    let extents = [
        (r#",label="hot""#, labels.hot as f64),
        (r#",label="warm""#, labels.warm as f64),
        (r#",label="cold""#, labels.cold as f64),
    ];
    metric("extents", "Extents with recent I/O, by label.", &extents);
    metric("table_lines", "Lines in the volume's device-mapper tables.", &one(volume.table_lines));
    if let Some(budget) = status.table_line_budget {
        metric(
            "table_line_budget",
            "The most lines that the agent gives a volume of LVM.",
            &one(budget),
        );
    }
    metric(
        "longest_pause_seconds",
        "The longest table swap since the agent started.",
        &[("", agent.longest_pause.as_seconds())],
    );
    text
}
