//! Commits the state to both members, and picks the true state from what they hold.

use anyhow::{Context, Result, bail, ensure};
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent};

use super::label::{Identity, Label};
use super::record::{self, Header, MAX_PLACEMENTS, Stamp};
use super::survey::Survey;
use crate::disk::{Disk, Members, PerTier};
use crate::geometry::{BLOCK, Slot};
use crate::state::State;

/// Where an SSD that is joining has the header of the last commit, which shows up a stale clone of it.
const WITNESS: Bytes = Bytes::kib(12);

/// How the state differs from that of the last commit, besides its counters.
#[derive(Clone, Copy)]
pub enum Change<'a> {
    Placements(&'a [(Extent, Slot)]),
    Other,
}

/// Where a member's next record goes.
#[derive(Clone, Copy, Default)]
struct Cursor {
    /// The area with the member's newest whole state, which must not be overwritten.
    area: usize,
    /// The blocks used in its log, if that ends with the last commit.
    logged: Option<u32>,
    /// The blocks used in its log in any case, after which another host would append.
    log_end: u32,
}

pub struct Store {
    identity: Identity,
    cursors: PerTier<Cursor>,
    last: Stamp,
    /// No record on disk, even a torn one, has a higher sequence number.
    highest: u64,
    base: Stamp,
    /// The generation of the map that would win after a power cut, if that is certain.
    durable_generation: Option<u64>,
    /// Whether a record that is not ours has been seen. Nothing is committed from then on.
    second_writer: bool,
}

impl Store {
    /// A store whose first commit outranks whatever the surveys found.
    pub fn replacing(identity: Identity, surveys: &PerTier<Survey>) -> Self {
        // Blocks that can't be read today may hold later records, and be readable tomorrow.
        let unseen = if surveys.fast.unreadable_blocks + surveys.slow.unreadable_blocks > 0 {
            1 << 20
        } else {
            0
        };
        Self {
            identity,
            cursors: PerTier::from_fn(|tier| Cursor {
                area: surveys[tier].chain.as_ref().map_or(1, |chain| chain.area),
                logged: None,
                log_end: surveys[tier].chain.as_ref().map_or(0, |chain| chain.logged),
            }),
            last: Stamp::NONE,
            highest: surveys
                .fast
                .last_sequence()
                .max(surveys.slow.last_sequence())
                .saturating_add(unseen),
            base: Stamp::NONE,
            durable_generation: None,
            second_writer: false,
        }
    }

    /// Takes the newest whole state, and refuses members that don't belong to its history. A
    /// member of an `active` volume may have no records left.
    pub fn open(
        identity: Identity,
        members: &Members,
        surveys: PerTier<Survey>,
        active: bool,
    ) -> Result<(Self, State)> {
        let name = identity.name.clone();
        let restore = format!("restore a backup with `tierlens volume restore {name} FILE`");
        let head_of = |tier: Tier| surveys[tier].chain.as_ref().map(|chain| chain.head);
        let newest = Tier::BOTH.into_iter().filter_map(head_of).max_by_key(|head| head.stamp);
        let newest = newest.with_context(|| {
            format!("neither member of {name} has readable metadata: {restore}")
        })?;
        let mut store = Self::replacing(identity, &surveys);
        for tier in Tier::BOTH {
            let (survey, device) = (&surveys[tier], members[tier].name());
            ensure!(
                survey.headers.iter().all(|header| header.base.sequence <= newest.stamp.sequence),
                "the newest metadata of {name}, on {device}, is damaged and has no sound copy: {restore}"
            );
            if survey.headers.is_empty() && !survey.is_current(&newest) {
                ensure!(
                    active,
                    "{device}, the {tier} member of {name}, has no readable records: mend the device, or \
                     run `tierlens volume check {name} --repair --force --fast DEV --slow DEV`, or {restore}"
                );
            } else if !survey.is_current(&newest) {
                bail!(
                    "{device} is a stale {tier} member of {name}, such as an older clone: it stops at \
                     commit {} and the volume is at commit {}; attach the current device",
                    survey.last_sequence(),
                    newest.stamp.sequence
                );
            }
            let current = survey.chain.as_ref().filter(|chain| chain.head.stamp == newest.stamp);
            store.cursors[tier].logged = current.map(|chain| chain.logged);
        }
        if let Some(joint) = store.identity.geometry.joint.filter(|_| !active) {
            let block = members.fast.read(joint.at + WITNESS..joint.at + WITNESS + BLOCK)?;
            let witness = record::unseal(store.identity.key(), &block);
            ensure!(
                witness.is_some_and(|(header, _)| header.stamp.sequence >= newest.base.sequence),
                "the new SSD of {name} is stale, such as an older clone: attach the current device"
            );
        }
        (store.last, store.base) = (newest.stamp, newest.base);
        let chain = [surveys.fast.chain, surveys.slow.chain]
            .into_iter()
            .flatten()
            .find(|chain| chain.head.stamp == newest.stamp);
        Ok((store, chain.context("the newest record has no chain")?.state))
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    /// Whether a power cut now is sure to bring back this state's map.
    pub fn is_durable(&self, state: &State) -> bool {
        self.durable_generation == Some(state.counters.generation)
    }

    /// Whether this process has seen the last commit reach both members.
    pub fn is_on_both(&self) -> bool {
        self.last == self.base && self.durable_generation.is_some()
    }

    /// Whether this member's copy ends with the last commit.
    pub fn is_up_to_date(&self, tier: Tier) -> bool {
        self.cursors[tier].logged.is_some()
    }

    pub fn has_second_writer(&self) -> bool {
        self.second_writer
    }

    /// Fails if another host has committed since we did, as one can on a shared disk. It looks
    /// where that record would be: at the head of either area, in our last block and in the next.
    /// The label shows whether it has changed the geometry.
    pub fn check_sole_writer(&mut self, members: &Members, tier: Tier) -> Result<()> {
        let (Identity { name, geometry, .. }, cursor) = (&self.identity, self.cursors[tier]);
        let (areas, next) = (geometry.areas, cursor.log_end);
        let log = |index| areas.area(cursor.area).start + areas.log_offset(index);
        let heads = [0, 1].map(|area| areas.area(area).start).map(|start| start..start + BLOCK);
        let tail = log(next.saturating_sub(1))..log((next + 1).min(areas.log_blocks));
        let is_foreign = |block: &[u8]| {
            let label = Label::decode(block).ok().flatten();
            label.is_some_and(|it| it.identity.geometry.revision > geometry.revision)
                || record::unseal(self.identity.key(), block).is_some_and(
                    |(Header { stamp, .. }, _)| {
                        stamp.sequence > self.highest
                            || (stamp.sequence == self.last.sequence && stamp != self.last)
                    },
                )
        };
        let mut found = heads
            .into_iter()
            .chain([tail, Bytes(0)..BLOCK])
            .filter_map(|at| members[tier].read(at).ok());
        self.second_writer =
            self.second_writer || found.any(|bytes| bytes.chunks(BLOCK.0 as usize).any(is_foreign));
        ensure!(
            !self.second_writer,
            "another host has written the metadata of {name}, so nothing more is moved here: \
             deactivate the volume on every host, and activate it on one"
        );
        Ok(())
    }

    /// Makes the next commit a whole snapshot on both members.
    pub fn forget_logs(&mut self) {
        self.cursors.fast.logged = None;
        self.cursors.slow.logged = None;
    }

    /// Succeeds when the state is durable on both members. After a failure it may be durable on
    /// either, both or neither: [`Self::is_durable`] tells whether that is certain.
    pub fn commit(&mut self, members: &Members, state: &State, change: Change) -> Result<()> {
        let header = self.next_header(state);
        let results =
            Tier::BOTH.map(|tier| self.write(tier, &*members[tier], state, header, change));
        results.into_iter().collect::<Result<()>>().context("cannot commit the metadata")?;
        self.base = header.stamp;
        Ok(())
    }

    /// Commits to the fast member alone, and stops requiring records of the slow one.
    pub fn commit_to_fast(&mut self, members: &Members, state: &State) -> Result<()> {
        self.base = Stamp::NONE;
        self.cursors.slow.logged = None;
        let header = self.next_header(state);
        self.write(Tier::Fast, &*members.fast, state, header, Change::Other)
            .context("cannot commit the metadata")
    }

    /// Writes the first record of another revision to both members, beside the present ones, and gives
    /// its store. The labels decide which of the two counts.
    pub fn revise(&self, identity: Identity, members: &Members, state: &State) -> Result<Self> {
        let mut next =
            Self { highest: self.highest, ..Self::replacing(identity, &PerTier::default()) };
        let has_same_areas = next.identity.geometry.areas == self.identity.geometry.areas;
        // A member without this very record is stale.
        let header = next.next_header(state);
        let header = Header { base: header.stamp, ..header };
        for tier in Tier::BOTH {
            next.cursors[tier].area = if has_same_areas { self.cursors[tier].area } else { 0 };
            next.write(tier, &*members[tier], state, header, Change::Other)
                .context("cannot commit the metadata")?;
        }
        next.base = header.stamp;
        Ok(next)
    }

    fn next_header(&mut self, state: &State) -> Header {
        let stamp = Stamp::after(self.highest);
        let parent = std::mem::replace(&mut self.last, stamp).id;
        self.highest = stamp.sequence;
        Header { stamp, base: self.base, parent, counters: state.counters }
    }

    fn write(
        &mut self,
        tier: Tier,
        disk: &dyn Disk,
        state: &State,
        header: Header,
        change: Change,
    ) -> Result<()> {
        let (uuid, geometry) = (self.identity.key(), self.identity.geometry);
        let cursor = &mut self.cursors[tier];
        let logged = cursor.logged.take();
        if let Some(joint) = geometry.joint.filter(|_| tier == Tier::Fast) {
            disk.write(joint.at + WITNESS, &record::seal(uuid, &header, &[]))?;
        }
        *cursor = match (logged, change) {
            (Some(logged), Change::Placements(placements))
                if logged < geometry.areas.log_blocks && placements.len() <= MAX_PLACEMENTS =>
            {
                let mut body = Vec::new();
                record::put_placements(&mut body, placements.iter().copied());
                let offset =
                    geometry.areas.area(cursor.area).start + geometry.areas.log_offset(logged);
                disk.write(offset, &record::seal(uuid, &header, &body))?;
                disk.flush()?;
                Cursor { area: cursor.area, logged: Some(logged + 1), log_end: logged + 1 }
            }
            _ => {
                // The area that is kept may so far exist only in the disk's cache.
                disk.flush()?;
                let snapshot = record::seal(
                    uuid,
                    &Header { parent: 0, ..header },
                    &record::encode_snapshot(state),
                );
                disk.write(geometry.areas.area(1 - cursor.area).start, &snapshot)?;
                disk.flush()?;
                Cursor { area: 1 - cursor.area, logged: Some(0), log_end: 0 }
            }
        };
        self.durable_generation = Some(state.counters.generation);
        Ok(())
    }
}
