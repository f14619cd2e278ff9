# Example Prometheus alerts for agents that are scraped under the job name "tierlens".
groups:
  - name: tierlens
    rules:
      - alert: TierlensAgentDown
        expr: up{job="tierlens"} == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The agent at {{ $labels.instance }} is down. I/O goes on, but nothing moves."
      - alert: TierlensMemberDown
        expr: tierlens_member_up == 0
        labels: { severity: critical }
        annotations:
          summary: "The {{ $labels.tier }} disk of {{ $labels.volume }} is gone or fails requests. See `tierlens status`."
      - alert: TierlensMemberErrors
        expr: increase(tierlens_member_failed_requests_total[1h]) > 0
        labels: { severity: critical }
        annotations:
          summary: "The {{ $labels.tier }} disk of {{ $labels.volume }} failed requests in the last hour. See dmesg."
      - alert: TierlensWriteBufferFailed
        expr: tierlens_write_buffer_state{state="failed"} == 1
        labels: { severity: critical }
        annotations:
          summary: "The write buffer of {{ $labels.volume }} has failed, and with it all I/O to the HDD. See `tierlens status`."
      - alert: TierlensSecondWriter
        expr: tierlens_second_writer == 1
        labels: { severity: critical }
        annotations:
          summary: "Another host has activated {{ $labels.volume }} too. Deactivate it on every host."
      - alert: TierlensDiskErrors
        expr: increase(tierlens_moves_total{result="failed"}[1h]) > 0
        labels: { severity: critical }
        annotations:
          summary: "Moves of {{ $labels.volume }} fail. Check both disks."
      - alert: TierlensHalted
        expr: tierlens_halted == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Nothing on {{ $labels.volume }} can move. `tierlens status` says why."
      - alert: TierlensBadSlots
        expr: tierlens_bad_slots > 0
        for: 1h
        labels: { severity: critical }
        annotations:
          summary: "The {{ $labels.tier }} disk of {{ $labels.volume }} has places that keep failing."
      - alert: TierlensFastShareLow
        expr: |
          sum by (instance, volume) (rate(tierlens_requests_total{tier="slow"}[6h])) > 50
          and
          sum by (instance, volume) (rate(tierlens_requests_total{tier="fast"}[6h]))
            / sum by (instance, volume) (rate(tierlens_requests_total[6h])) < 0.5
        for: 6h
        labels: { severity: info }
        annotations:
          summary: "Extents on the SSD serve under half the I/O of {{ $labels.volume }}. See `tierlens report`."
      - alert: TierlensEventsLost
        expr: increase(tierlens_lost_events_total[1h]) > 0
        labels: { severity: info }
        annotations:
          summary: "The agent of {{ $labels.volume }} misses requests, so its heat is approximate."
      - alert: TierlensTableFull
        expr: tierlens_table_lines > 0.95 * tierlens_table_line_budget
        for: 1d
        labels: { severity: info }
        annotations:
          summary: "The LVM volume {{ $labels.volume }} has used its budget of segments, so part of the SSD may lie idle."
