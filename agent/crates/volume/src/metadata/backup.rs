//! A volume's metadata as a file. Version 1 is the fast member's label, then one snapshot.

use anyhow::{Context, Result, ensure};
use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use super::envelope::{DAMAGED, MAX_METADATA, metadata_of};
use super::label::{self, Identity, Label, Version};
use super::record::{self, Header, Stamp};
use super::{Change, Store, Survey, Unreadable};
use crate::disk::{Members, PerTier};
use crate::state::State;

#[derive(Debug, PartialEq)]
pub struct Backup {
    pub identity: Identity,
    pub state: State,
}

impl Backup {
    pub const MAX_LEN: Bytes = MAX_METADATA;

    pub fn encode(identity: &Identity, state: &State) -> Vec<u8> {
        let header =
            Header { stamp: Stamp::NONE, base: Stamp::NONE, parent: 0, counters: state.counters };
        let snapshot = record::seal(identity.key(), &header, &record::encode_snapshot(state));
        [&identity.label(Tier::Fast, Version::of(state))[..label::LEN], &snapshot].concat()
    }

    /// Takes either version, and needs no more of the file than its metadata.
    pub fn decode(file: &[u8]) -> Result<Self> {
        let file = metadata_of(file)?;
        let identity = Label::decode(file)?.context(DAMAGED)?.identity;
        let (header, body) =
            record::unseal(identity.key(), &file[label::LEN..]).context(DAMAGED)?;
        let state =
            record::decode_snapshot(identity.geometry, header.counters, body.context(DAMAGED)?)?;
        Ok(Self { identity, state })
    }

    /// Writes the backup over the members' metadata. Unless forced, each member must show that
    /// no extent has moved, and that it missed no commit, since the backup was made.
    pub fn restore(&self, members: &Members, force: bool) -> Result<()> {
        let surveys = PerTier::try_from_fn(|tier| {
            Survey::read(&self.identity, &*members[tier], Unreadable::Skip)
        })?;
        if !force {
            self.check_fresh(members, &surveys)?;
        }
        let mut store = Store::replacing(self.identity.clone(), &surveys);
        let version = Version::of(&self.state);
        // An earlier release must not find its own label over records that it can't read.
        if version == Version::Second && Label::read(&*members.fast)?.is_some() {
            self.identity.write_labels(Tier::Fast, version, &*members.fast)?;
        }
        // Twice, so that both areas are replaced and neither can bring the old map back.
        store.commit(members, &self.state, Change::Other)?;
        store.commit(members, &self.state, Change::Other)?;
        Tier::BOTH
            .into_iter()
            .try_for_each(|tier| self.identity.write_labels(tier, version, &*members[tier]))
    }

    fn check_fresh(&self, members: &Members, surveys: &PerTier<Survey>) -> Result<()> {
        let risk = "restoring it could give wrong data; add --force to accept that";
        let headers = surveys.fast.headers.iter().chain(&surveys.slow.headers);
        let newest = headers.max_by_key(|header| header.stamp);
        let newest = newest.with_context(|| {
            format!("no record is left to show that the backup is current: {risk}")
        })?;
        let (saved, found) = (self.state.counters.generation, newest.counters.generation);
        ensure!(
            saved == found,
            "the backup is stale: it has map {saved} and the members have map {found}: {risk}"
        );
        for tier in Tier::BOTH {
            let survey = &surveys[tier];
            let current = survey.headers.is_empty() || survey.is_current(newest);
            ensure!(current, "{} is a stale member: {risk}", members[tier].name());
            let same_map = |chain: &super::survey::Chain| {
                chain.head.stamp != newest.stamp || chain.state.map == self.state.map
            };
            ensure!(
                survey.chain.iter().all(same_map),
                "the backup is stale: its map differs: {risk}"
            );
        }
        Ok(())
    }
}
