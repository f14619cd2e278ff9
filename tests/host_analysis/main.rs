//! Analysis commands on trace files.
mod analyzing;
mod exporting;
mod importing;
mod samples;
mod simulating;
