//! Draws a frame. Shape tells the tiers apart as well as colour does.

use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Borders, Paragraph};
use tierlens_core::Tier;
use tierlens_core::text::printable;
use tierlens_core::units::Bytes;

use super::Frame;

/// From idle to hottest.
const SLOW: [&str; 5] = ["·", "░", "▒", "▓", "█"];
const FAST: [&str; 5] = ["-", "+", "=", "#", "@"];
const SLOW_COLOUR: Color = Color::Yellow;
const FAST_COLOUR: Color = Color::Cyan;
/// The width of the addresses beside the map.
const GUTTER: u16 = 11;

pub fn draw(screen: &mut ratatui::Frame, frame: &Frame) {
    let summary = summary(frame);
    let heights = [
        Constraint::Length(summary.len() as u16),
        Constraint::Fill(3),
        Constraint::Length(1),
        Constraint::Fill(2),
    ];
    let [top, map, legend, bottom] = Layout::vertical(heights).areas(screen.area());
    let [left, right] =
        Layout::horizontal([Constraint::Length(40), Constraint::Fill(1)]).spacing(1).areas(bottom);
    let titled = |title: String| Block::new().borders(Borders::TOP).title(title);

    screen.render_widget(Paragraph::new(summary), top);
    let (cell, rows) = heat_map(frame, Rect { height: map.height.saturating_sub(1), ..map });
    screen.render_widget(
        Paragraph::new(rows).block(titled(format!("Heat by address, {cell} a cell "))),
        map,
    );
    let mut key = vec![Span::raw("idle to hot: "), SLOW.concat().fg(SLOW_COLOUR)];
    if frame.status.is_some() {
        key.extend([
            Span::raw(" slow tier  "),
            FAST.concat().fg(FAST_COLOUR),
            Span::raw(" fast tier"),
        ]);
    }
    key.push(Span::raw("   q quits"));
    screen.render_widget(Line::from(key), legend);
    screen.render_widget(Paragraph::new(clusters(frame)).block(titled("Clusters ".into())), left);
    screen.render_widget(
        Paragraph::new(files(frame, right.width)).block(titled("Hottest files, IOPS ".into())),
        right,
    );
}

fn summary(frame: &Frame) -> Vec<Line<'static>> {
    let mut lines = vec![
        format!("{}, {}", frame.device, frame.size_bytes).bold().into(),
        frame.to_string().into(),
    ];
    let Some(status) = &frame.status else { return lines };
    lines.extend(status.problems().into_iter().map(|problem| problem.red().bold().into()));
    let (fast, moves) = (&status.volume.tiers.fast, status.volume.moves);
    lines.push(
        format!(
            "fast tier {} of {}; moves: {} completed, {} failed",
            fast.used_bytes, fast.capacity_bytes, moves.completed, moves.failed
        )
        .into(),
    );
    let buffer = &status.volume.write_buffer;
    if buffer.size_bytes > Bytes(0) || buffer.reason.is_some() {
        lines.push(format!("write buffer {buffer}").into());
    }
    lines.push(match &status.agent {
        None => "no agent is running, so nothing moves".into(),
        Some(agent) if agent.moving.is_empty() => {
            format!("no moves in flight, {} waiting: {}", agent.pending, agent.reason).into()
        }
        Some(agent) => {
            let each = agent.moving.iter().map(|moving| {
                format!("{}{}", if moving.to == Tier::Fast { '↑' } else { '↓' }, moving.extent.0)
            });
            format!(
                "{} moves in flight, {} waiting: {}",
                agent.moving.len(),
                agent.pending,
                each.collect::<Vec<_>>().join(" ")
            )
            .into()
        }
    });
    lines.extend(
        status
            .agent
            .iter()
            .flat_map(|agent| &agent.last_error)
            .map(|error| printable(error).red().into()),
    );
    lines
}

/// Gives the bytes in a cell, and the rows. Shades go by the logarithm of the requests.
fn heat_map(frame: &Frame, area: Rect) -> (Bytes, Vec<Line<'static>>) {
    let columns = u64::from(area.width.saturating_sub(GUTTER).max(1));
    let unit = frame.extent_size.bytes().0;
    let cell = frame
        .size_bytes
        .0
        .div_ceil(columns * u64::from(area.height.max(1)))
        .max(1)
        .next_multiple_of(unit);
    let mut heat = vec![0.0; frame.size_bytes.0.div_ceil(cell) as usize];
    for (offset, requests) in &frame.heat {
        heat.get_mut((offset.0 / cell) as usize).into_iter().for_each(|sum| *sum += requests);
    }
    let hottest = heat.iter().copied().fold(1.0, f64::max).ln_1p();
    let rows = (0..).zip(heat.chunks(columns as usize)).map(|(row, cells)| {
        let start = |column: u64| Bytes((row * columns + column) * cell);
        let cells = (0..).zip(cells).map(|(column, requests)| {
            let shade = ((4.0 * requests.ln_1p() / hottest).ceil() as usize).min(4);
            let is_fast = 2 * frame.fast.within(start(column)..start(column + 1)).0 >= cell;
            if is_fast { FAST[shade].fg(FAST_COLOUR) } else { SLOW[shade].fg(SLOW_COLOUR) }
        });
        Line::from_iter([Span::raw(format!("{:>10} ", start(0)))].into_iter().chain(cells))
    });
    (Bytes(cell), rows.collect())
}

fn clusters(frame: &Frame) -> Vec<Line<'static>> {
    let row = |cells: [String; 6]| {
        format!(
            "{:<5}{:>9}{:>6}{:>6}{:>6}{:>6}",
            cells[0], cells[1], cells[2], cells[3], cells[4], cells[5]
        )
    };
    let count =
        |value: f64| if value < 1e5 { format!("{value:.0}") } else { format!("{value:.0e}") };
    let rows = frame.clusters.iter().map(|cluster| {
        let mean = &cluster.mean_requests;
        row([
            cluster.label.to_string(),
            count(cluster.extents as f64),
            count(mean.rr),
            count(mean.rw),
            count(mean.sr),
            count(mean.sw),
        ])
        .into()
    });
    [row(["label", "extents", "RR", "RW", "SR", "SW"].map(String::from)).bold().into()]
        .into_iter()
        .chain(rows)
        .collect()
}

/// A long path keeps its end.
fn files(frame: &Frame, width: u16) -> Vec<Line<'static>> {
    if frame.files.is_empty() {
        let obstacles = frame
            .file_obstacles
            .iter()
            .flat_map(|why| why.split(": "))
            .map(|part| part.to_owned().into());
        return ["none found".into()].into_iter().chain(obstacles).collect();
    }
    let room = usize::from(width).saturating_sub(8);
    let rows = frame.files.iter().map(|file| {
        let excess = file.path.chars().count().saturating_sub(room);
        let path: String = if excess > 0 {
            "…".chars().chain(file.path.chars().skip(excess + 1)).collect()
        } else {
            file.path.clone()
        };
        format!("{:>7.0} {path}", file.iops).into()
    });
    rows.collect()
}
