//! What is known about a trace besides its events.

use serde::Serialize;

use crate::units::{Bytes, Nanos};

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct TraceInfo {
    pub format: String,
    pub host: Option<String>,
    pub kernel: Option<String>,
    /// The wall-clock time of the trace's zero, since the Unix epoch.
    #[serde(rename = "start_unix_ns")]
    pub start: Option<Nanos>,
    /// Up to the last event or heartbeat.
    #[serde(rename = "duration_ns")]
    pub duration: Nanos,
    pub devices: Vec<Device>,
    /// Events that the kernel issued and the recorder did not receive.
    pub lost: u64,
    /// Bad rows that were left out on request.
    pub skipped_rows: u64,
    pub gaps: Vec<Gap>,
    /// What the reader assumed or stepped over, for the user to see.
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Device {
    pub name: String,
    #[serde(rename = "size_bytes")]
    pub size: Option<Bytes>,
}

/// A period in which the trace is known to be incomplete. An idle period is no gap.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Gap {
    #[serde(rename = "start_ns")]
    pub start: Nanos,
    #[serde(rename = "end_ns")]
    pub end: Nanos,
    pub cause: GapCause,
    /// Events counted as lost in it; others may be missing uncounted.
    pub lost: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum GapCause {
    /// The ring buffer was full.
    Loss,
    /// No heartbeat: the recorder was stopped or stalled.
    Silence,
    /// Part of the file is unreadable.
    Damage,
}
