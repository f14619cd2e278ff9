//! The policy on a model of a volume, under loads that go as fast as the volume lets them.

mod buffer;
mod loads;
mod placement;
mod saved;
mod scale;
mod volume;
mod yardstick;
