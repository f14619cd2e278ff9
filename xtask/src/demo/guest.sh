#!/bin/bash
# The demo's part in the guest. Lines that start with '{' are the volume's status.
set -euo pipefail
export DEVICE=/dev/mapper/demo
fio=(fio "$1/tests/fio/verified.fio" --output-format=json)

echo 'First, 10 s of the load on the slow disk alone.'
DEVICE=/dev/vdb SECONDS_TO_RUN=10 "${fio[@]}" --output="$TIERLENS_OUT/slow.json"

echo
echo '$ tierlens volume adopt demo --fast /dev/vda --slow /dev/vdb'
tierlens volume adopt demo --fast /dev/vda --slow /dev/vdb

echo
echo '$ tierlens run demo'
tierlens run demo --state-dir /run/state >/run/agent.log 2>&1 &
agent=$!
until tierlens status demo | grep '^agent *process' >/dev/null; do
  kill -0 $agent || { cat /run/agent.log; exit 1; }
  sleep 0.2
done

echo "\$ tierlens record --device $DEVICE -o demo.trace -- fio verified.fio"
# The files are recorded before the device's trace ends, so that the two leave no gap between them.
loads() {
  "${@:2}"
  touch /run/fio.done
  mkfs.ext4 -qF -b 4096 -E nodiscard,lazy_journal_init $DEVICE 128M
  mount -o noinit_itable -m $DEVICE /run/srv
  tierlens record --path /run/srv -o /run/files.trace -- bash "$1/xtask/src/demo/files.sh" "$1" /run/srv
  umount /run/srv
}
export -f loads
tierlens record --device $DEVICE -o /run/demo.trace -- bash -ec 'loads "$@"' - "$1" \
  "${fio[@]}" --output="$TIERLENS_OUT/tiered.json" \
  --write_lat_log=/run/tiered --disable_clat=1 --disable_slat=1 >/run/record.log 2>&1 &
load=$!
while sleep 3; kill -0 $load 2>/dev/null && [ ! -e /run/fio.done ]; do
  tierlens status demo --json | tr -d '\n'
  echo
done
echo
echo 'Now ext4 goes on the volume, for tar, sqlite3 and a few other programs to work in.'
echo '$ tierlens record --path /run/srv -o files.trace -- files.sh'
wait $load || { cat /run/record.log; exit 1; }
install -m 644 /run/demo.trace /run/files.trace "$TIERLENS_OUT"
install -m 644 /run/tiered_lat.1.log "$TIERLENS_OUT/requests.log"

echo
echo '$ tierlens status demo'
tierlens status demo
kill $agent
wait $agent
tierlens volume deactivate demo >/dev/null
