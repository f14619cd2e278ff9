//! Turns the figures into a recommendation.

use serde::Serialize;
use tierlens_core::units::{Bytes, ExtentSize};

use super::{ExtentPoint, FastPoint};

/// A speedup matters when it is this many times another.
const MATTERS: f64 = 1.1;
/// The recommended size is the smallest with this share of the greatest gain.
const ENOUGH: f64 = 0.9;
/// The recommended extent is the largest with this share of the best speedup, since larger extents
/// need less memory.
const NEARLY: f64 = 0.97;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Tier,
    /// A block cache would serve better.
    Cache,
    /// Neither would help.
    Nothing,
}

#[derive(Clone, Debug, Serialize)]
pub struct Advice {
    pub verdict: Verdict,
    /// The verdict and the sizes in plain sentences.
    pub text: String,
    /// For tiering. There are none where it would not help, or without a sweep.
    #[serde(rename = "fast_size_bytes")]
    pub fast_size: Option<Bytes>,
    #[serde(rename = "extent_size_bytes")]
    pub extent_size: Option<ExtentSize>,
}

/// Whether a fast tier gains more than it would if it held a part of the volume chosen blindly.
fn helps(speedup: f64, fast_size: Bytes, volume: Bytes) -> bool {
    let share = fast_size.0 as f64 / volume.0 as f64;
    speedup * (1.0 - share) >= MATTERS && share <= 0.5
}

fn recommended(curve: &[FastPoint], volume: Bytes) -> Option<&FastPoint> {
    let best = curve.iter().map(|point| point.tierlens).fold(1.0, f64::max);
    let smallest = curve.iter().find(|point| point.tierlens - 1.0 >= ENOUGH * (best - 1.0));
    smallest.filter(|_| curve.iter().any(|point| helps(point.tierlens, point.fast_size, volume)))
}

pub fn fast_size(curve: &[FastPoint], volume: Bytes) -> Option<Bytes> {
    recommended(curve, volume).map(|point| point.fast_size)
}

fn extent_size(sweep: &[ExtentPoint]) -> Option<&ExtentPoint> {
    let best = sweep.iter().map(|point| point.speedup).fold(0.0, f64::max);
    sweep.iter().rfind(|point| point.speedup >= NEARLY * best)
}

impl Advice {
    /// Judges by `chosen`, the size asked for or else recommended. The sweeps may be empty.
    pub fn new(
        chosen: FastPoint,
        curve: &[FastPoint],
        extents: &[ExtentPoint],
        volume: Bytes,
    ) -> Self {
        let FastPoint { fast_size: size, tierlens, block_cache, hindsight } = chosen;
        let any_helps = |speedup: fn(&FastPoint) -> f64| {
            speedup(&chosen) >= MATTERS
                && (curve.iter().chain([&chosen]))
                    .any(|point| helps(speedup(point), point.fast_size, volume))
        };
        let (tiering, caching) = (any_helps(|p| p.tierlens), any_helps(|p| p.block_cache));
        let (verdict, opening) = if caching && block_cache >= MATTERS * tierlens {
            (Verdict::Cache, "A block cache, such as dm-cache or bcache, would serve better")
        } else if tiering {
            (Verdict::Tier, "Tiering would help")
        } else if tierlens.max(block_cache) >= MATTERS && size > volume - size {
            (Verdict::Nothing, "That SSD would hold most of the data, so use it alone")
        } else if tierlens.max(block_cache) >= MATTERS {
            (
                Verdict::Nothing,
                "The load has no hot set, so an SSD helps only as far as it holds it all",
            )
        } else {
            (Verdict::Nothing, "Neither tiering nor a cache would help")
        };
        let mut text = format!(
            "{opening}: with {size} of SSD, tiering gives a speedup of {tierlens:.2} and a block \
             cache {block_cache:.2}."
        );
        if verdict == Verdict::Nothing && tierlens < MATTERS && helps(hindsight, size, volume) {
            text +=
                " The busy extents do not come back within this trace; a longer one may differ.";
        }
        let fast = recommended(curve, volume);
        if let Some(FastPoint { fast_size, tierlens, .. }) = fast {
            text += &format!(" For tiering, {fast_size} is enough (speedup {tierlens:.2}).");
        }
        let extent = fast.and(extent_size(extents));
        if let Some(ExtentPoint { extent_size, speedup, .. }) = extent {
            text += &format!(" Use extents of {extent_size} (speedup {speedup:.2} with {size}).");
        }
        Self {
            verdict,
            text,
            fast_size: fast.map(|point| point.fast_size),
            extent_size: extent.map(|point| point.extent_size),
        }
    }
}
