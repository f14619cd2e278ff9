//! Analysis commands on trace files.
mod analyzing;
mod auditing;
mod exporting;
mod files;
mod fleet;
mod histories;
mod importing;
mod locality;
mod reporting;
mod samples;
mod simulating;
