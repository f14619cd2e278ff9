#!/bin/bash
# One contender under one workload, on erased disks:  run.sh CHECKOUT CONTENDER WORKLOAD
# It leaves these in $TIERLENS_OUT:
#   requests, before   a line for each request of the load, and of its first phase if it has two
#   disks              the kernel's counters for the device and both disks, each second
#   status.json        what tierlens says at the end, and in watched.json every $WATCH seconds
set -euo pipefail
jobs=$1/tests/fio contender=$2 workload=$3
fast=/dev/vda slow=/dev/vdb
mib=2048 # sectors
# Each contender's metadata comes out of the same fast disk.
fast_sectors=$(($(blockdev --getsz $fast) - 2 * mib))
# The loads keep to a size that every contender offers.
size=$(($(blockdev --getsz $slow) - 48 * mib))

map() { dmsetup create "$1" --table "0 $2 ${*:3}"; }

start_tierlens() {
  tierlens volume "$1" bench --fast $fast --slow $slow "${@:2}"
  tierlens run bench --state-dir /run/state >/run/agent.txt 2>&1 &
  agent=$!
  until [ -e /run/tierlens/bench.sock ]; do
    kill -0 $agent || { cat /run/agent.txt; exit 1; }
    sleep 0.2
  done
}

set_up() {
  export DEVICE=/dev/mapper/bench
  case $contender in
  slow-only) map bench $size linear $slow 0 ;;
  by-hand)
    # The whole fast disk, starting where the hot range of zoned.fio does.
    local hot=$((size * 40 / 100 / 8 * 8))
    dmsetup create bench <<<"0 $hot linear $slow 0
$hot $fast_sectors linear $fast 0
$((hot + fast_sectors)) $((size - hot - fast_sectors)) linear $slow $((hot + fast_sectors))"
    ;;
  dm-cache | dm-cache-through)
    local mode=writeback
    [ "$contender" = dm-cache ] || mode=writethrough
    map metadata $((2 * mib)) linear $fast 0
    map blocks $fast_sectors linear $fast $((2 * mib))
    map bench $size cache /dev/mapper/{metadata,blocks} $slow 128 2 metadata2 $mode smq 0
    ;;
  bcache)
    modprobe bcache
    make-bcache --writeback --bucket 128k -C $fast -B $slow
    echo $fast >/sys/fs/bcache/register
    echo $slow >/sys/fs/bcache/register
    DEVICE=/dev/bcache0
    until [ -e $DEVICE ]; do sleep 0.1; done
    # The most dirty data that it allows, and no bypass when the emulator makes the SSD look slow.
    echo 40 >/sys/block/bcache0/bcache/writeback_percent
    echo 0 | tee /sys/fs/bcache/*/congested_{read,write}_threshold_us
    ;;
  # Its block becomes the device's sector, so a larger one would refuse requests that the disks take.
  dm-writecache) map bench $size writecache s $slow $fast "$(blockdev --getss $slow)" 0 ;;
  adopted) start_tierlens adopt ;;
  created) start_tierlens create ;;
  write-through) start_tierlens adopt --mode write-through ;;
  esac
  if [ "$workload" = sqlite ]; then
    mkfs.ext4 -q -b 4096 -N 64 -E nodiscard,lazy_itable_init=0,lazy_journal_init $DEVICE $((size / 8))
    mount -m $DEVICE /run/mnt
    dd if="$INPUT" of=/run/mnt/shop.db bs=8M oflag=direct conv=fsync
  fi
}

# Dirty data stays on the SSD, since the disks are about to be erased.
take_down() {
  [ "$workload" != sqlite ] || umount /run/mnt
  case $contender in
  adopted | created)
    tierlens volume deactivate bench
    rm -rf /run/state
    ;;
  bcache)
    echo 1 | tee /sys/fs/bcache/*/stop
    while [ -e /sys/block/vda/bcache ] || [ -e /sys/block/vdb/bcache ]; do sleep 0.2; done
    ;;
  write-through)
    tierlens volume detach bench
    rm -rf /run/state
    ;;
  dm-cache*) dmsetup remove --retry bench metadata blocks ;;
  *) dmsetup remove --retry bench ;;
  esac
}

# load JOB LOG...: keeps the request logs of the job's first sections under the given names.
load() {
  (cd "$jobs" && fio --size=$((size * 512)) --write_lat_log=/run/fio --disable_clat=1 --disable_slat=1 \
    --output=/run/fio.txt "$1.fio")
  for ((n = 2; n <= $#; n++)); do mv /run/fio_lat.$((n - 1)).log "/run/${!n}"; done
}

# Transactions for as long as the run lasts. With little page cache, its reads reach the device.
shop() {
  sqlite3 /run/mnt/shop.db 'SELECT max(id) FROM orders' >/dev/null # keeps the program's own pages out of the limit
  echo +memory >/sys/fs/cgroup/cgroup.subtree_control
  mkdir -p /sys/fs/cgroup/shop
  echo 16M >/sys/fs/cgroup/shop/memory.max
  { awk -v rows="$ROWS" -f "$jobs/shop.awk" || true; } | {
    echo $BASHPID >/sys/fs/cgroup/shop/cgroup.procs
    timeout "$SECONDS_TO_RUN" sqlite3 -bail /run/mnt/shop.db || [ $? = 124 ]
  } | cat >/run/requests
}

# replay OPTION...: the requests of the input, with no pauses.
replay() {
  fio --name=replay --read_iolog=/run/input --replay_redirect=$DEVICE --replay_no_stall=1 --ioengine=libaio \
    --direct=1 --iodepth=8 --write_lat_log=/run/fio --output=/run/fio.txt "$@"
  mv /run/fio_lat.1.log /run/requests
}

# One line of `disks`. It starts no program, which would take the emulated CPU from the load.
count() {
  local now all ssd hdd
  read -r now _ </proc/uptime
  read -ra all <"$counters"
  read -ra ssd </sys/block/vda/stat
  read -ra hdd </sys/block/vdb/stat
  echo "$now ${all[0]} ${all[4]}" \
    "$((ssd[0] + ssd[1])) $((ssd[4] + ssd[5])) $((ssd[2] / 2)) $((ssd[6] / 2))" \
    "$((hdd[0] + hdd[1])) $((hdd[4] + hdd[5])) $((hdd[2] / 2)) $((hdd[6] / 2)) ${hdd[15]}"
}

# every SECONDS COMMAND...
every() {
  while "${@:2}"; do read -rt "$1" <>/run/silence || true; done
}

keep_logs() {
  for log in setup.txt fio.txt agent.txt watched.json requests before disks; do
    [ ! -e /run/$log ] || { cp /run/$log "$TIERLENS_OUT" && rm /run/$log; }
  done
}

trap keep_logs EXIT
[ -p /run/silence ] || mkfifo /run/silence
set_up >/run/setup.txt 2>&1
counters=/sys/dev/block/$(stat -Lc %Hr:%Lr $DEVICE)/stat
[[ $workload != replay && $workload != sparse ]] || cp "$INPUT" /run/input

echo seconds reads writes {ssd,hdd}_{reads,writes,kib_read,kib_written} hdd_flushes >/run/disks
every 1 count >>/run/disks &
watchers=($!)
if [[ -n ${agent-} && -n ${WATCH-} ]]; then
  every "$WATCH" tierlens status bench --json >/run/watched.json &
  watchers+=($!)
fi

case $workload in
shift) load shift before requests ;;
sqlite) shop ;;
replay) replay ;;
sparse) replay --runtime="$SECONDS_TO_RUN" ;;
*) load "$workload" requests ;;
esac
kill "${watchers[@]}"
count >>/run/disks

dmsetup status | awk '$4 != "linear"' >"$TIERLENS_OUT/tables.txt"
if [ -n "${agent-}" ]; then
  tierlens status bench --json >"$TIERLENS_OUT/status.json"
  kill "$agent"
  wait "$agent"
fi
take_down >>/run/setup.txt 2>&1
