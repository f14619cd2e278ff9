//! Analysis commands on trace files.
mod importing;
mod samples;
