//! Recording on the host kernel, over loop devices.

mod kernel;
mod output;
mod stopping;
mod support;
