//! What an application has been promised about its sectors.

use std::collections::BTreeMap;

use super::platter::{Sector, sector};

/// The versions that a sector may hold. A write that failed or still waits may have landed.
#[derive(Clone, Default)]
struct Allowed {
    now: Vec<u64>,
    after_power_cut: Vec<u64>,
}

#[derive(Clone, Default)]
pub struct Application {
    sectors: BTreeMap<u64, Allowed>,
    writes: u64,
}

const ZEROS: u64 = 0;

fn content(number: u64, version: u64) -> Sector {
    if version == ZEROS {
        return None;
    }
    sector(&[number.to_le_bytes(), version.to_le_bytes()].concat().repeat(32))
}

impl Application {
    pub fn sectors(&self) -> impl ExactSizeIterator<Item = u64> {
        self.sectors.keys().copied()
    }

    pub fn begin_write(&mut self, number: u64) -> Sector {
        self.writes += 1;
        self.begin(number, self.writes)
    }

    /// As a discard does on a disk that then reads zeros.
    pub fn begin_zeroing(&mut self, number: u64) -> Sector {
        self.begin(number, ZEROS)
    }

    fn begin(&mut self, number: u64, version: u64) -> Sector {
        let allowed = self.sectors.entry(number).or_default();
        allowed.now.push(version);
        allowed.after_power_cut.push(version);
        content(number, version)
    }

    pub fn write_acknowledged(&mut self, number: u64) {
        let now = &mut self.sectors.get_mut(&number).unwrap().now;
        now.drain(..now.len() - 1);
    }

    pub fn fua_acknowledged(&mut self, number: u64) {
        let allowed = self.sectors.get_mut(&number).unwrap();
        allowed.after_power_cut = allowed.now.clone();
    }

    pub fn flush_acknowledged(&mut self) {
        self.sectors.values_mut().for_each(|allowed| allowed.after_power_cut = allowed.now.clone());
    }

    pub fn cut_power(&mut self) {
        self.sectors.values_mut().for_each(|allowed| allowed.now = allowed.after_power_cut.clone());
    }

    pub fn check(&self, number: u64, found: &Sector) -> Result<(), String> {
        let allowed = &self.sectors[&number].now;
        if allowed.iter().any(|version| content(number, *version) == *found) {
            return Ok(());
        }
        let found = found.as_ref().map(|data| &data[..16]);
        Err(format!("lost write: sector {number} holds {found:?}, not a version of {allowed:?}"))
    }
}
