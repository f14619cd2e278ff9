//! Analysis commands on trace files.
mod exporting;
mod importing;
mod samples;
