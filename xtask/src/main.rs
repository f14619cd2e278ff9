//! Builds, tests and demonstrates tierlens. Each task sets up what it needs.

mod apt;
mod bench;
mod cache;
mod demo;
mod duckdb;
mod ebpf;
mod guest;
mod lint;
mod package;
mod parallel;
mod process;
mod promtool;
mod shell;
mod suite;
mod workspace;

use std::process::ExitCode;

use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask", about = "Builds, tests and demonstrates tierlens")]
enum Task {
    /// Tier a volume under fio in a QEMU guest, and watch it speed up
    Demo(demo::DemoArgs),
    /// Run the unit, host and guest tests, the last on both kernels
    Test(suite::TestArgs),
    /// Check formatting, clippy's lints, shell scripts, licences and the layout of the crates
    Lint,
    /// Run guest tests, or a script, in one QEMU guest
    Guest(suite::GuestArgs),
    /// Measure tierlens beside the kernel's caches, blktrace and strace
    Bench(bench::BenchArgs),
    /// Rebuild the committed eBPF object
    Ebpf(ebpf::EbpfArgs),
    /// Build a .deb and a tarball
    Package(package::PackageArgs),
}

fn main() -> ExitCode {
    let result = match Task::parse() {
        Task::Demo(args) => args.run(),
        Task::Test(args) => args.run(),
        Task::Lint => Ok(suite::lint()),
        Task::Guest(args) => args.run(),
        Task::Bench(bench) => bench.run().map(|()| ExitCode::SUCCESS),
        Task::Ebpf(args) => args.run(),
        Task::Package(args) => args.run(),
    };
    result.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
