//! Routes I/O through tables, with mirrors that behave like dm-raid1's: one region each, under
//! `handle_errors`.

use std::collections::BTreeMap;

use tierlens_core::Tier;

use super::cache::Cache;
use super::platter::Sector;
use super::world::SSD_SECTORS;
use crate::mapper::{MirrorStatus, Mirrors};
use crate::table::{Device, Node, Place, Table, Target};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Region {
    /// Writes wait until the copy ends.
    Recovering,
    /// Writes go to both legs.
    Clean,
    /// Writes are held if a leg is marked, and else go to the primary leg alone.
    NoSync,
}

#[derive(Clone)]
pub struct Mirror {
    pub legs: [(Tier, u64); 2],
    pub primary: usize,
    pub len: u64,
    pub region: Region,
    /// The log's bit for the region, and the kernel's note of having seen it set.
    pub counted: bool,
    in_sync: bool,
    pub flush_failed: bool,
    pub failed: [bool; 2],
}

#[derive(Clone, Default)]
pub struct Kernel {
    pub tables: BTreeMap<Node, Table>,
    pub mirrors: Vec<Mirror>,
    pub cache: Option<Cache>,
    events: u32,
    /// The writes that wait for a copy, those that failed mirrors hold, and whether they hold a flush.
    pub delayed: BTreeMap<u64, Sector>,
    pub held: BTreeMap<u64, Sector>,
    pub held_flush: bool,
    /// Of a write-through volume: the legs of its pair that are marked, and whether its guard runs.
    pub pair_failed: [bool; 2],
    pub is_guarded: bool,
}

pub enum Route {
    Member(Tier, u64),
    Mirror(usize, u64),
    /// Its slot and its home.
    Pair([(Tier, u64); 2]),
    /// Fails.
    Fenced,
}

pub fn names(table: &Table, device: Device) -> bool {
    table.iter().any(|line| match line.target {
        Target::Linear(place) | Target::Switch(place) | Target::Failing(place) => {
            place.device == device
        }
        Target::Mirror(legs) | Target::Twins(legs) => legs.iter().any(|leg| leg.device == device),
        Target::Buffered(_) => {
            matches!(device, Device::Member(Tier::Slow) | Device::Node(Node::Buffer))
        }
        Target::Error | Target::Foreign => false,
    })
}

impl Kernel {
    pub fn set_table(&mut self, node: Node, table: &Table) {
        self.tables.insert(node, table.clone());
        if node == Node::Pair {
            self.pair_failed = [false; 2];
        }
        if node == Node::Helper {
            let leg = |place: Place| match self.follow(place, 0) {
                Route::Member(tier, start) => (tier, start),
                _ => panic!("a mirror's leg is no member"),
            };
            let mirrors = table.iter().filter_map(|line| match line.target {
                Target::Mirror(legs) | Target::Twins(legs) => Some(Mirror {
                    legs: legs.map(leg),
                    primary: 0,
                    len: line.len.0,
                    region: if line.target == Target::Twins(legs) {
                        Region::Clean
                    } else {
                        Region::Recovering
                    },
                    counted: line.target == Target::Twins(legs),
                    in_sync: false,
                    flush_failed: false,
                    failed: [false; 2],
                }),
                _ => None,
            });
            self.mirrors = mirrors.collect();
        }
    }

    pub fn remove(&mut self, node: Node) {
        self.tables.remove(&node);
        if node == Node::Pair {
            (self.pair_failed, self.is_guarded) = Default::default();
        }
        if node == Node::Helper {
            (self.mirrors, self.events) = (Vec::new(), 0);
        }
    }

    pub fn is_holding(&self) -> bool {
        self.held_flush || !self.held.is_empty()
    }

    /// Whether a mirror's legs may differ in writes that were acknowledged.
    pub fn may_diverge(&self) -> bool {
        self.mirrors.iter().any(|mirror| mirror.flush_failed)
    }

    pub fn is_open(&self, node: Node) -> bool {
        self.tables.values().any(|table| names(table, Device::Node(node)))
    }

    pub fn status(&self) -> Mirrors {
        let each = self
            .mirrors
            .iter()
            .map(|mirror| MirrorStatus { copied: mirror.counted, failed: mirror.failed });
        Mirrors { each: each.collect(), events: self.events }
    }

    pub fn have_copies_failed(&self) -> bool {
        self.pair_failed != [false; 2] || !self.mirrors.is_empty() && self.status().have_failed()
    }

    fn follow(&self, place: Place, number: u64) -> Route {
        match place.device {
            Device::Member(Tier::Slow) if self.cache.is_some() => {
                panic!("I/O goes around the buffer")
            }
            Device::Member(tier) => Route::Member(tier, place.offset.0 + number),
            Device::Node(below) => self.route(below, place.offset.0 + number),
        }
    }

    pub fn route(&self, node: Node, mut number: u64) -> Route {
        let mut mirrors = 0;
        for line in &self.tables[&node] {
            match line.target {
                _ if number >= line.len.0 => number -= line.len.0,
                Target::Linear(place) | Target::Switch(place) => return self.follow(place, number),
                Target::Buffered(_) => return Route::Member(Tier::Slow, number),
                Target::Error if node == Node::Slow => return Route::Fenced,
                Target::Twins(legs) if node == Node::Pair => {
                    return Route::Pair(legs.map(|leg| match self.follow(leg, number) {
                        Route::Member(tier, at) => (tier, at),
                        _ => panic!("a leg of the pair is no member"),
                    }));
                }
                Target::Mirror(_) | Target::Twins(_) => return Route::Mirror(mirrors, number),
                _ => break,
            }
            mirrors += usize::from(matches!(line.target, Target::Mirror(_) | Target::Twins(_)));
        }
        panic!("I/O to an unmapped part of {node:?}")
    }

    /// The devices that a flush of this node gets to, each as often as it does, and with the number of an SSD.
    pub fn flushed_by(&self, node: Node) -> Vec<(Device, u64)> {
        let below = self.tables[&node].iter().flat_map(|line| match line.target {
            Target::Linear(Place { device: Device::Node(below), .. }) => self.flushed_by(below),
            Target::Linear(place) => vec![(place.device, place.offset.0 / SSD_SECTORS)],
            Target::Buffered(_) => vec![(Device::Member(Tier::Slow), 0)],
            _ => Vec::new(),
        });
        below.chain([(Device::Node(node), 0)]).collect()
    }

    /// As `fail_mirror` does.
    pub fn fail_leg(&mut self, index: usize, leg: usize) {
        let mirror = &mut self.mirrors[index];
        self.events += u32::from(!std::mem::replace(&mut mirror.failed[leg], true));
        if leg == mirror.primary && mirror.in_sync && !mirror.failed[1 - leg] {
            mirror.primary = 1 - leg;
        }
    }

    /// After a write or a flush. Tells whether a leg is left, so that the request is held.
    pub fn fail_legs(&mut self, index: usize, succeeded: [bool; 2]) -> bool {
        (0..2).filter(|leg| !succeeded[*leg]).for_each(|leg| self.fail_leg(index, leg));
        let mirror = &mut self.mirrors[index];
        mirror.in_sync = false;
        mirror.failed.contains(&false)
    }

    /// As the end of `do_recovery` does, each time the mirror's thread runs.
    pub fn note_sync(&mut self, index: usize) {
        let mirror = &mut self.mirrors[index];
        if mirror.counted && !mirror.in_sync {
            (mirror.in_sync, mirror.failed) = (true, [false; 2]);
            self.events += 1;
        }
    }
}
