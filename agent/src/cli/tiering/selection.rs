//! Which bytes of a volume a command is about.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tierlens_analysis::files::{Accumulator, Medium};
use tierlens_core::Tier;
use tierlens_core::units::Bytes;
use tierlens_daemon::{Command, Reply};
use tierlens_linux::{Block, Target, active_volume, file_ranges};
use tierlens_trace::import::{Options, Traces};
use tierlens_volume::ByteRange;

use super::submit;
use crate::cli::flags::TargetFlags;

/// Every extent that the bytes touch is selected.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("bytes").required(true).multiple(true))]
pub struct Selection {
    #[command(flatten)]
    target: TargetFlags,
    /// Where the range starts in the volume [default: 0]
    #[arg(long, value_name = "SIZE", group = "bytes")]
    offset: Option<Bytes>,
    /// The length of the range [default: to the end]
    #[arg(long, value_name = "SIZE", group = "bytes")]
    length: Option<Bytes>,
    /// A file, or a folder and all below it, where the blocks are now. May be repeated
    #[arg(long, value_name = "PATH", group = "bytes", conflicts_with_all = ["offset", "length"])]
    file: Vec<PathBuf>,
    /// The files and directories that this file trace advises for the tier
    #[arg(long, value_name = "TRACE", group = "bytes", conflicts_with_all = ["offset", "length", "file"])]
    advice: Option<PathBuf>,
    /// The whole volume
    #[arg(long, group = "bytes", conflicts_with_all = ["offset", "length", "file", "advice"])]
    all: bool,
}

impl Selection {
    /// With no `tier`, advice selects the files of both.
    pub fn submit(
        &self,
        tier: Option<Tier>,
        command: impl FnOnce(Vec<ByteRange>) -> Command,
    ) -> Result<Reply> {
        let target = Target::from(self.target.clone());
        let device = || active_volume(&target.name);
        let ranges = match &self.advice {
            Some(trace) => advised(trace, tier, device()?)?,
            None if self.file.is_empty() => {
                vec![ByteRange { offset: self.offset.unwrap_or_default(), length: self.length }]
            }
            None => self
                .file
                .iter()
                .map(|file| file_ranges(file, device()?))
                .collect::<Result<Vec<_>>>()?
                .concat(),
        };
        submit(&target, &command(ranges))
    }
}

fn advised(trace: &Path, tier: Option<Tier>, device: Block) -> Result<Vec<ByteRange>> {
    let mut sink = Accumulator::new(Default::default());
    let info = Traces::open(&[trace.into()], &Options::default())?.read(&mut sink)?;
    let findings =
        sink.finish(&info).context("the trace has no file events: record it with --path")?;
    let mut files = std::collections::BTreeSet::new();
    for advice in findings.units.advice().filter(|advice| {
        tier.is_none_or(|tier| (tier == Tier::Fast) == (advice.tier == Medium::Ssd))
    }) {
        let path = Path::new(OsStr::from_bytes(&advice.path));
        if advice.is_directory {
            let entries = path.read_dir().into_iter().flatten().flatten();
            files.extend(
                entries
                    .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_file()))
                    .map(|entry| entry.path()),
            );
        } else {
            files.insert(path.to_owned());
        }
    }
    let found: Vec<_> = files.iter().filter_map(|file| file_ranges(file, device).ok()).collect();
    ensure!(
        !found.is_empty(),
        "the trace gives no such advice for a file with data on this volume: see `tierlens analyze`"
    );
    log::info!(
        "the advice covers {} files here; {} others are gone, empty or elsewhere",
        found.len(),
        files.len() - found.len()
    );
    Ok(found.concat())
}
