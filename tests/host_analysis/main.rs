//! Analysis commands on trace files.
mod analyzing;
mod exporting;
mod importing;
mod locality;
mod reporting;
mod samples;
mod simulating;
