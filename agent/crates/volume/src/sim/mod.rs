//! Runs the production volume code over simulated disks and a simulated device-mapper.
//!
//! The fault model: a disk's cache loses any of its unflushed sectors in a power cut, so writes
//! tear and reorder; any read, write or flush can fail, and a failed write may land in part; the
//! process can die before any call. A sector can be unreadable until it is rewritten, a member can
//! vanish until the next boot, and someone else can suspend the volume. An application writes,
//! with FUA too, flushes and reads throughout. A boot may bring a kernel that lacks the gate, or
//! whose buffer ignores FUA.

mod application;
mod cache;
mod devices;
mod kernel;
mod pair;
mod platter;
mod requests;
mod reshaping;
mod schedules;
mod through;
mod two_hosts;
mod world;

pub use world::{Faults, Sim};

use tierlens_core::units::{Bytes, ExtentSize};

use crate::geometry::{Geometry, Shape};
use crate::request::Observer;

fn shape(size: Bytes) -> Shape {
    Shape { size, block: Bytes(512) }
}

fn small_extents() -> ExtentSize {
    Bytes::kib(64).try_into().unwrap()
}

/// 64 fast slots and 96 slow ones.
pub fn created_geometry() -> Geometry {
    Geometry::created(shape(Bytes::mib(6)), shape(Bytes::mib(8)), small_extents()).unwrap()
}

/// The disk's size is no multiple of the extent.
pub fn adopted_geometry() -> Geometry {
    Geometry::adopted(
        shape(Bytes::mib(10)),
        shape(Bytes::mib(20) + Bytes(1536)),
        ExtentSize::MIB,
        Bytes(0),
    )
    .unwrap()
}

fn segmented_geometry() -> Geometry {
    Geometry::created(shape(Bytes::mib(6)), shape(Bytes::mib(2100)), small_extents()).unwrap()
}

pub struct Unobserved;

impl Observer for Unobserved {}
