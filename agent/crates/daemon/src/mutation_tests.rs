//! Mutation tests of the control socket and of the configuration file.
//!
//! What a volume does with the ranges of a move or a pin is tested in the volume crate, on its
//! simulated disks.

use std::fs;

use serde_json::{Value, json};
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent, ExtentSize, Nanos};
use tierlens_mutate::Mutation;
use tierlens_policy::load::{Address, Attributes, Cycle};
use tierlens_policy::{Config, Placement, Policy};
use tierlens_volume::{BufferSetting, Pins, Summary};

use crate::config::Sources;
use crate::status::AgentStatus;
use crate::wire::{Answer, line};
use crate::{Command, Reply};

/// The first four extents are on the fast tier, which has room for four more.
struct Tiers;

impl Placement for Tiers {
    fn tier(&self, extent: Extent) -> Tier {
        if extent.0 < 4 { Tier::Fast } else { Tier::Slow }
    }

    fn fast_extents(&self) -> impl Iterator<Item = Extent> {
        (0..4).map(Extent)
    }

    fn fast_room(&self) -> u64 {
        4
    }

    fn is_fixed(&self, _: Extent) -> bool {
        false
    }
}

fn summary() -> Value {
    let tier = json!({"device": "/dev/sdb", "capacity_bytes": 8 << 20, "used_bytes": 4 << 20, "pinned_bytes": 1 << 20, "bad_slots": 1});
    json!({
        "name": "db", "uuid": "00000000-0000-4000-8000-000000000001", "active": true,
        "adopted": false, "size_bytes": 64 << 20, "extent_size_bytes": 1 << 20,
        "tiers": {"fast": tier, "slow": tier}, "moves": {"completed": 9, "failed": 1},
        "pins": [{"offset_bytes": 0, "length_bytes": 1 << 20, "tier": "fast"}], "table_lines": 5,
    })
}

#[test]
fn commands_and_their_values() {
    let ranges = json!([{"offset": 4096, "length": 3 << 20}, {"offset": 60 << 20, "length": null}]);
    let commands = [
        json!({"Explain": {"subject": {"ranges": ranges, "most": 10}, "state_dir": "/var/lib"}}),
        json!({"Explain": {"subject": {"ranges": [], "most": 3}, "state_dir": null}}),
        json!({"Move": {"ranges": ranges, "to": "fast"}}),
        json!({"Pin": {"ranges": ranges, "tier": "slow"}}),
        json!({"SetWriteBuffer": "auto".parse::<BufferSetting>().unwrap()}),
        json!({"Check": {"repair": true}}),
    ];
    let volume: Summary = serde_json::from_value(summary()).unwrap();
    let mut cycle = Cycle { length: Nanos::seconds(60), ..Cycle::default() };
    let load = Attributes { requests: [90, 0, 0, 0], ..Attributes::default() };
    cycle
        .extents
        .extend([2, 61].map(|at| (Address { extent: Extent(at), ..Address::default() }, load)));
    let mut policy = Policy::new(Config::new(ExtentSize::MIB));
    policy.observe(Nanos::seconds(60), &cycle, &Tiers);
    Mutation::of(commands.map(|command| line(&command).unwrap())).run(move |text| {
        let (size, extent) = (volume.size_bytes, volume.extent_size_bytes);
        match serde_json::from_slice(text) {
            Ok(Command::Explain { subject, .. }) => {
                let Ok(found) = subject.explain(&policy, &Tiers, &volume, true) else {
                    return false;
                };
                assert!(found.extents.len() <= subject.most);
                true
            }
            Ok(Command::Move { ranges, .. } | Command::Pin { ranges, .. }) => {
                let mut pins = Pins::default();
                let outcome = pins.set_bytes(&ranges, Some(Tier::Fast), size, extent);
                assert!(pins.ranges().iter().all(|pin| extent.start_of(pin.extents.end) <= size));
                outcome.is_ok()
            }
            other => other.is_ok(),
        }
    });
}

#[test]
fn answers_and_their_display() {
    let mut status = summary();
    status["agent"] =
        json!(AgentStatus { cycle: Nanos::seconds(60), pending: 2, ..AgentStatus::default() });
    status["agent"]["fast_share"] = json!(0.5);
    let answers = [
        json!({"Progress": {"done": 1 << 20, "total": 8 << 20}}),
        json!({"Done": {"Tiers": [status, [{"start": 0, "end": 4096}, {"start": 8192, "end": 65536}]]}}),
        json!({"Done": {"Volume": summary()}}),
        json!({"Done": {"Findings": {"problems": ["a label is damaged"], "repaired": []}}}),
        json!({"Done": {"Backup": [84, 73, 0, 255]}}),
        json!({"Failed": "no room"}),
    ];
    Mutation::of(answers.map(|answer| line(&answer).unwrap())).run(|text| {
        let Ok(answer) = serde_json::from_slice(text) else { return false };
        let shown = match &answer {
            Answer::Done(Reply::Tiers(status, fast)) => {
                format!("{status}{}", fast.within(Bytes(512)..Bytes::mib(1)))
            }
            Answer::Done(Reply::Volume(volume)) => volume.to_string(),
            Answer::Done(Reply::Findings(findings)) => findings.to_string(),
            other => format!("{other:?}"),
        };
        !shown.is_empty() && line(&answer).is_ok()
    });
}

#[test]
fn the_configuration_file() {
    // The shipped file with its examples on, and without its comments, which would take most edits.
    let shipped = include_str!("../../../../packaging/tierlens.toml").lines();
    let keys =
        shipped.filter(|line| !line.starts_with("# ")).map(|line| line.trim_start_matches('#'));
    let sample = keys.filter(|line| !line.is_empty()).collect::<Vec<_>>().join("\n");
    let (file, name) = (tempfile::NamedTempFile::new().unwrap(), "db".parse().unwrap());
    Mutation::of([sample]).allow_mib(4).run(move |text| {
        fs::write(&file, text).unwrap();
        let sources = Sources { config: Some(file.path().into()), ..Sources::default() };
        let Ok(settings) = sources.settings(&name) else { return false };
        let now = jiff::civil::date(2025, 3, 1).at(23, 59, 0, 0);
        settings.windows.iter().for_each(|window| _ = window.contains(now));
        let (size, mut pins) = (Bytes::mib(1 << 20), Pins::default());
        for rule in &settings.pins {
            let _ = pins.set_bytes(&[rule.range()], Some(Tier::Fast), size, ExtentSize::MIB);
        }
        assert!(settings.cycle > Nanos(0) && settings.model.move_cost(ExtentSize::MIB).is_finite());
        true
    });
}
