//! Recording on the host kernel, over loop devices.

mod kernel;
mod output;
mod paths;
mod sharing;
mod stopping;
mod support;
