//! The log that dm-log-writes keeps of a member, and the disk as a power cut would have left it.

use std::ops::Range;

use crate::writer::is_earlier;

const FLUSH: usize = 1;
const FUA: usize = 2;
const DISCARD: usize = 4;
const MARK: usize = 8;
const METADATA: usize = 16;

/// An entry of a log, as dm-log-writes.c lays it out.
pub enum Entry<'a> {
    /// These enter the log when a flush makes them durable, just ahead of it.
    Write(usize, &'a [u8]),
    /// A write with FUA, which enters the log at once.
    Forced(usize, &'a [u8]),
    Discard(Range<usize>),
    Flush,
    Mark(usize),
}

pub fn parse(log: &[u8]) -> Vec<Entry<'_>> {
    let word = |at: usize| u64::from_le_bytes(log[at..at + 8].try_into().unwrap()) as usize;
    assert_eq!(word(0), 0x006a_7366_7773_6872, "no log");
    let mut at = 512;
    let entries = (0..word(16)).map(|_| {
        // The sector of a flush may be anything.
        let (header, offset, len) = (at, word(at).wrapping_mul(512), word(at + 8) * 512);
        let flags = word(header + 16) & !METADATA;
        at += 512 + if flags == DISCARD { 0 } else { len };
        match flags {
            MARK => Entry::Mark(
                String::from_utf8_lossy(&log[header + 32..][..word(header + 24)])
                    .parse()
                    .unwrap_or(usize::MAX),
            ),
            _ if flags & FLUSH != 0 && len == 0 => Entry::Flush,
            0 => Entry::Write(offset, &log[header + 512..at]),
            FUA => Entry::Forced(offset, &log[header + 512..at]),
            DISCARD => Entry::Discard(offset..offset + len),
            _ => panic!("unexpected flags {flags}"),
        }
    });
    entries.collect()
}

/// One member, rebuilt from its log cut by cut.
pub struct Replay<'a> {
    durable: Vec<u8>,
    /// The writes with FUA since the last flush.
    forced: Vec<(usize, &'a [u8])>,
    entries: &'a [Entry<'a>],
}

impl<'a> Replay<'a> {
    pub fn new(first: Vec<u8>, entries: &'a [Entry<'a>]) -> Self {
        Self { durable: first, forced: Vec::new(), entries }
    }

    /// Goes on to the mark of a later cut.
    pub fn advance(&mut self, cut: usize) {
        let is_the_mark = |entry: &Entry| matches!(entry, Entry::Mark(number) if *number == cut);
        let mark = self.entries.iter().position(is_the_mark).expect("the log ran out of room");
        for entry in &self.entries[..mark] {
            match *entry {
                Entry::Write(offset, data) => put(&mut self.durable, offset, data),
                Entry::Forced(offset, data) => {
                    put(&mut self.durable, offset, data);
                    self.forced.push((offset, data));
                }
                Entry::Discard(ref range) => self.durable[range.clone()].fill(0),
                Entry::Flush => restore(&mut self.durable, &std::mem::take(&mut self.forced)),
                Entry::Mark(_) => {}
            }
        }
        self.entries = &self.entries[mark + 1..];
    }

    /// Whether nothing became durable between this cut and the next.
    pub fn is_still(&self) -> bool {
        matches!(self.entries.first(), Some(Entry::Mark(_)))
    }

    /// With `torn`, half the blocks that waited for the next flush reach the disk too.
    pub fn image(&self, torn: bool, random: &mut fastrand::Rng) -> Vec<u8> {
        let mut image = self.durable.clone();
        // Only if no other cut comes before the flush were these writes all sent before this one.
        for entry in self.entries.iter().filter(|_| torn) {
            let Entry::Write(offset, data) = entry else { break };
            for (number, block) in data.chunks(4096).enumerate().filter(|_| random.bool()) {
                put(&mut image, offset + number * 4096, block);
            }
        }
        restore(&mut image, &self.forced);
        image
    }
}

fn put(image: &mut [u8], offset: usize, data: &[u8]) {
    image[offset..][..data.len()].copy_from_slice(data);
}

/// The log has a write with FUA ahead of earlier writes that were still unflushed. On a disk those
/// can't overwrite it, so this puts it back where they did.
fn restore(image: &mut [u8], forced: &[(usize, &[u8])]) {
    for (offset, data) in forced {
        let sectors = image[*offset..].chunks_mut(512).zip(data.chunks(512));
        for (sector, forced) in sectors.filter(|(sector, forced)| is_earlier(sector, forced)) {
            sector.copy_from_slice(forced);
        }
    }
}
