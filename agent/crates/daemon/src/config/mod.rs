//! How an agent goes about its work: from flags, then its section of the file, then the file's top.

mod doubts;
mod options;
mod parsed;
mod window;

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};

pub use options::{CycleLength, Listen, Options, PinRule};
pub use parsed::Parsed;
pub use window::Window;

use tierlens_core::units::{Bytes, Nanos, Rate};
use tierlens_policy::DEFAULT_CYCLE;
use tierlens_policy::load::DeviceModel;
use tierlens_volume::Name;

const DEFAULT_PATH: &str = "/etc/tierlens/tierlens.toml";
const DEFAULT_STATE_DIR: &str = "/var/lib/tierlens";
const MAX_LEN: Bytes = Bytes::mib(1);

#[derive(Clone, Debug)]
pub struct Settings {
    pub cycle: Nanos,
    pub max_rate: Rate,
    /// For a day. With none, it follows the size of the SSD.
    pub wear_budget: Option<Bytes>,
    pub dry_run: bool,
    pub max_lines: Option<u64>,
    /// Moves may start at any time when there are none.
    pub windows: Vec<Window>,
    pub state_dir: PathBuf,
    pub history_size: Bytes,
    pub metrics: Option<Listen>,
    pub model: DeviceModel,
    pub pins: Vec<PinRule>,
    pub lvm: Option<tierlens_lvm::Choice>,
}

/// Where settings come from. It is kept, to read them again on SIGHUP.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    /// The configuration file.
    pub config: Option<PathBuf>,
    /// Say what would move, and move nothing.
    pub dry_run: bool,
    pub flags: Options,
}

impl Sources {
    /// An agent's settings. It warns of what is valid but can hardly be meant.
    pub fn settings(&self, name: &Name) -> Result<Settings> {
        let file = self.file()?;
        let mut doubts = doubts::of_sections(&file, name, &doubts::volumes_here());
        let settings = self.combine(file, name)?;
        doubts.extend(doubts::of_units(&settings));
        doubts.iter().for_each(|doubt| log::warn!("{doubt}"));
        Ok(settings)
    }

    /// The same settings with no warnings, for commands that only look one up.
    pub(crate) fn settings_unchecked(&self, name: &Name) -> Result<Settings> {
        self.combine(self.file()?, name)
    }

    /// Every folder in which an agent may keep its state, as far as the file can be read.
    pub(crate) fn state_dirs(&self) -> Vec<PathBuf> {
        let file = self.file().unwrap_or_default();
        let sections = file.volume.into_values().map(|section| section.into_inner().state_dir);
        sections.chain([file.state_dir, Some(DEFAULT_STATE_DIR.into())]).flatten().collect()
    }

    fn file(&self) -> Result<Options> {
        let path = self.config.as_deref().unwrap_or(Path::new(DEFAULT_PATH));
        match File::open(path) {
            Err(error) if error.kind() == ErrorKind::NotFound && self.config.is_none() => {
                Ok(Options::default())
            }
            opened => opened
                .map_err(Into::into)
                .and_then(parse)
                .with_context(|| format!("cannot use {}", path.display())),
        }
    }

    fn combine(&self, mut file: Options, name: &Name) -> Result<Settings> {
        let section = file.volume.remove(name).map(toml::Spanned::into_inner).unwrap_or_default();
        let options = self.flags.clone().or(section).or(file);
        let default = DeviceModel::default();
        let lvm = match (options.lvm, options.fast) {
            (Some(volume), Some(fast)) => Some(tierlens_lvm::Choice {
                volume: volume.0,
                fast,
                fast_size: options.fast_size.map(|size| size.0),
                extent_size: options.extent_size.map(|size| size.0),
            }),
            (None, None) => None,
            _ => bail!(
                "--lvm and --fast go together: give both, or set `lvm` and `fast` in [volume.{name}]"
            ),
        };
        Ok(Settings {
            cycle: options.cycle.map_or(DEFAULT_CYCLE, |cycle| cycle.0.0),
            max_rate: options.max_rate.map_or(Rate::MOVES, |rate| rate.0),
            wear_budget: options.wear_budget.map(|size| size.0),
            dry_run: self.dry_run,
            max_lines: options.max_lines,
            windows: options.windows.into_iter().flatten().map(|window| window.0).collect(),
            state_dir: options.state_dir.unwrap_or_else(|| DEFAULT_STATE_DIR.into()),
            history_size: options.history_size.map_or(Bytes::mib(1024), |size| size.0),
            metrics: options.metrics.map(|listen| listen.0),
            model: DeviceModel {
                slow_latency: options.slow_latency.map_or(default.slow_latency, |time| time.0),
                slow_rate: options.slow_rate.map_or(default.slow_rate, |rate| rate.0),
                fast_latency: options.fast_latency.map_or(default.fast_latency, |time| time.0),
                fast_rate: options.fast_rate.map_or(default.fast_rate, |rate| rate.0),
            },
            pins: options.pin.into_iter().map(toml::Spanned::into_inner).collect(),
            lvm,
        })
    }
}

fn parse(file: impl Read) -> Result<Options> {
    let mut bytes = Vec::new();
    file.take(MAX_LEN.0 + 1).read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() as u64 <= MAX_LEN.0,
        "it is larger than {MAX_LEN}, which no configuration is"
    );
    // This follows a byte-order mark, so UTF-16 reads too.
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    let at = |offset: usize, problem: &str| {
        let before = text.get(..offset).unwrap_or_default();
        let line = text[before.rfind('\n').map_or(0, |newline| newline + 1)..]
            .lines()
            .next()
            .unwrap_or_default();
        anyhow!("line {} ({}): {problem}", before.matches('\n').count() + 1, line.trim())
    };
    let options: Options = toml::from_str(&text)
        .map_err(|error| at(error.span().map_or(0, |span| span.start), error.message()))?;
    let for_one_volume = [("lvm", options.lvm.is_some()), ("fast", options.fast.is_some())];
    if let Some((key, _)) = for_one_volume.iter().find(|(_, given)| *given) {
        let line = text
            .split_inclusive('\n')
            .take_while(|line| line.split('=').next().map(str::trim) != Some(key));
        return Err(at(line.map(str::len).sum(), "this key belongs under [volume.NAME]"));
    }
    if let Some(pin) = options.pin.first() {
        return Err(at(pin.span().start, "pins belong to one volume: write [[volume.NAME.pin]]"));
    }
    for section in options.volume.values() {
        if let Some(nested) = section.get_ref().volume.values().next() {
            return Err(at(nested.span().start, "volumes don't nest"));
        }
        if let Some(pin) = section.get_ref().pin.iter().find(|pin| !pin.get_ref().is_sound()) {
            return Err(at(
                pin.span().start,
                "a pin has either `file`, an absolute path, or `offset` and `length`",
            ));
        }
    }
    Ok(options)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(text: &[u8], flags: Options) -> Result<Settings> {
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, text)?;
        Sources { config: Some(file.path().into()), dry_run: false, flags }
            .settings(&"db".parse().unwrap())
    }

    #[test]
    fn flags_beat_the_section_which_beats_the_top() {
        let text = "cycle = '5s'\nmax_rate = '1MiB/s'\nhistory_size = 0\n[volume.db]\ncycle = 7\nmax_rate = '2M'\n[volume.other]\nmax_lines = 99\n";
        let utf16: Vec<_> = format!("\u{feff}{}", text.replace('\n', "\r\n"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        for text in [text.as_bytes(), &utf16] {
            let found = settings(
                text,
                Options { max_rate: Some("3M".parse().unwrap()), ..Options::default() },
            )
            .unwrap();
            assert_eq!((found.cycle, found.max_rate.0), (Nanos::seconds(7), Bytes::mib(3)));
            assert_eq!((found.history_size, found.max_lines), (Bytes(0), None));
        }
    }

    #[test]
    fn errors_name_the_key_and_the_line() {
        for (text, words) in [
            ("\n\ncycel = '5s'", "line 3 (cycel = '5s'): unknown field `cycel`"),
            ("[volume.db]\nmax_rate = 'fast'", "line 2 (max_rate = 'fast'): expected a rate"),
            ("windows = ['25:00-01:00']", "line 1 (windows"),
            ("cycle = 5s", "line 1 (cycle = 5s)"),
            ("\nfast = '/dev/x'", "line 2 (fast = '/dev/x'): this key belongs"),
            ("\n[[volume.db.pin]]\ntier = 'fast'", "line 2 ([[volume.db.pin]]): a pin has either"),
        ] {
            let error = format!("{:#}", settings(text.as_bytes(), Options::default()).unwrap_err());
            assert!(error.contains(words), "{error}");
        }
    }

    #[test]
    fn the_shipped_file_is_valid_with_all_its_examples_on() {
        let shipped = include_str!("../../../../../packaging/tierlens.toml");
        assert_eq!(settings(shipped.as_bytes(), Options::default()).unwrap().cycle, DEFAULT_CYCLE);
        let lines = shipped.lines().map(|line| {
            line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line)
        });
        let all =
            settings(lines.collect::<Vec<_>>().join("\n").as_bytes(), Options::default()).unwrap();
        assert_eq!((all.pins.len(), all.windows.len(), all.model), (2, 2, DeviceModel::default()));
        assert_eq!((all.cycle, all.max_rate), (DEFAULT_CYCLE, Rate::MOVES));
        assert_eq!(all.metrics.unwrap().0.to_string(), "127.0.0.1:19633");
    }
}
