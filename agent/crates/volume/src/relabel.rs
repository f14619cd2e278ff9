//! Gives a member that another tool has overwritten new labels and records, once it proves to be that member.

use anyhow::{Context, Result, bail, ensure};
use tierlens_core::Tier;

use crate::create::{erase, inspected};
use crate::disk::{Disk, Members, PerTier};
use crate::engine::check_members;
use crate::geometry::MARGIN;
use crate::handover::marker;
use crate::metadata::{Backup, Identity, LABEL_OFFSETS, Label, Store, Survey, Tag, Unreadable};
use crate::state::{Phase, State};

/// What shows that a damaged device is a volume's member.
pub struct Proof {
    pub evidence: &'static str,
    /// Whether the damage reached the records, which lie between the labels and the data.
    pub lost_records: bool,
    state: State,
}

impl Proof {
    /// Changes nothing. The other member has its label, which is where `identity` comes from.
    pub fn find(identity: &Identity, members: &Members, tier: Tier) -> Result<Self> {
        let (name, disk, other) = (&identity.name, &*members[tier], &*members[tier.other()]);
        let wrong =
            |why: &str| format!("{} is not the {tier} member of {name}: {why}", disk.name());
        check_members(identity, members)
            .with_context(|| wrong("its size or its sectors differ"))?;
        let surveys =
            PerTier::try_from_fn(|tier| Survey::read(identity, &*members[tier], Unreadable::Skip))?;
        let kept = surveys[tier.other()].chain.as_ref().with_context(|| {
            format!(
                "{} has no readable records either: see `tierlens volume restore`",
                other.name()
            )
        })?;
        ensure!(
            kept.state.phase == Phase::Ready,
            "an adopt or a detach of {name} was interrupted, so {} may be a plain disk: run that command again",
            disk.name()
        );
        let (kept_state, has_records) = (kept.state.clone(), !surveys[tier].headers.is_empty());
        let is_ahead = surveys[tier].last_sequence() > surveys[tier.other()].last_sequence();
        let tags = PerTier::from_fn(|tier| Tag::read(identity, tier, &*members[tier]));
        let own_label = Label { identity: identity.clone(), tier, ssd: identity.geometry.ssd };
        let marked = Label::read(disk)? == Some(own_label)
            || (tier == Tier::Slow && has_marker(identity, disk));
        ensure!(
            has_records || tags[tier].is_some() || marked,
            wrong(&format!("nothing on it bears the volume's UUID, {}", identity.uuid))
        );
        // Both members hold the same records, so those don't tell one tier from the other.
        ensure!(
            tags[tier].is_some() || marked || !is_of_other_tier(identity, members, tier),
            wrong(&format!("it is a copy of the {} member", tier.other()))
        );

        let lost_records = !Survey::has_first_record(identity, disk);
        let stale = match Store::open(identity.clone(), members, surveys, false) {
            Ok((_, state)) if has_records => {
                let evidence = "its records bear the volume's UUID and are current";
                return Ok(Self { evidence, lost_records, state });
            }
            Err(error) if is_ahead || !lost_records => return Err(error),
            _ => wrong("it was not part of the last activation, so it is an outdated copy"),
        };
        let evidence = match (tags[tier], tags[tier.other()]) {
            (Some(own), Some(other)) if own.activation == other.activation => {
                "its tag bears the volume's UUID and is of the last activation"
            }
            (None, None) => {
                "it bears the volume's UUID, though nothing is left to tell it from an outdated copy"
            }
            _ => bail!(stale),
        };
        Ok(Self { evidence, lost_records, state: kept_state })
    }

    /// Writes the metadata, then clears what the other tool left in the member's margins.
    pub fn relabel(self, identity: &Identity, members: &Members, tier: Tier) -> Result<()> {
        Backup { identity: identity.clone(), state: self.state }.restore(members, true)?;
        let (geometry, disk) = (&identity.geometry, &*members[tier]);
        let ([first, second], size) = (LABEL_OFFSETS, disk.shape().size);
        let span = geometry.span(tier);
        erase(disk, first + geometry.block..second)?;
        erase(disk, second + geometry.block..geometry.areas.area(0).start)?;
        erase(disk, geometry.areas.end()..span.start)?;
        erase(disk, geometry.slots_end(tier)..span.size)?;
        erase(disk, size - MARGIN..size)?;
        disk.flush()
    }
}

/// Whether the far end of the disk still shows the cover of an adoption.
fn has_marker(identity: &Identity, disk: &dyn Disk) -> bool {
    let (start, marker) = (identity.geometry.slots_end(Tier::Slow), marker(identity));
    disk.read(start..start + MARGIN)
        .is_ok_and(|end| end.chunks(512).any(|sector| sector.starts_with(marker.as_bytes())))
}

fn is_of_other_tier(identity: &Identity, members: &Members, tier: Tier) -> bool {
    let (geometry, disk, other) = (&identity.geometry, &*members[tier], &*members[tier.other()]);
    if Tag::read(identity, tier.other(), disk).is_some() {
        return true;
    }
    let (size, theirs) = (disk.shape().size, geometry.span(tier.other()));
    if size < theirs.size || (size == geometry.span(tier).size && size != theirs.size) {
        return false;
    }
    let mut any_data = false;
    let slots = inspected(theirs.size).map(|range| {
        range.start.max(theirs.start)..range.end.min(geometry.slots_end(tier.other()))
    });
    for range in slots.filter(|range| !range.is_empty()) {
        match (disk.read(range.clone()), other.read(range)) {
            (Ok(own), Ok(theirs)) if own == theirs => any_data |= own.iter().any(|byte| *byte != 0),
            _ => return false,
        }
    }
    any_data
}
