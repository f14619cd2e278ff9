#!/bin/bash
# What a volume with many scattered extents on its SSD costs, in the guest:
#   measure.sh EXTENTS EXTENT_BYTES FIRST STRIDE ROUNDS SECONDS
# The disks hold the volume `big`, and $TIERLENS_OUT/scattered is a backup with those extents.
set -euo pipefail
count=$1 extent=$2 first=$3 stride=$4 rounds=$5 seconds=$6
fio=(fio --name=load --filename=/dev/mapper/big --direct=1 --bs=4k --norandommap --output-format=terse --output=/run/fio)
quietly() { "$@" &>/run/log || { cat /run/log; exit 1; }; }
longest() { awk -F';' -v name="$1" 'NF > 80 { print "sample", name, ($39 > $80 ? $39 : $80) / 1000 }' /run/fio; }
number() { tierlens status big --json | awk -v key="\"$1\":" '$1 == key { printf "%.0f\n", $2; exit }'; }
milliseconds() { echo $((${EPOCHREALTIME/./} / 1000)); }
free_mib() {
  echo 3 >/proc/sys/vm/drop_caches
  awk '$1 == "MemFree:" { print int($2 / 1024) }' /proc/meminfo
}

# The figures come minutes apart, so each is also shown as it comes.
exec > >(sed -u 's/^sample \(.*\)/&\n\1/')
quietly tierlens volume restore big "$TIERLENS_OUT/scattered" --force
modprobe -a dm-switch dm-writecache
free=$(free_mib) start=$(milliseconds)
quietly tierlens volume activate big
echo "sample activate $(($(milliseconds) - start))"
echo "sample kernel $((free - $(free_mib)))"

start=$(milliseconds)
TIERLENS_LOG=warn tierlens run big --state-dir /run/state >/dev/null &
agent=$!
until [ -e /run/tierlens/big.sock ]; do kill -0 $agent; sleep 0.2; done
echo "sample lines $(number table_lines)"
echo "sample start $(($(milliseconds) - start))"
# In microseconds, over all threads.
worked() { awk '{ sum += $1 } END { printf "%.0f\n", sum / 1000 }' /proc/$agent/task/*/schedstat; }

# A read in every extent on the SSD, so that the agent has heat for each.
residents=(--offset=$((first * extent)) --size=$((count * stride * extent))
  "--rw=read:$((stride * extent - 4096))" --ioengine=libaio)
ssd_reads() { awk '{ print $1 + $2 }' /sys/block/vda/stat; }
before=$(ssd_reads)
"${fio[@]}" "${residents[@]}" --iodepth=64 --iodepth_batch=32 --io_size=$((count * 4096)) --runtime="$seconds" --gtod_reduce=1
echo "sample residents $(($(ssd_reads) - before))"

before=$(worked) start=$(milliseconds)
"${fio[@]}" "${residents[@]}" --iodepth=8 --rate_iops=1000 --time_based --runtime=20
echo "sample cpu $((($(worked) - before) / ($(milliseconds) - start)))"
longest still

# 64 hot extents, as far apart as can be, so that each batch of the agent spans many tables.
before=$(number completed) apart=$((count / 64))
gap=$((apart * stride * extent))
"${fio[@]}" --offset=$(((first + 1) * extent)) --size=$((64 * gap)) --rw=read:$((gap - 4096)) \
  --ioengine=libaio --iodepth=8 --rate_iops=1000 --time_based --runtime=1d >/dev/null &
load=$! start=$(milliseconds)
while (($(number completed) - before < 64 && $(milliseconds) - start < 300000)); do sleep 2; done
echo "sample promoting $(($(milliseconds) - start))"
kill $load
wait $load || true
echo "sample moves $(($(number completed) - before))"
longest scattered
echo "sample pause $(number longest_pause_ns)"

# One request at a time, to 16 extents that move meanwhile.
for ((round = 1; round <= rounds; round++)); do
  offset=$(((first + round * stride + 2) * extent)) length=$((16 * extent))
  "${fio[@]}" --offset=$offset --size=$length --rw=randrw --thinktime=1ms --time_based --runtime=1d >/dev/null &
  load=$!
  until grep -qs '^read_bytes: [1-9]' "/proc/$(pgrep -P $load | head -1)/io"; do kill -0 $load; sleep 0.1; done
  quietly tierlens volume move big --offset $offset --length $length --to fast
  kill $load
  wait $load || true
  longest moving
done

awk '$1 == "VmHWM:" { print "sample peak", $2 / 1024 }' /proc/$agent/status
kill $agent
wait $agent
exec >&-
wait
