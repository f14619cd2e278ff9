//! Mutation tests of the tables and status lines that device-mapper gives.

use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Sectors};
use tierlens_mutate::Mutation;

use super::ioctl::Spec;
use super::syntax::{Devices, buffer_status, mirror_status};
use crate::Block;
use tierlens_volume::table::{Device, Node};

#[test]
fn a_line_is_foreign_or_survives_being_spelled_again() {
    let blocks = ["8:0", "8:16", "253:0"].map(|number| Block::parse(number).unwrap());
    let devices = Tier::BOTH.map(Device::Member).into_iter().chain([Device::Node(Node::Buffer)]);
    let devices = Devices {
        extent: Bytes::mib(1),
        second: None,
        known: devices.zip(blocks).collect(),
        block: Bytes(512),
        buffer: Bytes::mib(8),
    };
    let lines = [
        "linear 8:16 2048",
        "mirror core 1 2048 2 8:0 4096 8:16 2048 1 handle_errors",
        "switch 1 1073741824 0 8:0 2048",
        "writecache s 8:16 253:0 512 5 high_watermark 90 max_age 4000 metadata_only",
    ];
    Mutation::of(lines).run(move |line| {
        let text = String::from_utf8_lossy(line);
        let (target, parameters) = text.split_once(' ').unwrap_or((&text, ""));
        let spec =
            Spec { len: Sectors(2048), target: target.into(), parameters: parameters.into() };
        let line = devices.parse(&spec);
        devices.spell(&line).inspect(|again| assert_eq!(devices.parse(again), line)).is_some()
    });
}

#[test]
fn a_mirrors_status() {
    let lines = ["2 8:0 8:16 3/4 1 AA 1 core", "2 253:1 253:2 1/1 1 AD 1 core"];
    Mutation::of(lines).run(|line| mirror_status(&String::from_utf8_lossy(line)).is_some());
}

#[test]
fn a_buffers_status() {
    let lines = ["0 500 480 0 12 3 25 1 4 0 20 0 2 0", "-5 500 0 0"];
    Mutation::of(lines)
        .run(|line| buffer_status(&String::from_utf8_lossy(line), Bytes(512)).is_some());
}
