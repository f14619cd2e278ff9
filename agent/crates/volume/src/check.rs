//! Checks the metadata against itself, its copies and the kernel, and retests bad slots.

use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use crate::Volume;
use crate::disk::{PerTier, chunks};
use crate::geometry::Slot;
use crate::metadata::{Change, LABEL_OFFSETS, Store, Survey, Unreadable, Version};
use crate::state::Phase;

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Findings {
    /// What is wrong now.
    pub problems: Vec<String>,
    /// What was wrong before the repair.
    pub repaired: Vec<String>,
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.repaired.iter().try_for_each(|finding| writeln!(f, "repaired: {finding}"))?;
        self.problems.iter().try_for_each(|finding| writeln!(f, "problem: {finding}"))?;
        if self.problems.is_empty() {
            writeln!(f, "no problem found")?;
        }
        Ok(())
    }
}

impl Volume {
    pub fn check(&mut self, repair: bool) -> Result<Findings> {
        let found = self.problems()?;
        if !repair || found.is_empty() {
            return Ok(Findings { problems: found, repaired: Vec::new() });
        }
        // Which of the table and the metadata is right is not ours to guess.
        if self.state.is_revised
            || self.has_helper()?
            || !self.is_active()?
            || self.differing_tables()?.is_empty()
        {
            self.store.forget_logs();
            self.recover()?;
            // Twice, to rewrite both areas.
            self.commit(Change::Other)?;
            self.commit(Change::Other)?;
            self.write_labels(Version::of(&self.state))?;
            self.retest_bad_slots()?;
        }
        let problems = self.problems()?;
        let repaired = found.into_iter().filter(|finding| !problems.contains(finding)).collect();
        Ok(Findings { problems, repaired })
    }

    /// Reads the disks afresh, since an agent may have had the volume open for months.
    fn problems(&self) -> Result<Vec<String>> {
        let identity = self.identity();
        if self.state.phase == Phase::Handover {
            return Ok(vec![
                "an adopt or detach was interrupted: activate the volume, or detach it".into(),
            ]);
        }
        let mut problems = Vec::new();
        let surveys = PerTier::try_from_fn(|tier| {
            Survey::read(identity, &*self.members[tier], Unreadable::Skip)
        })?;
        for tier in Tier::BOTH {
            let disk = &self.members[tier];
            // A change of the buffer's setting raises the version first, and lowers it last.
            let labels = [Version::of(&self.state), Version::Second];
            let labels = labels.map(|version| identity.label(tier, version));
            for offset in LABEL_OFFSETS {
                if !disk
                    .read(offset..offset + identity.geometry.block)
                    .is_ok_and(|found| labels.contains(&found))
                {
                    problems.push(format!(
                        "the label at byte {} of {} is damaged",
                        offset.0,
                        disk.name()
                    ));
                }
            }
            if surveys[tier].unreadable_blocks > 0 {
                problems.push(format!("some metadata blocks of {} are unreadable", disk.name()));
            }
        }
        match Store::open(identity.clone(), &self.members, surveys, self.is_active()?) {
            Ok((store, state)) => {
                let behind = Tier::BOTH
                    .into_iter()
                    .filter(|tier| !store.is_up_to_date(*tier) || state.map != self.state.map);
                problems.extend(behind.map(|tier| {
                    format!(
                        "the copy of the map on {} is damaged or behind",
                        self.members[tier].name()
                    )
                }));
            }
            Err(error) => problems.push(format!("{error:#}")),
        }
        if self.has_helper()? {
            problems.push("a move was interrupted and is still in the live table".into());
        } else if self.is_active()? && !self.differing_tables()?.is_empty() {
            problems.push("the live table differs from the metadata: compare `dmsetup table` with `tierlens volume table`".into());
        }
        problems.extend(self.buffer_problem()?);
        problems.extend(crate::Tiered::halted(self));
        problems.extend(self.state.bad.iter().map(|slot| {
            let offset = identity.geometry.offset_of(*slot);
            format!(
                "the slot at byte {} of {} gave an I/O error",
                offset.0,
                self.members[slot.tier].name()
            )
        }));
        Ok(problems)
    }

    /// Clears the mark of each bad slot that works again, as after a loose cable or a remapped sector.
    pub fn retest_bad_slots(&mut self) -> Result<()> {
        self.settle()?;
        // A slot that is free in our map may be in use in another host's.
        self.may_commit()?;
        let sound: Vec<_> = self
            .state
            .bad
            .iter()
            .copied()
            .filter(|slot| self.passes_retest(*slot).unwrap_or(false))
            .collect();
        if sound.is_empty() {
            return Ok(());
        }
        self.state.bad.retain(|slot| !sound.contains(slot));
        self.commit(Change::Other)
    }

    /// A slot in use is only read. A free one is written and read back.
    fn passes_retest(&self, slot: Slot) -> Result<bool> {
        const PATTERN: u8 = 0xa5;
        let (disk, free) = (&self.members[slot.tier], self.state.map.is_free(slot));
        let start: Bytes = self.geometry().offset_of(slot);
        let range = start..start + self.geometry().extent_size.bytes();
        if free {
            disk.fill(range.clone(), PATTERN)?;
            disk.flush()?;
        }
        for chunk in chunks(range) {
            if disk.read(chunk)?.iter().any(|byte| free && *byte != PATTERN) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
