//! What the guest's kernel counted on the disks during a run. It owes nothing to any contender.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

/// The share of requests on the SSD is that over this many samples, which are a second apart.
const SMOOTHING: usize = 3;

/// Totals since the guest booted.
struct Sample {
    seconds: f64,
    requests: f64,
    hdd_requests: f64,
    ssd_kib_written: f64,
}

/// Never empty.
pub struct Disks(Vec<Sample>);

impl Disks {
    pub fn read(log: &Path) -> Result<Self> {
        let text = fs::read_to_string(log).with_context(|| format!("no {}", log.display()))?;
        Self::parse(&text).with_context(|| format!("{} is garbled", log.display()))
    }

    fn parse(text: &str) -> Result<Self> {
        let mut lines = text.lines();
        let names: Vec<_> = lines.next().unwrap_or_default().split(' ').collect();
        let sample = |line: &str| {
            let get = |name: &str| -> Result<f64> {
                let found = names.iter().zip(line.split(' ')).find(|(column, _)| **column == name);
                Ok(found.with_context(|| format!("a line lacks {name}"))?.1.parse()?)
            };
            Ok(Sample {
                seconds: get("seconds")?,
                requests: get("reads")? + get("writes")?,
                hdd_requests: get("hdd_reads")? + get("hdd_writes")?,
                ssd_kib_written: get("ssd_kib_written")?,
            })
        };
        let samples = lines.map(sample).collect::<Result<Vec<_>>>()?;
        ensure!(!samples.is_empty(), "it has no sample");
        Ok(Self(samples))
    }

    pub fn ssd_kib_written(&self) -> f64 {
        self.0[self.0.len() - 1].ssd_kib_written - self.0[0].ssd_kib_written
    }

    /// The seconds from the load's start until the HDD is spared `share` of its requests, or
    /// infinity. Moves and write-back count as requests that it was not spared.
    pub fn seconds_until_ssd_serves(&self, share: f64) -> f64 {
        let idle = self.0.iter().take_while(|sample| sample.requests == self.0[0].requests).count();
        let loaded = &self.0[idle - 1..];
        let reached = loaded.windows(SMOOTHING + 1).find(|span| {
            let (from, to) = (&span[0], &span[SMOOTHING]);
            1.0 - (to.hdd_requests - from.hdd_requests) / (to.requests - from.requests) >= share
        });
        reached.map_or(f64::INFINITY, |span| span[SMOOTHING].seconds - loaded[0].seconds)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_clock_starts_with_the_load_and_stops_when_the_hdd_is_spared() {
        // Two idle seconds, two with every request on the HDD, and three with a tenth.
        let totals = [(7, 9), (7, 9), (7, 9), (107, 109), (207, 209)];
        let totals = totals.into_iter().chain([(307, 219), (407, 229), (507, 239)]);
        let mut text = String::from("seconds reads writes ssd_kib_written hdd_reads hdd_writes\n");
        for (second, (requests, on_hdd)) in (10..).zip(totals) {
            text += &format!("{second} {requests} 0 {} 0 {on_hdd}\n", second * 4);
        }
        let disks = Disks::parse(&text).unwrap();
        let until = [0.5, 0.8, 0.95].map(|share| disks.seconds_until_ssd_serves(share));
        assert_eq!((until, disks.ssd_kib_written()), ([4.0, 5.0, f64::INFINITY], 28.0));
    }
}
