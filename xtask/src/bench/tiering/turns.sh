#!/bin/bash
# Contenders take turns in one guest, since a boot lasts about as long as a short run:
#   turns.sh CHECKOUT WORKLOAD CONTENDER/ROUND:SECONDS...
# After each turn it prints `ended`, and waits until the host has erased the disks.
set -euo pipefail
export INPUT=$TIERLENS_OUT/input
for turn in "${@:3}"; do
  folder=$TIERLENS_OUT/${turn%:*}
  TIERLENS_OUT=$folder SECONDS_TO_RUN=${turn#*:} bash "${0%/*}/run.sh" "$1" "${turn%/*}" "$2"
  echo ended
  until [ -e "$folder/finished" ]; do
    [ ! -e "$folder/refused" ]
    sleep 0.2
  done
  blockdev --flushbufs /dev/vda /dev/vdb
done
