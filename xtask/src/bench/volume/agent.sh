#!/bin/bash
# The agent's memory and time on a volume of a million extents, in the guest:  agent.sh ROUNDS SECONDS
set -euo pipefail
tierlens volume create big --fast /dev/vda --slow /dev/vdb --extent-size 64KiB >/dev/null
TIERLENS_LOG=warn tierlens run big --cycle 10s --state-dir /run/state >/dev/null &
agent=$!
until [ -e /run/tierlens/big.sock ]; do kill -0 $agent; sleep 0.2; done
fio=(fio --name=load --filename=/dev/mapper/big --ioengine=libaio --direct=1 --bs=4k --gtod_reduce=1 --output=/run/fio)
memory() { awk -v name="$1" -v field="$2:" '$1 == field { print "sample", name, $2 / 1024 }' /proc/$agent/status; }
# In nanoseconds, over all threads.
worked() { awk '{ sum += $1 } END { printf "%.0f\n", sum }' /proc/$agent/task/*/schedstat; }

# A read in every extent, so that the agent has heat for each.
"${fio[@]}" --rw=read:60k --iodepth=64 --iodepth_batch=32 --io_size=$(($(blockdev --getsize64 /dev/mapper/big) / 16))
"${fio[@]}" --rw=randread --norandommap --iodepth=8 --rate_iops=1000 --time_based --runtime=1d &
load=$!
sleep 20
before=$(worked)
sleep "$2"
echo "sample cpu $(($(worked) - before))"
kill $load
tierlens status big --json | awk '/"(hot|warm|cold)": [0-9]/ { sum += $2 } END { print "sample extents", sum }'
memory peak VmHWM
kill $agent
wait $agent

# The same work here and on the host tells how much the emulator slows a program.
cp "$TIERLENS_OUT/trace" /run
for ((round = 0; round < $1; round++)); do
  tierlens time-stages /run/trace --json | awk '/"attributes_seconds"/ { print "sample stages", $2 + 0 }'
done
