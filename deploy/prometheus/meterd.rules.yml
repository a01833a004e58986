# docs/operators.md says what to do for each alert. No rule assumes an interval: meters have any from seconds to days.
groups:
  - name: meterd-buses
    rules:
      - alert: MeterdLineDown
        expr: meterd_line_up == 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "The port of {{ $labels.bus }} cannot be opened"

      # The gauge holds the result of the meter's last poll, however long ago that was.
      - alert: MeterdMeterSilent
        expr: meterd_meter_up == 0 unless on (job, instance, bus) meterd_line_up == 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.meter }} on {{ $labels.bus }} does not answer"

      # Such a meter counts as up, yet gives no reading.
      - alert: MeterdMeterRefuses
        expr: |
          sum without (outcome) (increase(meterd_attempts_total{outcome="refused"}[3h])) > 0
          and sum without (result) (increase(meterd_polls_total{result="failed"}[3h])) > 0
        labels: { severity: warning }
        annotations:
          summary: "A meter on {{ $labels.bus }} ({{ $labels.protocol }}) refuses to be read"

      # A few errors say nothing about a bus that is seldom polled.
      - alert: MeterdErrorRate
        expr: |
          (sum without (protocol, outcome) (increase(meterd_attempts_total{outcome!~"ok|port_error"}[3h])) >= 10)
          / sum without (protocol, outcome) (increase(meterd_attempts_total{outcome!="port_error"}[3h])) > 0.2
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Over a fifth of the attempts on {{ $labels.bus }} fail"

      - alert: MeterdDecodeFailures
        expr: increase(meterd_decode_failures_total[3h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A reply on {{ $labels.bus }} ({{ $labels.protocol }}) cannot be decoded: {{ $labels.reason }}"

      # Two or more: a single one may come of a passing fault, and increase() makes a little over 1 of it.
      - alert: MeterdRoundOverrun
        expr: increase(meterd_round_overruns_total[6h]) > 1.5
        labels: { severity: warning }
        annotations:
          summary: "Rounds on {{ $labels.bus }} take longer than their interval"

      # The kinds that are left out have alerts of their own.
      - alert: MeterdFinding
        expr: |
          meterd_findings{kind!~"database_fault|port_down|gateway_away|bus_silent|meter_silent|meter_unreadable",
                          kind!~"wal_blocked|postgres_fault|mqtt_fault|backlog_growing|host_clock_behind|round_too_long"} > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} × {{ $labels.kind }}; meterd status says where, and what to try"

  - name: meterd-store
    rules:
      - alert: MeterdDown
        expr: up{job="meterd"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "meterd cannot be reached"

      # It waits for longer than the longest commit_interval.
      - alert: MeterdDatabaseUnwritable
        expr: meterd_store_queued_readings > 0 and increase(meterd_readings_stored_total[5m]) == 0
        for: 6m
        labels: { severity: critical }
        annotations:
          summary: "Readings wait in memory, where a power cut would lose them"

      - alert: MeterdReadingsDropped
        expr: increase(meterd_readings_dropped_total[1h]) > 0
        labels: { severity: critical }
        annotations:
          summary: "Readings have been lost, because the queue in memory was full"

      # Between a slow site's rounds the backlog stands still, and only the errors show that it is stuck.
      - alert: MeterdBacklogGrowing
        expr: |
          min_over_time(meterd_store_backlog_readings[15m]) > max_over_time(meterd_store_backlog_readings[15m] offset 30m)
          or (meterd_store_backlog_readings > 0 and increase(meterd_store_errors_total[10m]) > 0)
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Readings are not reaching their final database"

      - alert: MeterdRowsRejected
        expr: meterd_store_rejected_rows > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Postgres rejects rows"

      - alert: MeterdSiteConflict
        expr: meterd_site_conflict == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Another concentrator delivers under the same site name"

      - alert: MeterdWalBlocked
        expr: meterd_store_wal_blocked == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "An unfinished query keeps the database's log growing"

      - alert: MeterdMqttDown
        expr: meterd_mqtt_up == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Readings are not reaching the MQTT broker"

      - alert: MeterdDiskLow
        expr: meterd_store_free_bytes < 200e6
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "The database's disk has under 200 MB free"

      # It must hold for longer than the window, or one large file would look like a trend.
      - alert: MeterdDiskFilling
        expr: predict_linear(meterd_store_free_bytes[6h], 14 * 86400) < 0
        for: 12h
        labels: { severity: warning }
        annotations:
          summary: "The database's disk will be full within two weeks"

      - alert: MeterdClockUnsure
        expr: meterd_clock_unsure == 1
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "The clock is behind, so new readings are left out of consumption"
