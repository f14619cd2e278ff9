#!/bin/bash
# Measures a mounted logical volume before and after `tierlens run --lvm`. Runs in the guest.
set -euo pipefail
export LVM_SYSTEM_DIR=/run/lvm-settings DEVICE=/run/mnt/data
mkdir $LVM_SYSTEM_DIR /run/mnt
echo 'activation { udev_sync = 0 udev_rules = 0 monitoring = 0 }' >$LVM_SYSTEM_DIR/lvm.conf
job=$1/tests/fio/verified.fio
measure() { SECONDS_TO_RUN=$2 fio "$job" --output-format=json --output="$TIERLENS_OUT/$1.json"; }

{
  vgcreate vg /dev/vdb /dev/vda
  lvcreate -n data -L 2000M vg /dev/vdb
  mkfs.ext4 -m 0 -N 64 -E nodiscard,lazy_itable_init=0 /dev/vg/data
  mount /dev/vg/data /run/mnt
  # Blocks that were never written would be read without any I/O.
  dd if=/dev/zero of=$DEVICE bs=16M count=112 oflag=direct
} >/run/setup.log 2>&1 || { cat /run/setup.log; exit 1; }

measure slow 15
tierlens run --lvm vg/data --fast /dev/vda --cycle 3s --state-dir /run/state >/run/status &
agent=$!
measure moving 75
measure tiered 15
kill $agent
wait $agent
cat /run/status
vgck vg
