#!/bin/bash
# Has the binary under test make a volume whose write buffer is dirty. See ../README.md.
set -euo pipefail
out=$TIERLENS_OUT
mkdir -p /run/work
cd /run/work

truncate -s 7M fast
truncate -s 12M slow
fast=$(losetup --find --show fast) slow=$(losetup --find --show slow)
tierlens volume adopt vol --fast "$fast" --slow "$slow" --extent-size 64KiB --write-buffer 1MiB
tierlens volume move vol --offset 5MiB --length 128KiB --to fast
# Each of these blocks of 4 KiB holds its own number.
for block in $(seq 0 61 3071); do
    printf '%4095d\n' "$block" |
        dd of=/dev/mapper/vol bs=4096 seek="$block" iflag=fullblock oflag=direct conv=fsync status=none
done
dd if=/dev/mapper/vol bs=1M iflag=direct status=none | cksum >"$out/checksum.txt"
tierlens volume backup vol -o backup
zstd -q backup -o "$out/backup.zst"
tar --sparse --zstd --owner=0 --group=0 -cf "$out/members.tar.zst" fast slow
chmod -R u=rwX,go=rX "$out"
