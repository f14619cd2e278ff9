//! Settings that are valid but can hardly be meant. Each doubt names the likely intent.

use std::ops::Range;

use tierlens_core::units::{Bytes, Nanos};
use tierlens_linux::{Block, known_names};
use tierlens_volume::Name;

use super::{Options, Settings};

/// How alike two names must be, from 0 to 1, for one to be a slip for the other.
const ALIKE: f64 = 0.5;
const MOVE_RATES: Range<Bytes> = Bytes::kib(64)..Bytes::mib(16 << 10);
const DEVICE_RATES: Range<Bytes> = Bytes::kib(512)..Bytes::mib(64 << 10);
/// Less than this is a number that has lost its unit.
const LEAST_SIZE: Bytes = Bytes::kib(4);

/// The volumes that are active or known. It reads no device, so a failing one can't hold it up.
pub fn volumes_here() -> Vec<Name> {
    let active = Block::all().into_iter().filter(|block| block.is_live_volume());
    let active = active.filter_map(|block| block.attribute("dm/name")?.parse().ok());
    active.chain(known_names()).collect()
}

/// Sections that no agent will read. `own` is the volume of the agent that asks.
pub fn of_sections(file: &Options, own: &Name, volumes: &[Name]) -> Vec<String> {
    let doubts = file.volume.iter().filter_map(|(section, options)| {
        let meant = match options.get_ref().lvm_name() {
            Some(mapped) if mapped == *section => return None,
            Some(mapped) => Some(mapped),
            None if section == own || volumes.contains(section) => return None,
            None => nearest(section, volumes.iter().chain([own])).cloned(),
        };
        let advice = match meant {
            Some(meant) => format!("did you mean [volume.{meant}]?"),
            None => format!(
                "this agent reads [volume.{own}], and `tierlens volume list` shows the others"
            ),
        };
        Some(format!(
            "the section [volume.{section}] is for no volume that this host knows: {advice}"
        ))
    });
    doubts.collect()
}

fn nearest<'a>(typed: &Name, names: impl Iterator<Item = &'a Name>) -> Option<&'a Name> {
    let folded = |name: &Name| name.as_str().to_lowercase();
    let scored = names
        .map(|name| (strsim::normalized_damerau_levenshtein(&folded(typed), &folded(name)), name));
    scored
        .filter(|(score, _)| *score >= ALIKE)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|best| best.1)
}

/// The number that the user typed before the unit, as far as it can be told.
fn number_in(Bytes(bytes): Bytes) -> u64 {
    let units = [1 << 40, 1_000_000_000_000, 1 << 30, 1_000_000_000, 1 << 10];
    bytes / units.into_iter().find(|unit| bytes.is_multiple_of(*unit)).unwrap_or(1)
}

/// Values whose unit was left out or mistaken.
pub fn of_units(settings: &Settings) -> Vec<String> {
    let model = &settings.model;
    let rates = [
        ("max_rate", settings.max_rate, MOVE_RATES),
        ("slow_rate", model.slow_rate, DEVICE_RATES),
        ("fast_rate", model.fast_rate, DEVICE_RATES),
    ];
    let rates = rates.into_iter().filter(|(_, rate, likely)| !likely.contains(&rate.0));
    let rates =
        rates.map(|(key, rate, _)| (key, rate.to_string(), format!("{}MiB/s", number_in(rate.0))));
    let second = Nanos::seconds(1);
    let times = [("slow_latency", model.slow_latency), ("fast_latency", model.fast_latency)];
    let times = times.into_iter().filter(|(_, time)| *time >= second);
    let times =
        times.map(|(key, time)| (key, time.to_string(), format!("{}ms", time.0 / second.0)));
    let fast_size = settings.lvm.as_ref().and_then(|choice| choice.fast_size).unwrap_or(Bytes(0));
    let sizes = [
        ("history_size", settings.history_size),
        ("fast_size", fast_size),
        ("wear_budget", settings.wear_budget.unwrap_or_default()),
    ];
    let sizes = sizes.into_iter().filter(|(_, size)| (Bytes(1)..LEAST_SIZE).contains(size));
    let sizes = sizes.map(|(key, size)| (key, size.to_string(), format!("{}GiB", number_in(size))));
    let doubts = rates.chain(times).chain(sizes);
    doubts.map(|(key, value, meant)| format!("{key} is {value}: did you mean {meant}?")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Sources, parse};

    fn doubts(text: &str) -> Vec<String> {
        let (file, own) = (parse(text.as_bytes()).unwrap(), "data".parse().unwrap());
        let mut doubts = of_sections(&file, &own, &["backups".parse().unwrap()]);
        doubts.extend(of_units(&Sources::default().combine(file, &own).unwrap()));
        doubts
    }

    #[test]
    fn a_slip_draws_one_warning_with_the_likely_intent() {
        for (text, words) in [
            (
                "[volume.dtaa]",
                "[volume.dtaa] is for no volume that this host knows: did you mean [volume.data]?",
            ),
            ("[volume.Backup]", "did you mean [volume.backups]?"),
            ("[volume.zzz]", "this agent reads [volume.data]"),
            ("[volume.lv]\nlvm = 'my-vg/lv'", "did you mean [volume.my--vg-lv]?"),
            ("max_rate = 50", "did you mean 50MiB/s?"),
            ("max_rate = 1000", "did you mean 1000MiB/s?"),
            ("[volume.data]\nmax_rate = '50GiB/s'", "did you mean 50MiB/s?"),
            ("slow_rate = '150K'", "did you mean 150MiB/s?"),
            ("fast_rate = '500GB/s'", "did you mean 500MiB/s?"),
            ("slow_latency = 8", "did you mean 8ms?"),
            ("history_size = 2", "did you mean 2GiB?"),
        ] {
            let doubts = doubts(text);
            assert!(matches!(&doubts[..], [doubt] if doubt.contains(words)), "{text}: {doubts:?}");
        }
    }

    #[test]
    fn what_may_be_meant_draws_none() {
        let text = "max_rate = '100K'\nfast_rate = '14GB/s'\nhistory_size = 0\n\
            [volume.data]\n[volume.backups]\n[volume.vg-lv]\nlvm = 'vg/lv'";
        assert_eq!(doubts(text), [""; 0]);
    }
}
