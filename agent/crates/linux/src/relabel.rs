//! `volume check --repair --force`: relabels one member of an inactive volume from the other.

use anyhow::{Context, Result, ensure};
use tierlens_core::Tier;

use super::blkid::Signature;
use super::component::refuse_component_of;
use super::device::{Device, announce_change};
use super::lock::Lock;
use super::members::{claim_both, open_members, tag_members};
use super::target::Target;
use tierlens_volume::disk::PerTier;
use tierlens_volume::metadata::{Label, SIGNATURE_TYPE, Survey};
use tierlens_volume::relabel::Proof;

/// Says what it repaired, or gives `None` if neither device shows the work of another tool.
pub fn relabel(_lock: &Lock, target: &Target) -> Result<Option<String>> {
    let name = &target.name;
    let paths = PerTier::try_from_fn(|tier| {
        let path = target.given()[tier].map(|path| path.as_path());
        path.with_context(|| format!("name the {tier} member with --{tier}"))
    })?;
    let (members, blocks) = open_members(paths)?;
    let labels = PerTier::try_from_fn(|tier| Label::read(&*members[tier]))?;
    let label = labels.fast.as_ref().or(labels.slow.as_ref()).with_context(|| {
        format!(
            "neither device has a label to copy: restore a backup with `tierlens volume restore {name} FILE`"
        )
    })?;
    let identity = &label.identity;
    for tier in Tier::BOTH {
        let Some(Label { identity: found, tier: role, ssd }) = &labels[tier] else { continue };
        ensure!(
            found == identity
                && found.name == *name
                && *role == tier
                && *ssd == identity.geometry.ssd,
            "{} is the {role} member of {} ({}), not the {tier} member of {name}",
            members[tier].name(),
            found.name,
            found.uuid
        );
    }
    // A filesystem's superblock lies between the two labels, so a tool may have spared them.
    let signatures = PerTier::from_fn(|tier| Signature::of(paths[tier]).unwrap_or_default());
    let damage = PerTier::from_fn(|tier| {
        let is_foreign = signatures[tier].kind().is_some_and(|kind| kind != SIGNATURE_TYPE);
        [labels[tier].is_none(), !Survey::has_first_record(identity, &*members[tier]), is_foreign]
    });
    let tier = if damage.fast > damage.slow { Tier::Fast } else { Tier::Slow };
    let lost = match damage[tier] {
        [true, ..] => "had no label",
        [_, true, _] => "had lost its records",
        [.., true] => "had another tool's signature",
        _ => return Ok(None),
    };
    let path = members[tier].name();
    for tier in Tier::BOTH.into_iter().filter(|_| !target.allow_component) {
        refuse_component_of(identity, tier, &Device::open(paths[tier], false)?)?;
    }
    let claims = claim_both(blocks)?;
    let proof = Proof::find(identity, &members, tier)?;
    let (evidence, harm) = (proof.evidence, harm(&signatures[tier], proof.lost_records));
    proof.relabel(identity, &members, tier)?;
    tag_members(identity, &members, blocks);
    drop(claims);
    announce_change(blocks[tier]);
    log::warn!(
        "{path} {harm}. tierlens has no checksums of your data: check the filesystem on {name} before you mount it"
    );
    Ok(Some(format!("{path} {lost}, and is the {tier} member of {name}: {evidence}")))
}

/// What the traces of the tool that took the label say of the data.
fn harm(found: &Signature, lost_records: bool) -> String {
    if let Some(kind) = found.get("TYPE").filter(|kind| *kind != SIGNATURE_TYPE) {
        format!(
            "had a signature of type {kind}, and the tool that wrote it has probably overwritten \
             some of the volume's data too"
        )
    } else if lost_records {
        "had lost its records, so the damage may reach into the volume's data".into()
    } else if let Some(kind) = found.get("PTTYPE") {
        format!(
            "had a partition table ({kind}). That alone overwrites no data, but anything that was \
             written to a partition did"
        )
    } else {
        "shows no sign that more than its label was overwritten".into()
    }
}
