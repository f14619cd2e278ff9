//! A study as text.

use std::fmt;

use super::Study;
use crate::analysis::{Coverage, PerPattern};

impl fmt::Display for Study {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let summary = &self.summary;
        write!(f, "{}", Coverage(&self.trace))?;
        writeln!(f, "Requests  {}: {}", summary.requests, summary.patterns)?;
        writeln!(f, "Data      {} read, {} written", summary.read_bytes, summary.write_bytes)?;
        writeln!(f, "Other     {} flushes, {} discards", summary.flushes, summary.discards)?;
        if summary.requests == 0 {
            return Ok(());
        }
        let size = self.settings.extent_size;
        writeln!(f, "Extents   {} of {size} touched: {}", summary.extents, self.labels)?;
        self.write_clusters(f)
    }
}

impl Study {
    fn write_clusters(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "\nClusters, with means per extent (learned weights: {:.2})", self.weights)?;
        writeln!(
            f,
            "   #  label  extents         RR         RW         SR         SW  saving (s)"
        )?;
        for (number, cluster) in self.clusters.iter().enumerate() {
            let PerPattern { rr, rw, sr, sw } = cluster.mean_requests;
            writeln!(
                f,
                "{number:4}  {:5} {:8} {rr:10.1} {rw:10.1} {sr:10.1} {sw:10.1} {:11.3}",
                cluster.label, cluster.extents, cluster.mean_saving
            )?;
        }
        Ok(())
    }
}
