//! Recording in the guest: what the host's kernel is held to, and device-mapper.

mod device_mapper;
#[path = "../host_trace/kernel.rs"]
mod kernel;
#[path = "../host_trace/support.rs"]
mod support;
