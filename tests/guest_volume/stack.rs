//! The devices under the volume, as the kernel shows them. Nothing here asks tierlens.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs;
use std::process::Command;

use tierlens_tests::{output, sh};

use crate::rig::{VOLUME, clean_up};

/// The name of each device-mapper device, by its `major:minor`.
fn names() -> BTreeMap<String, String> {
    let devices = fs::read_dir("/sys/block").unwrap().flatten();
    let named = devices.filter_map(|device| {
        let read = |file| Some(fs::read_to_string(device.path().join(file)).ok()?.trim().into());
        read("dev").zip(read("dm/name"))
    });
    named.collect()
}

/// The lines of each of the volume's devices. Where one names another, it is by name.
pub fn tables() -> BTreeMap<String, Vec<String>> {
    let (text, mut names) = (sh("dmsetup table"), names());
    let is_ours = |name: &str| name == "vol" || name.starts_with("vol+");
    names.retain(|_, name| is_ours(name));
    let mut tables = BTreeMap::<String, Vec<String>>::new();
    for (name, line) in text.lines().filter_map(|line| line.split_once(": ")) {
        let words = line.split_whitespace().map(|word| names.get(word).map_or(word, |name| name));
        if is_ours(name) {
            tables.entry(name.into()).or_default().push(words.collect::<Vec<_>>().join(" "));
        }
    }
    tables
}

pub fn is_segment(name: &str) -> bool {
    name.strip_prefix("vol+").is_some_and(|number| number.parse::<u32>().is_ok())
}

/// The tables that say where each extent is.
pub fn placement() -> BTreeMap<String, Vec<String>> {
    let mut tables = tables();
    tables.retain(|name, _| name == "vol" || is_segment(name));
    tables
}

/// Where the live tables put a byte of the volume: a member's number and an offset on it. A byte
/// of the slow tier counts as on the slow member, whether or not the buffer has a newer copy.
pub fn location(offset: u64) -> (String, u64) {
    let (tables, mut device, mut sector) = (tables(), String::from("vol"), offset / 512);
    while let Some(table) = tables.get(&device).filter(|_| device != "vol+move") {
        let below = table.iter().find_map(|line| {
            let words: Vec<_> = line.split(' ').collect();
            let number = |word: usize| words[word].parse::<u64>().unwrap();
            let within = sector.checked_sub(number(0)).filter(|within| *within < number(1))?;
            Some(match words[2] {
                "linear" => (words[3].to_owned(), number(4) + within),
                "switch" => (words[6].to_owned(), number(7) + within),
                "writecache" => (words[4].to_owned(), within),
                _ => panic!("byte {offset} of the volume leads to `{line}` in {device}"),
            })
        });
        (device, sector) = below.expect("no line holds the offset");
    }
    (device, sector * 512)
}

pub fn is_on(device: impl Display, offset: u64) -> bool {
    location(offset).0 == sh(&format!("stat -L -c %Hr:%Lr {device}"))
}

pub fn has_gate() -> bool {
    names().values().any(|name| name == "vol+gate")
}

/// What dm-writecache says of itself.
#[derive(Debug)]
pub struct Cache {
    pub has_failed: bool,
    pub size_bytes: u64,
    pub dirty_bytes: u64,
    /// Whether it sends new blocks straight to the HDD.
    pub is_bypassed: bool,
}

pub fn cache() -> Option<Cache> {
    // Without --noflush, asking for a status may commit.
    let script = "dmsetup table --target writecache; dmsetup status --noflush --target writecache";
    let text = sh(script);
    let lines = text.lines().filter_map(|line| line.strip_prefix("vol+slow: "));
    let mut lines = lines.filter(|line| line.contains("writecache"));
    let [table, status] =
        [lines.next()?, lines.next()?].map(|line| line.split(' ').collect::<Vec<_>>());
    let [block, blocks, free] =
        [table[6], status[4], status[5]].map(|word| word.parse::<u64>().unwrap());
    Some(Cache {
        has_failed: status[3] != "0",
        size_bytes: blocks * block,
        dirty_bytes: (blocks - free) * block,
        is_bypassed: table.contains(&"metadata_only"),
    })
}

#[track_caller]
pub fn dirty_bytes() -> u64 {
    cache().expect("the volume has no write buffer").dirty_bytes
}

/// The volume's size and its sector sizes, which nothing may ever change.
pub fn shape() -> String {
    sh(&format!("blockdev --getsize64 --getss --getpbsz {VOLUME}"))
}

pub fn size(device: impl Display) -> u64 {
    sh(&format!("blockdev --getsize64 {device}")).parse().unwrap()
}

/// While this lives, the kernel can't load one target of device-mapper, as if built without it.
pub struct Lacking;

const BAN: &str = "/run/modprobe.d/lacking.conf";

impl Lacking {
    pub fn target(name: &str) -> Self {
        fs::write(BAN, format!("install dm_{name} /bin/false\n")).unwrap();
        let lacking = Self;
        sh(&format!("[ ! -e /sys/module/dm_{name} ] || rmmod dm_{name}"));
        let found = output(Command::new("dmsetup").args(["target-version", name]));
        assert!(!found.status.success(), "the kernel still has the target {name}");
        lacking
    }
}

impl Drop for Lacking {
    fn drop(&mut self) {
        clean_up();
        fs::remove_file(BAN).unwrap();
    }
}
