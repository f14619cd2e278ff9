//! A simulation as text.

use std::fmt;

use tierlens_analysis::simulate::{ExtentPoint, FastPoint, Score, Simulation};
use tierlens_core::units::Bytes;
use tierlens_core::{Columns, cells};

use super::Text;

impl fmt::Display for Text<'_, Simulation> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (fast, extent) = (self.fast_size, self.settings.extent_size);
        writeln!(f, "{}\n\n{}", self.advice.text.replace(". ", ".\n"), Text(&self.trace))?;
        writeln!(
            f,
            "{} requests touch {} in extents of {extent}.",
            self.requests, self.touched_bytes
        )?;
        writeln!(f, "\nPolicies with {fast} of fast tier and a cycle of {}", self.settings.cycle)?;
        match self.settings.write_buffer {
            None => writeln!(f, "(tierlens chooses how much of it buffers writes)")?,
            Some(Bytes(0)) => writeln!(f, "(tierlens has no write buffer)")?,
            Some(size) => writeln!(f, "(tierlens buffers writes in {} of it)", size.min(fast))?,
        }
        let table = Columns::default().left(2, 13, "policy").right(1, 7, "speedup").each_right(
            1,
            11,
            ["fast share", "moved"],
        );
        table.heading(f, "")?;
        for Score { name, speedup, fast_share, moved_bytes, .. } in &self.policies {
            let share = format!("{:.1}%", 100.0 * fast_share);
            table.row(f, cells![name.name(), format!("{speedup:.2}"), share, moved_bytes])?;
        }
        if !self.settings.sweep {
            return Ok(());
        }
        writeln!(f, "\nSpeedup by size of the fast tier")?;
        let by_size = Columns::default().right(2, 10, "size").right(1, 9, "tierlens");
        let table = by_size.clone().right(1, 11, "lru-blocks").right(1, 10, "hindsight");
        table.heading(f, "")?;
        for FastPoint { fast_size, tierlens, block_cache, hindsight } in &self.fast_sizes {
            let speedups =
                [tierlens, block_cache, hindsight].map(|speedup| format!("{speedup:.2}"));
            table.row(f, cells![fast_size].chain(speedups))?;
        }
        writeln!(f, "\nSpeedup by size of extent, with {fast} of fast tier")?;
        let table = by_size.right(1, 11, "moved");
        table.heading(f, "")?;
        for ExtentPoint { extent_size, speedup, moved_bytes } in &self.extent_sizes {
            table.row(f, cells![extent_size, format!("{speedup:.2}"), moved_bytes])?;
        }
        Ok(())
    }
}
