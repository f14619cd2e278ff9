//! A kernel without the FUA fix of dm-writecache.
//!
//! The guest boots three times on the same disks, and each boot ends with a power cut: a current
//! kernel runs `new_kernel`, and the old one runs the other modules and then `after_power_cut`.

// These tests need only a part of what they share with `guest_volume`.
#![allow(dead_code)]

#[path = "../guest_volume/fsynced_file.rs"]
mod fsynced_file;
#[path = "../guest_volume/fua.rs"]
mod fua;
#[path = "../guest_volume/recording.rs"]
mod recording;
#[path = "../guest_volume/rig.rs"]
mod rig;
#[path = "../guest_volume/stack.rs"]
mod stack;
#[path = "../guest_volume/stepper.rs"]
mod stepper;
#[path = "../guest_volume/write_log.rs"]
mod write_log;
#[path = "../guest_volume/writer.rs"]
mod writer;

mod after_power_cut;
mod fua_writes;
mod new_kernel;
mod old_kernel;
mod own_disks;
