#!/bin/bash
# Records random reads, 80% of them in a tenth of a sparse loop device of 64 GiB:  record.sh FILE REQUESTS
set -euo pipefail
disk=$(mktemp -p /dev/shm)
truncate -s 64G "$disk"
loop=$(losetup --find --show --read-only "$disk")
trap 'losetup -d "$loop"; rm "$disk"' EXIT
tierlens record --device "$loop" -o "$1" -- fio --name=load --filename="$loop" --readonly --ioengine=libaio \
  --direct=1 --bs=4k --iodepth=32 --rw=randread --norandommap --random_distribution=zoned:80/10:20/90 \
  --io_size=$(($2 * 4096)) >/dev/null 2>&1
chmod 644 "$1"
