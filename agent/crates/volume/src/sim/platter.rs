//! A sparse disk with a volatile write cache.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

/// `None` is all zeros.
pub type Sector = Option<Arc<[u8]>>;

pub fn sector(data: &[u8]) -> Sector {
    (data != [0; 512]).then(|| data.into())
}

#[derive(Clone, Default)]
pub struct Platter {
    current: BTreeMap<u64, Arc<[u8]>>,
    /// What each sector written since the last flush held before each of those writes.
    earlier: BTreeMap<u64, Vec<Sector>>,
}

impl Platter {
    pub fn read(&self, number: u64) -> Sector {
        self.current.get(&number).cloned()
    }

    /// The sectors that are not all zeros.
    pub fn written(&self, range: Range<u64>) -> impl Iterator<Item = (u64, &[u8])> {
        self.current.range(range).map(|(number, data)| (*number, &**data))
    }

    pub fn read_into(&self, first: u64, buffer: &mut [u8]) {
        buffer.fill(0);
        for (number, data) in self.written(first..first + buffer.len() as u64 / 512) {
            buffer[(number - first) as usize * 512..][..512].copy_from_slice(data);
        }
    }

    pub fn write(&mut self, number: u64, data: Sector) {
        if self.read(number) != data {
            let before = self.put(number, data);
            self.earlier.entry(number).or_default().push(before);
        }
    }

    fn put(&mut self, number: u64, data: Sector) -> Sector {
        match data {
            Some(data) => self.current.insert(number, data),
            None => self.current.remove(&number),
        }
    }

    pub fn flush(&mut self) {
        self.earlier.clear();
    }

    pub fn flush_range(&mut self, range: Range<u64>) {
        self.earlier.retain(|number, _| !range.contains(number));
    }

    /// As FUA does.
    pub fn flush_sector(&mut self, number: u64) {
        self.earlier.remove(&number);
    }

    pub fn cut_power(&mut self, random: &mut fastrand::Rng) {
        let kept = random.choice([0.0, 0.5, 0.9, 1.0]).unwrap();
        for (number, earlier) in std::mem::take(&mut self.earlier) {
            if random.f64() >= kept {
                self.put(number, random.choice(earlier).unwrap());
            }
        }
    }
}
