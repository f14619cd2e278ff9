//! The vocabulary that every other crate shares: typed units, the two tiers, block requests, and
//! the escaping of users' text.
//!
//! It also holds the helpers that several crates need: [`varint`] for stored formats, and
//! [`pending_file`], its only I/O, to replace a file in one step. It uses no other crate of tierlens.
//!
//! This crate is internal to tierlens, and may change in any release.

mod buffer;
mod columns;
mod event;
pub mod pending_file;
pub mod text;
mod tier;
pub mod units;
pub mod varint;

pub use buffer::{BufferMode, BufferRoom};
pub use columns::Columns;
pub use event::{BlockEvent, DeviceId, ExtentCounts, Op};
pub use tier::{Mode, Move, Tier};

/// A map that iterates in order of insertion, so that results never depend on hashing.
pub type OrderedMap<K, V> = indexmap::IndexMap<K, V, rustc_hash::FxBuildHasher>;
