//! The report's sections, one to a file, and the words and colours that they share.

mod clusters;
mod coverage;
mod heat;
mod hotspots;
mod labels;
mod locality;
mod similarity;
mod sizing;
pub mod verdict;
mod workload;

use super::Findings;
use super::kit::{Axis, Colour, Section, Unit};
use crate::analysis::study::{Place, Study, Timeline};

/// In the order of `Pattern::ALL`.
const PATTERNS: [(&str, Colour); 4] = [
    ("Random reads", Colour::BLUE),
    ("Random writes", Colour::ORANGE),
    ("Sequential reads", Colour::GREEN),
    ("Sequential writes", Colour::PINK),
];

const TIME: &str = "Time since the start of the trace";

/// In the order of the page.
pub fn all(findings: &Findings) -> Vec<Section> {
    let mut sections = vec![verdict::section(findings)];
    sections.extend(findings.simulation.as_ref().map(sizing::section));
    if let Some(study) = &findings.study {
        sections.extend([
            heat::section(study),
            labels::section(study),
            clusters::section(study),
            similarity::section(study),
            hotspots::section(study),
            locality::section(&study.locality),
            workload::section(study),
        ]);
    }
    sections.extend(coverage::section(findings));
    sections
}

/// Spans the timeline's periods exactly.
fn time_axis(timeline: &Timeline) -> Axis {
    let start = timeline.periods.first().map_or(0.0, |first| first.start.as_seconds());
    let length = timeline.period.as_seconds() * timeline.periods.len() as f64;
    Axis::linear(TIME, Unit::Seconds, start, start + length)
}

/// With its device's number, if there are several.
fn address(study: &Study, place: Place) -> String {
    match study.devices.len() {
        1 => place.offset.to_string(),
        _ => format!("#{}: {}", place.device, place.offset),
    }
}
