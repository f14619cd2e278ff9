//! What becomes of the application's requests, and of the mirrors' copying.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use tierlens_core::Tier;

use super::kernel::{Mirror, Region, Route, names};
use super::platter::Sector;
use super::world::{Mistake, World};
use crate::table::{Device, Node, Table, Target};

impl World {
    /// `None` is an I/O error.
    pub fn volume_read(&mut self, number: u64) -> Option<Sector> {
        let (tier, at) = match self.kernel.route(Node::Volume, number) {
            Route::Member(tier, at) => (tier, at),
            Route::Fenced => return None,
            Route::Pair(legs) => return self.pair_read(legs),
            Route::Mirror(index, within) => {
                let leg = self.reading_leg(index, within)?;
                let (tier, start) = self.kernel.mirrors[index].legs[leg];
                (tier, start + within)
            }
        };
        self.can_read_data(tier, at..at + 1).then(|| self.read_data(tier, at))
    }

    /// The leg that serves a read, as in `do_reads`. A leg that fails the read is marked. A marked
    /// leg serves none, and only a region that is in step can be read from the other.
    pub fn reading_leg(&mut self, index: usize, within: u64) -> Option<usize> {
        loop {
            let Mirror { legs, primary, region, failed, .. } = self.kernel.mirrors[index];
            let choice = [primary, 1 - primary];
            let choice = &choice[..if region == Region::Clean { 2 } else { 1 }];
            let leg = *choice.iter().find(|leg| !failed[**leg])?;
            let (tier, at) = (legs[leg].0, legs[leg].1 + within);
            if self.can_read_data(tier, at..at + 1) {
                return Some(leg);
            }
            self.kernel.fail_leg(index, leg);
        }
    }

    /// Where the live tables put a sector that is not moving.
    pub fn place_of(&self, number: u64) -> Option<(Tier, u64)> {
        match self.kernel.route(Node::Volume, number) {
            Route::Member(tier, at) => Some((tier, at)),
            Route::Mirror(..) | Route::Pair(_) | Route::Fenced => None,
        }
    }

    /// Whether this member has the last write to the sector that was acknowledged.
    pub fn is_whole_on(&self, tier: Tier, number: u64) -> bool {
        match self.kernel.route(Node::Volume, number) {
            Route::Member(place, at) => self.holder(place, at).0 == tier,
            Route::Fenced => false,
            Route::Pair(_) => tier == Tier::Slow,
            // The slow leg then needs both members.
            Route::Mirror(..) if self.kernel.cache.is_some() && tier == Tier::Slow => false,
            Route::Mirror(index, _) => {
                let Mirror { legs, primary, region, .. } = self.kernel.mirrors[index];
                legs[primary].0 == tier || (region == Region::Clean && legs[1 - primary].0 == tier)
            }
        }
    }

    /// A table can name a member that is gone only if the device's live table has it open.
    pub fn require_openable(&self, node: Node, table: &Table) -> Result<()> {
        for tier in Tier::BOTH.into_iter().filter(|tier| self.missing[*tier]) {
            ensure!(
                !names(table, Device::Member(tier))
                    || names(&self.kernel.tables[&node], Device::Member(tier)),
                "no such device"
            );
        }
        Ok(())
    }

    pub fn volume_write(&mut self, number: u64, data: Sector) {
        self.volume_write_with(number, data, false);
    }

    /// A write that has to wait counts as one with no FUA.
    pub fn volume_write_with(&mut self, number: u64, data: Sector, fua: bool) {
        let acknowledged = match self.kernel.route(Node::Volume, number) {
            Route::Member(tier, at) => self.write_data(tier, at, data, fua),
            Route::Mirror(index, within) => self.mirror_write(index, within, number, data, fua),
            Route::Pair(legs) => self.pair_write(legs, number, data, fua),
            Route::Fenced => false,
        };
        let waits =
            self.kernel.held.contains_key(&number) || self.kernel.delayed.contains_key(&number);
        if self.faults.spares_slow && !acknowledged && !waits {
            self.violate(Err(format!("failed write: the HDD takes sector {number}")));
        }
        if acknowledged {
            self.application.write_acknowledged(number);
            if fua && !self.kernel.may_diverge() {
                self.application.fua_acknowledged(number);
            }
        }
    }

    fn mirror_write(
        &mut self,
        index: usize,
        within: u64,
        number: u64,
        data: Sector,
        fua: bool,
    ) -> bool {
        self.kernel.note_sync(index);
        let Mirror { legs, primary, region, failed, flush_failed, .. } = self.kernel.mirrors[index];
        let mut write =
            |(tier, start): (Tier, u64)| self.write_data(tier, start + within, data.clone(), fua);
        let hold = match region {
            Region::Recovering => return self.kernel.delayed.insert(number, data).is_some(),
            Region::NoSync if failed == [false; 2] => return write(legs[primary]),
            Region::NoSync => failed.contains(&false),
            Region::Clean => {
                let written = legs.map(write);
                if written == [true; 2] {
                    self.kernel.mirrors[index].region =
                        if flush_failed { Region::NoSync } else { Region::Clean };
                    return true;
                }
                self.kernel.fail_legs(index, written)
            }
        };
        let mirror = &mut self.kernel.mirrors[index];
        (mirror.region, mirror.counted) = (Region::NoSync, false);
        if hold {
            self.kernel.held.insert(number, data);
        }
        false
    }

    /// An application whose flush has failed or still waits counts on no later one.
    pub fn volume_flush(&mut self) {
        let reached = self.kernel.flushed_by(Node::Volume);
        let count = |device| reached.iter().filter(|other| other.0 == device).count();
        let mut members: Vec<_> = reached
            .iter()
            .filter_map(|(device, ssd)| match device {
                Device::Member(tier) => Some((*tier, *ssd)),
                Device::Node(_) => None,
            })
            .collect();
        let all = members.len();
        members.sort();
        members.dedup();
        if count(Device::Node(Node::Gate)) > 0 && all > members.len() {
            self.violate(Err(format!("one flush became {all}")));
        }
        if self.mistake == Some(Mistake::NoFlushOfOldSsd) && members.len() == 3 {
            members.remove(0);
        }
        let mut slow_lines = self.kernel.tables.get(&Node::Slow).into_iter().flatten();
        let is_fenced = slow_lines.any(|line| matches!(line.target, Target::Failing(_)));
        let flushed = members.into_iter().all(|(tier, ssd)| {
            if tier == Tier::Fast { self.flush_ssd(ssd) } else { self.flush_data(tier) }
        }) && !is_fenced;
        if self.faults.spares_slow && !flushed {
            self.violate(Err("failed flush: the HDD is sound".into()));
        }
        let mirrors =
            if count(Device::Node(Node::Helper)) > 0 { self.kernel.mirrors.len() } else { 0 };
        for index in 0..mirrors {
            self.kernel.note_sync(index);
            let flushed = self.kernel.mirrors[index].legs.map(|(tier, _)| self.flush(tier));
            if flushed != [true; 2] {
                self.kernel.held_flush |= self.kernel.fail_legs(index, flushed);
                self.kernel.mirrors[index].flush_failed = true;
            }
        }
        if flushed && !self.kernel.may_diverge() {
            self.application.flush_acknowledged();
        }
    }

    /// Some mirrors, or `all`, copy their extent into the destination's cache.
    pub fn copy_regions(&mut self, all: bool) {
        for index in 0..self.kernel.mirrors.len() {
            let Mirror { legs: [(from, source), (to, destination)], len, region, .. } =
                self.kernel.mirrors[index];
            if region != Region::Recovering || !(all || self.random.bool()) {
                continue;
            }
            let used = |tier: Tier, start: u64| {
                let written = self.disks[tier].written(start..start + len).map(|(at, _)| at);
                written.chain(self.cached(tier, start..start + len)).map(move |at| at - start)
            };
            let sectors: BTreeSet<_> = used(from, source).chain(used(to, destination)).collect();
            let sectors: Vec<_> = sectors
                .into_iter()
                .map(|within| (destination + within, self.read_data(from, source + within)))
                .collect();
            let read = !self.fails(from) && self.can_read_data(from, source..source + len);
            let written = !read
                || match &self.kernel.cache {
                    Some(cache) if to == Tier::Slow => {
                        !cache.failed
                            && sectors
                                .into_iter()
                                .all(|(at, data)| self.write_data(to, at, data, false))
                    }
                    _ => self.write(to, sectors),
                };
            if read && written {
                self.unreadable[to].retain(|at| !(destination..destination + len).contains(at));
            }
            self.kernel.fail_legs(index, [read, written]);
            let mirror = &mut self.kernel.mirrors[index];
            mirror.counted = read && written;
            mirror.region = if mirror.counted { Region::Clean } else { Region::NoSync };
            self.kernel.note_sync(index);
        }
        for (number, data) in std::mem::take(&mut self.kernel.delayed) {
            self.volume_write(number, data);
        }
    }
}
