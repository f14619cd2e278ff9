//! Totals over a trace, or over one of its devices.

use serde::Serialize;

use crate::analysis::{Attributes, PerPattern};
use crate::units::Bytes;

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Summary {
    pub requests: u64,
    pub read_bytes: Bytes,
    pub write_bytes: Bytes,
    pub patterns: PerPattern<u64>,
    pub flushes: u64,
    pub discards: u64,
    pub lost: u64,
    /// Extents with a request.
    pub extents: u64,
}

impl Summary {
    pub fn add(&mut self, load: &Attributes) {
        self.requests += load.total_requests();
        self.read_bytes += load.read_bytes();
        self.write_bytes += load.write_bytes();
        let PerPattern { rr, rw, sr, sw } = &mut self.patterns;
        [rr, rw, sr, sw].into_iter().zip(load.requests).for_each(|(sum, n)| *sum += u64::from(n));
    }
}
