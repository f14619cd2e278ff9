//! Routes I/O through tables, with mirrors that behave like dm-raid1's under `handle_errors`.

use std::collections::{BTreeMap, BTreeSet};

use super::platter::Sector;
use super::world::World;
use crate::policy::Tier;
use crate::volume::mapper::MirrorStatus;
use crate::volume::table::{Device, Node, Place, Table, Target};

#[derive(Clone)]
pub struct Mirror {
    legs: [(Tier, u64); 2],
    len: u64,
    /// The sectors copied so far.
    copied: u64,
    failed: [bool; 2],
}

#[derive(Clone, Default)]
pub struct Kernel {
    pub tables: BTreeMap<Node, Table>,
    pub mirrors: Vec<Mirror>,
    /// The writes that failed mirrors hold, and whether they hold a flush.
    pub held: BTreeMap<u64, Sector>,
    pub held_flush: bool,
}

enum Route {
    Member(Tier, u64),
    Mirror(usize, u64),
}

impl Kernel {
    pub fn set_table(&mut self, node: Node, table: &Table) {
        self.tables.insert(node, table.clone());
        if node == Node::Helper {
            let leg = |place: Place| match place.device {
                Device::Member(tier) => (tier, place.offset.0),
                Device::Node(_) => panic!("a mirror's leg is no member"),
            };
            let mirrors = table.iter().filter_map(|line| match line.target {
                Target::Mirror(legs) => Some(Mirror {
                    legs: legs.map(leg),
                    len: line.len.0,
                    copied: 0,
                    failed: [false; 2],
                }),
                _ => None,
            });
            self.mirrors = mirrors.collect();
        }
    }

    pub fn is_holding(&self) -> bool {
        self.held_flush || !self.held.is_empty()
    }

    pub fn is_open(&self, node: Node) -> bool {
        let names_it =
            |target| matches!(target, Target::Linear(place) if place.device == Device::Node(node));
        self.tables.values().flatten().any(|line| names_it(line.target))
    }

    pub fn status(&self) -> Vec<MirrorStatus> {
        self.mirrors
            .iter()
            .map(|mirror| MirrorStatus {
                copied: mirror.copied == mirror.len,
                failed: mirror.failed,
            })
            .collect()
    }

    /// The first sector of each mirror's source.
    pub fn sources(&self) -> Vec<(Tier, u64)> {
        self.mirrors.iter().map(|mirror| mirror.legs[0]).collect()
    }

    fn route(&self, node: Node, mut number: u64) -> Route {
        let mut mirrors = 0;
        for line in &self.tables[&node] {
            match line.target {
                _ if number >= line.len.0 => number -= line.len.0,
                Target::Linear(Place { device: Device::Member(tier), offset }) => {
                    return Route::Member(tier, offset.0 + number);
                }
                Target::Linear(Place { device: Device::Node(below), offset }) => {
                    return self.route(below, offset.0 + number);
                }
                _ => return Route::Mirror(mirrors, number),
            }
            mirrors += usize::from(matches!(line.target, Target::Mirror(_)));
        }
        panic!("I/O past the end of {node:?}")
    }

    fn members_under(&self, node: Node, members: &mut BTreeSet<Tier>) {
        for line in &self.tables[&node] {
            match line.target {
                Target::Linear(Place { device: Device::Member(tier), .. }) => {
                    drop(members.insert(tier))
                }
                Target::Linear(Place { device: Device::Node(below), .. }) => {
                    self.members_under(below, members)
                }
                _ => {}
            }
        }
    }
}

impl World {
    pub fn volume_read(&mut self, number: u64) -> Sector {
        match self.kernel.route(Node::Volume, number) {
            Route::Member(tier, at) => self.disks[tier].read(at),
            Route::Mirror(index, within) => {
                let mirror = &self.kernel.mirrors[index];
                let leg = match mirror.failed {
                    _ if within >= mirror.copied => 0,
                    [false, false] => self.random.usize(..2),
                    [source_failed, destination_failed] => {
                        usize::from(source_failed && !destination_failed)
                    }
                };
                let (tier, start) = mirror.legs[leg];
                self.disks[tier].read(start + within)
            }
        }
    }

    pub fn volume_write(&mut self, number: u64, data: Sector) {
        let acknowledged = match self.kernel.route(Node::Volume, number) {
            Route::Member(tier, at) => self.write(tier, [(at, data)]),
            Route::Mirror(index, within) => {
                let Mirror { legs, copied, failed, .. } = self.kernel.mirrors[index];
                let mut write =
                    |(tier, start): (Tier, u64)| self.write(tier, [(start + within, data.clone())]);
                let (acknowledged, hold) = if within < copied {
                    let written = legs.map(write);
                    (written == [true; 2], self.fail_legs(index, written))
                } else if failed.contains(&true) {
                    (false, true)
                } else {
                    (write(legs[0]), false)
                };
                if hold {
                    self.kernel.held.insert(number, data);
                }
                acknowledged
            }
        };
        if acknowledged {
            self.application.write_acknowledged(number);
        }
    }

    /// Marks the legs that failed, and tells whether the mirror holds the request.
    fn fail_legs(&mut self, index: usize, succeeded: [bool; 2]) -> bool {
        let failed = &mut self.kernel.mirrors[index].failed;
        *failed = [0, 1].map(|leg| failed[leg] || !succeeded[leg]);
        succeeded.contains(&false) && failed.contains(&false)
    }

    pub fn volume_flush(&mut self) {
        let mut members = BTreeSet::new();
        self.kernel.members_under(Node::Volume, &mut members);
        let mut acknowledged = members.into_iter().all(|tier| self.flush(tier));
        let mirrors = if self.kernel.is_open(Node::Helper) { self.kernel.mirrors.len() } else { 0 };
        for index in 0..mirrors {
            let flushed = self.kernel.mirrors[index].legs.map(|(tier, _)| self.flush(tier));
            self.kernel.held_flush |= self.fail_legs(index, flushed);
            acknowledged &= flushed == [true; 2];
        }
        if acknowledged {
            self.application.flush_acknowledged();
        }
    }

    /// Each mirror copies half of its extent, into the destination's cache.
    pub fn copy_regions(&mut self) {
        for index in 0..self.kernel.mirrors.len() {
            let Mirror { legs: [(from, source), (to, destination)], len, copied, .. } =
                self.kernel.mirrors[index];
            if copied == len {
                continue;
            }
            let end = copied + len / 2;
            let used = |tier: Tier, start: u64| {
                self.disks[tier].written(start + copied..start + end).map(move |(at, _)| at - start)
            };
            let sectors: Vec<_> = used(from, source)
                .chain(used(to, destination))
                .map(|within| (destination + within, self.disks[from].read(source + within)))
                .collect();
            let read = !self.fails(from);
            let written = !read || self.write(to, sectors);
            self.fail_legs(index, [read, written]);
            if read && written {
                self.kernel.mirrors[index].copied = end;
            }
        }
    }
}
