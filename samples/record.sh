#!/bin/bash
# Records mixed.trace: two minutes of a database, its log, a passing job and a backup, played by fio.
#   cargo xtask guest --script samples/record.sh --output target/sample
set -euo pipefail
dmsetup create data --table "0 $((4 << 21)) zero"
dmsetup mknodes data

tierlens record --device /dev/mapper/data -o "$TIERLENS_OUT/mixed.trace" -- \
  fio --filename=/dev/mapper/data --direct=1 --norandommap --time_based --runtime=120 --output=/dev/null \
  --name=index --offset=256M --size=24M --rw=randrw --rwmixread=75 --bs=4k --rate_iops=90,30 \
  --name=table --offset=1G --size=160M --rw=randread --bs=16k --rate_iops=70 \
  --random_distribution=zoned:15/35:70/15:15/50 \
  --name=job --offset=2G --size=16M --rw=randread --bs=8k --rate_iops=80 --startdelay=60 --runtime=45 \
  --name=log --offset=2560M --size=64M --rw=write --bs=32k --rate_iops=15 \
  --name=backup --offset=3G --size=200M --rw=read --bs=256k --rate_iops=25 --startdelay=20 --runtime=30
dmsetup remove data
