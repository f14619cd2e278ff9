//! tierlens keeps a volume's busy data on the SSD, and shows why.
//!
//! The stable interface is the command line. This library only starts it.

mod analysis;
mod audit;
mod capture;
mod cli;
mod config;
mod doctor;
mod export;
mod history;
mod lvm;
mod owners;
mod policy;
mod progress;
mod report;
mod service;
mod simulate;
mod snapshot;
mod text;
mod top;
mod trace;
mod units;
mod volume;

pub use cli::run;
