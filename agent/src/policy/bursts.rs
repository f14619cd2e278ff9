//! Learns whether a burst on this volume is the start of a hotspot or a one-off.

/// A cycle in which an extent earns this many seeks is a burst.
const BURST: f64 = 4.5;
/// After this many bursts an extent has shown that it lasts.
const PROVEN: u8 = 2;
/// Bursts count in full while at least this share of them is followed by another.
const TRUSTED: f64 = 0.1;
/// The counts are halved at this many first bursts, so that they follow the load.
const MEMORY: f64 = 4096.0;

/// How many extents have had a first, a second and a third burst.
#[derive(Clone, Copy, Default)]
pub struct Bursts(pub [f64; PROVEN as usize + 1]);

impl Bursts {
    /// The seeks that count, for an extent that has had `earlier` bursts. Where bursts have not
    /// been coming back, one counts as a single request.
    pub fn credit(&self, earlier: u8, seeks: f64) -> f64 {
        let earlier = usize::from(earlier);
        match self.0.get(earlier..earlier + 2) {
            Some([had, returned]) if seeks >= BURST && returned + 2.0 < TRUSTED * had => 1.0,
            _ => seeks,
        }
    }

    pub fn record(&mut self, earlier: &mut u8, seeks: f64) {
        if seeks >= BURST && *earlier <= PROVEN {
            self.0[usize::from(*earlier)] += 1.0;
            *earlier += 1;
            if self.0[0] > MEMORY {
                self.0 = self.0.map(|extents| extents / 2.0);
            }
        }
    }
}
