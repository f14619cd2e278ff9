//! The words by which flags name the values of an enum.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use tierlens_analysis::files::Clients;
use tierlens_analysis::files::chen::Unit;
use tierlens_analysis::locality::Accesses;
use tierlens_core::{Mode, Tier};
use tierlens_policy::graphlens::Form;
use tierlens_report::export::{self, Events};
use tierlens_trace::import;
use tierlens_trace::snapshot::Atime;

/// Stands in for clap's `ValueEnum`, which only the crate that defines an enum can implement.
pub trait Choice: Copy + Send + Sync + 'static {
    fn values() -> Vec<(Self, PossibleValue)>;
}

/// The `value_parser` of a flag that takes one of the values of `T`.
pub fn choice<T: Choice>() -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(T::values().into_iter().map(|(_, word)| word)).try_map(|text| {
        let found = T::values().into_iter().find(|(_, word)| word.matches(&text, true));
        found.map(|(value, _)| value).ok_or("it is none of the possible values")
    })
}

impl Choice for import::Format {
    fn values() -> Vec<(Self, PossibleValue)> {
        let word = |format: Self| match (format, PossibleValue::new(format.name())) {
            (Self::Tierlens, word) => word.alias("native"),
            (Self::FioIolog, word) => word.aliases(["fio", "iolog"]),
            (_, word) => word,
        };
        Self::ALL.map(|format| (format, word(format))).into()
    }
}

impl Choice for Tier {
    fn values() -> Vec<(Self, PossibleValue)> {
        vec![(Self::Fast, PossibleValue::new("fast")), (Self::Slow, PossibleValue::new("slow"))]
    }
}

impl Choice for Mode {
    fn values() -> Vec<(Self, PossibleValue)> {
        vec![
            (Self::Tier, PossibleValue::new("tier")),
            (Self::WriteThrough, PossibleValue::new("write-through")),
        ]
    }
}

impl Choice for Accesses {
    fn values() -> Vec<(Self, PossibleValue)> {
        vec![
            (Self::Reads, PossibleValue::new("reads")),
            (Self::Writes, PossibleValue::new("writes")),
            (Self::All, PossibleValue::new("all")),
        ]
    }
}

impl Choice for Clients {
    fn values() -> Vec<(Self, PossibleValue)> {
        vec![
            (Self::Users, PossibleValue::new("users")),
            (Self::Cgroups, PossibleValue::new("cgroups")),
        ]
    }
}

impl Choice for Unit {
    fn values() -> Vec<(Self, PossibleValue)> {
        vec![
            (Self::Session, PossibleValue::new("session")),
            (Self::Application, PossibleValue::new("application")),
            (Self::File, PossibleValue::new("file")),
            (Self::Directory, PossibleValue::new("directory")),
        ]
    }
}

impl Choice for Events {
    fn values() -> Vec<(Self, PossibleValue)> {
        vec![
            (Self::Blocks, PossibleValue::new("blocks")),
            (Self::Files, PossibleValue::new("files")),
        ]
    }
}

impl Choice for export::Format {
    fn values() -> Vec<(Self, PossibleValue)> {
        vec![
            (Self::Csv, PossibleValue::new("csv")),
            (Self::FioIolog, PossibleValue::new("fio-iolog")),
            (Self::Parquet, PossibleValue::new("parquet")),
            (
                Self::Tierlens,
                PossibleValue::new("tierlens")
                    .help("The native format, to anonymize recordings or join them"),
            ),
        ]
    }
}

impl Choice for Form {
    fn values() -> Vec<(Self, PossibleValue)> {
        vec![
            (
                Self::Literal,
                PossibleValue::new("literal")
                    .help("As published: sees the mix of patterns, but not the volume"),
            ),
            (
                Self::Banded,
                PossibleValue::new("banded")
                    .help("One vertex for each pattern and band of counts: sees both"),
            ),
        ]
    }
}

impl Choice for Atime {
    fn values() -> Vec<(Self, PossibleValue)> {
        vec![
            (Self::Strictatime, PossibleValue::new("strictatime").help("At every read")),
            (
                Self::Relatime,
                PossibleValue::new("relatime")
                    .help("At the first read after a change, and then once a day"),
            ),
            (Self::Noatime, PossibleValue::new("noatime").help("Never")),
        ]
    }
}
