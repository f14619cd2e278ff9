//! Reads all the records on one member.

use anyhow::{Context, Result};

use super::label::Identity;
use super::record::{self, Header};
use crate::disk::{Disk, pieces};
use crate::geometry::BLOCK;
use crate::state::State;

/// What to do about a block that gives a read error. It might hide the newest record, so only
/// a repair that the user asked for may step over it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreadable {
    Refuse,
    Skip,
}

/// A snapshot with as much of its log as follows unbroken.
pub struct Chain {
    pub area: usize,
    pub logged: u32,
    pub head: Header,
    pub state: State,
}

#[derive(Default)]
pub struct Survey {
    /// The chain that reaches furthest.
    pub chain: Option<Chain>,
    /// Every sound header, whether or not a chain reaches it.
    pub headers: Vec<Header>,
    pub unreadable_blocks: usize,
}

impl Survey {
    pub fn read(identity: &Identity, disk: &dyn Disk, unreadable: Unreadable) -> Result<Self> {
        let mut survey = Self::default();
        // The newer area goes first, so that the map in the older one need not be built.
        let is_second_newer = Self::head(identity, disk, 1) > Self::head(identity, disk, 0);
        for number in if is_second_newer { [1, 0] } else { [0, 1] } {
            let range = identity.geometry.areas.area(number);
            let area = match disk.read(range.clone()) {
                Ok(area) => area,
                Err(error) if unreadable == Unreadable::Refuse => {
                    return Err(error).context(format!(
                        "part of the metadata is unreadable; mend the device or run \
                         `tierlens volume check {} --repair`",
                        identity.name
                    ));
                }
                Err(_) => pieces(range, BLOCK)
                    .map(|block| {
                        disk.read(block).unwrap_or_else(|_| {
                            survey.unreadable_blocks += 1;
                            vec![0; BLOCK.0 as usize]
                        })
                    })
                    .collect::<Vec<_>>()
                    .concat(),
            };
            survey.add_area(identity, number, &area);
        }
        Ok(survey)
    }

    fn add_area(&mut self, identity: &Identity, number: usize, area: &[u8]) {
        let (snapshot, log) = area.split_at(identity.geometry.areas.log_offset(0).0 as usize);
        let snapshot = record::unseal(identity.key(), snapshot);
        let log: Vec<_> = log
            .chunks(BLOCK.0 as usize)
            .map(|block| record::unseal(identity.key(), block))
            .collect();
        let headers = || snapshot.iter().chain(log.iter().flatten()).map(|(header, _)| *header);
        self.headers.extend(headers());
        let latest = headers().map(|header| header.stamp).max();
        if self.chain.as_ref().is_some_and(|chain| Some(chain.head.stamp) > latest) {
            return;
        }

        let follow = || {
            let (mut head, body) = snapshot.filter(|(header, _)| header.parent == 0)?;
            let mut state =
                record::decode_snapshot(identity.geometry, head.counters, body?).ok()?;
            let mut logged = 0;
            while let Some(Some((header, Some(body)))) = log.get(logged)
                && header.parent == head.stamp.id
            {
                state.place(&record::get_placements(body).ok()?).ok()?;
                state.counters = header.counters;
                head = *header;
                logged += 1;
            }
            Some(Chain { area: number, logged: logged as u32, head, state })
        };
        let chains = self.chain.take().into_iter().chain(follow());
        self.chain = chains.max_by_key(|chain| chain.head.stamp);
    }

    /// Whether this member took part in the history that led to `newest`.
    pub(super) fn is_current(&self, newest: &Header) -> bool {
        newest.base == record::Stamp::NONE
            || self
                .headers
                .iter()
                .any(|header| header.stamp == newest.base || header.base == newest.base)
    }

    /// Whether the first area starts with a record of this volume, as on any undamaged member.
    pub fn has_first_record(identity: &Identity, disk: &dyn Disk) -> bool {
        Self::head(identity, disk, 0).is_some()
    }

    /// The stamp of the record that starts an area.
    fn head(identity: &Identity, disk: &dyn Disk, area: usize) -> Option<record::Stamp> {
        let start = identity.geometry.areas.area(area).start;
        Some(record::unseal(identity.key(), &disk.read(start..start + BLOCK).ok()?)?.0.stamp)
    }

    pub fn last_sequence(&self) -> u64 {
        self.headers.iter().map(|header| header.stamp.sequence).max().unwrap_or(0)
    }
}
