# promtool test rules meterd.rules.test.yml
rule_files: [meterd.rules.yml]
evaluation_interval: 1m

tests:
  - name: a port stays down, and another is only replugged
    interval: 1m
    input_series:
      - { series: 'meterd_line_up{bus="lost"}', values: 1x4 0x30 }
      - { series: 'meterd_line_up{bus="replugged"}', values: 1x9 0x7 1x20 }
    alert_rule_test:
      - { eval_time: 14m, alertname: MeterdLineDown, exp_alerts: [] }
      - eval_time: 16m
        alertname: MeterdLineDown
        exp_alerts:
          - exp_labels: { severity: critical, bus: lost }
            exp_annotations: { summary: "The port of lost cannot be opened" }

  - name: a meter is silent; not one that is read weekly, missed a poll, or is behind a lost port
    interval: 1m
    input_series:
      - { series: 'meterd_line_up{instance="a", bus="b"}', values: 1x1600 }
      - { series: 'meterd_line_up{instance="z", bus="b"}', values: 0x1600 }
      - { series: 'meterd_meter_up{instance="a", bus="b", meter="dead"}', values: 0x1600 }
      - { series: 'meterd_meter_up{instance="a", bus="b", meter="weekly"}', values: 1x1600 }
      - { series: 'meterd_meter_last_success_timestamp_seconds{instance="a", bus="b", meter="weekly"}', values: 60x1600 }
      - { series: 'meterd_meter_up{instance="a", bus="b", meter="missed"}', values: 1x50 0x15 1x1600 }
      - { series: 'meterd_meter_up{instance="z", bus="b", meter="cut-off"}', values: 0x1600 }
    alert_rule_test:
      - { eval_time: 59m, alertname: MeterdMeterSilent, exp_alerts: [] }
      - eval_time: 61m
        alertname: MeterdMeterSilent
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, bus: b, meter: dead }
            exp_annotations: { summary: "dead on b does not answer" }
      - eval_time: 26h
        alertname: MeterdMeterSilent
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, bus: b, meter: dead }
            exp_annotations: { summary: "dead on b does not answer" }

  - name: a meter refuses; one that is busy and then answers does not count
    interval: 1m
    input_series:
      - { series: 'meterd_attempts_total{bus="b", protocol="mbus", outcome="refused"}', values: 0x9 1x300 }
      - { series: 'meterd_polls_total{bus="b", protocol="mbus", result="failed"}', values: 0x9 1x300 }
      - { series: 'meterd_attempts_total{bus="busy", protocol="mbus", outcome="refused"}', values: 0+1x300 }
      - { series: 'meterd_polls_total{bus="busy", protocol="mbus", result="failed"}', values: 0x300 }
    alert_rule_test:
      - eval_time: 11m
        alertname: MeterdMeterRefuses
        exp_alerts:
          - exp_labels: { severity: warning, bus: b, protocol: mbus }
            exp_annotations: { summary: "A meter on b (mbus) refuses to be read" }
      - { eval_time: 4h, alertname: MeterdMeterRefuses, exp_alerts: [] }

  - name: a bus is noisy; not one with a few errors, few attempts, or a lost port
    interval: 1m
    input_series:
      - { series: 'meterd_attempts_total{bus="noisy", protocol="mbus", outcome="ok"}', values: 0+7x90 }
      - { series: 'meterd_attempts_total{bus="noisy", protocol="mbus", outcome="checksum"}', values: 0+2x90 }
      - { series: 'meterd_attempts_total{bus="noisy", protocol="cjt188", outcome="timeout"}', values: 0+1x90 }
      - { series: 'meterd_attempts_total{bus="fair", protocol="mbus", outcome="ok"}', values: 0+9x90 }
      - { series: 'meterd_attempts_total{bus="fair", protocol="mbus", outcome="checksum"}', values: 0+1x90 }
      - { series: 'meterd_attempts_total{bus="daily", protocol="mbus", outcome="ok"}', values: 0x9 1x80 }
      - { series: 'meterd_attempts_total{bus="daily", protocol="mbus", outcome="timeout"}', values: 0x9 3x80 }
      - { series: 'meterd_attempts_total{bus="lost", protocol="mbus", outcome="port_error"}', values: 0+5x90 }
    alert_rule_test:
      - { eval_time: 30m, alertname: MeterdErrorRate, exp_alerts: [] }
      - eval_time: 1h
        alertname: MeterdErrorRate
        exp_alerts:
          - exp_labels: { severity: warning, bus: noisy }
            exp_annotations: { summary: "Over a fifth of the attempts on noisy fail" }

  - name: one reply cannot be decoded
    interval: 1m
    input_series:
      - { series: 'meterd_decode_failures_total{bus="b", protocol="mbus", reason="encrypted"}', values: 0x9 1x300 }
    alert_rule_test:
      - { eval_time: 9m, alertname: MeterdDecodeFailures, exp_alerts: [] }
      - eval_time: 11m
        alertname: MeterdDecodeFailures
        exp_alerts:
          - exp_labels: { severity: warning, bus: b, protocol: mbus, reason: encrypted }
            exp_annotations: { summary: "A reply on b (mbus) cannot be decoded: encrypted" }
      - { eval_time: 4h, alertname: MeterdDecodeFailures, exp_alerts: [] }

  - name: rounds overrun more than once
    interval: 1m
    input_series:
      - { series: 'meterd_round_overruns_total{bus="full"}', values: 0x19 1x19 2x500 }
      - { series: 'meterd_round_overruns_total{bus="once"}', values: 0x19 1x500 }
    alert_rule_test:
      - { eval_time: 30m, alertname: MeterdRoundOverrun, exp_alerts: [] }
      - eval_time: 45m
        alertname: MeterdRoundOverrun
        exp_alerts:
          - exp_labels: { severity: warning, bus: full }
            exp_annotations: { summary: "Rounds on full take longer than their interval" }
      - { eval_time: 8h, alertname: MeterdRoundOverrun, exp_alerts: [] }

  - name: the daemon is down for longer than a restart
    interval: 1m
    input_series:
      - { series: 'up{job="meterd", instance="down"}', values: 0x20 }
      - { series: 'up{job="meterd", instance="restarted"}', values: 1x3 0x2 1x20 }
      - { series: 'up{job="other"}', values: 0x20 }
    alert_rule_test:
      - { eval_time: 4m, alertname: MeterdDown, exp_alerts: [] }
      - eval_time: 6m
        alertname: MeterdDown
        exp_alerts:
          - exp_labels: { severity: critical, job: meterd, instance: down }
            exp_annotations: { summary: "meterd cannot be reached" }

  - name: the queue is not written; a busy one is never empty either
    interval: 1m
    input_series:
      - { series: 'meterd_store_queued_readings{instance="locked"}', values: 0x9 3x20 0x9 }
      - { series: 'meterd_readings_stored_total{instance="locked"}', values: 50x30 53x9 }
      - { series: 'meterd_store_queued_readings{instance="busy"}', values: 3x40 }
      - { series: 'meterd_readings_stored_total{instance="busy"}', values: 0+100x40 }
    alert_rule_test:
      - { eval_time: 14m, alertname: MeterdDatabaseUnwritable, exp_alerts: [] }
      - eval_time: 16m
        alertname: MeterdDatabaseUnwritable
        exp_alerts:
          - exp_labels: { severity: critical, instance: locked }
            exp_annotations: { summary: "Readings wait in memory, where a power cut would lose them" }
      - { eval_time: 32m, alertname: MeterdDatabaseUnwritable, exp_alerts: [] }

  - name: a reader blocks the log for longer than a backup takes
    interval: 1m
    input_series:
      - { series: 'meterd_store_wal_blocked', values: 0x9 1x40 0x9 }
    alert_rule_test:
      - { eval_time: 30m, alertname: MeterdWalBlocked, exp_alerts: [] }
      - eval_time: 45m
        alertname: MeterdWalBlocked
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "An unfinished query keeps the database's log growing" }
      - { eval_time: 55m, alertname: MeterdWalBlocked, exp_alerts: [] }

  - name: the broker restarts, and later stays away
    interval: 1m
    input_series:
      - { series: 'meterd_mqtt_up', values: 1x4 0x4 1x9 0x29 1x9 }
    alert_rule_test:
      - { eval_time: 9m, alertname: MeterdMqttDown, exp_alerts: [] }
      - eval_time: 40m
        alertname: MeterdMqttDown
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Readings are not reaching the MQTT broker" }
      - { eval_time: 55m, alertname: MeterdMqttDown, exp_alerts: [] }

  - name: a reading is dropped
    interval: 1m
    input_series:
      - { series: 'meterd_readings_dropped_total', values: 0x9 1x90 }
    alert_rule_test:
      - { eval_time: 9m, alertname: MeterdReadingsDropped, exp_alerts: [] }
      - eval_time: 11m
        alertname: MeterdReadingsDropped
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "Readings have been lost, because the queue in memory was full" }
      - { eval_time: 80m, alertname: MeterdReadingsDropped, exp_alerts: [] }

  - name: a backlog grows or is stuck; not one that is steady or drains
    interval: 1m
    input_series:
      - { series: 'meterd_store_backlog_readings{instance="growing"}', values: 0+10x120 }
      - { series: 'meterd_store_backlog_readings{instance="stuck"}', values: 40x120 }
      - { series: 'meterd_store_errors_total{instance="stuck"}', values: 0+4x120 }
      - { series: 'meterd_store_backlog_readings{instance="steady"}', values: 5x120 }
      - { series: 'meterd_store_errors_total{instance="steady"}', values: 7x120 }
      - { series: 'meterd_store_backlog_readings{instance="draining"}', values: 9000-50x120 }
    alert_rule_test:
      - { eval_time: 25m, alertname: MeterdBacklogGrowing, exp_alerts: [] }
      - eval_time: 100m
        alertname: MeterdBacklogGrowing
        exp_alerts:
          - exp_labels: { severity: warning, instance: growing }
            exp_annotations: { summary: "Readings are not reaching their final database" }
          - exp_labels: { severity: warning, instance: stuck }
            exp_annotations: { summary: "Readings are not reaching their final database" }

  - name: rows are rejected, and later taken
    interval: 1m
    input_series:
      - { series: 'meterd_store_rejected_rows', values: 2x30 0x9 }
    alert_rule_test:
      - { eval_time: 14m, alertname: MeterdRowsRejected, exp_alerts: [] }
      - eval_time: 16m
        alertname: MeterdRowsRejected
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Postgres rejects rows" }
      - { eval_time: 32m, alertname: MeterdRowsRejected, exp_alerts: [] }

  - name: two concentrators share a site for longer than a handover
    interval: 1m
    input_series:
      - { series: 'meterd_site_conflict', values: 1x2 0x6 1x20 }
    alert_rule_test:
      - { eval_time: 2m, alertname: MeterdSiteConflict, exp_alerts: [] }
      - eval_time: 16m
        alertname: MeterdSiteConflict
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "Another concentrator delivers under the same site name" }

  - name: the disk is low
    interval: 1m
    input_series:
      - { series: 'meterd_store_free_bytes', values: 210000000x29 190000000x30 }
    alert_rule_test:
      - { eval_time: 29m, alertname: MeterdDiskLow, exp_alerts: [] }
      - eval_time: 46m
        alertname: MeterdDiskLow
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "The database's disk has under 200 MB free" }

  - name: a finding lasts, and has no alert of its own
    interval: 1m
    input_series:
      - { series: 'meterd_findings{kind="battery_low"}', values: 2x70 }
      - { series: 'meterd_findings{kind="sensors_swapped"}', values: 1x15 0x55 }
      - { series: 'meterd_findings{kind="meter_silent"}', values: 1x70 }
    alert_rule_test:
      - { eval_time: 30m, alertname: MeterdFinding, exp_alerts: [] }
      - eval_time: 65m
        alertname: MeterdFinding
        exp_alerts:
          - exp_labels: { severity: warning, kind: battery_low }
            exp_annotations: { summary: "2 × battery_low; meterd status says where, and what to try" }

  - name: the disk is filling; not by ordinary growth or one large file
    interval: 1m
    input_series:
      - { series: 'meterd_store_free_bytes{instance="filling"}', values: 4000000000-500000x1000 }
      - { series: 'meterd_store_free_bytes{instance="ordinary"}', values: 4000000000-5000x1000 }
      - { series: 'meterd_store_free_bytes{instance="copied"}', values: 4000000000x10 2000000000x990 }
    alert_rule_test:
      - { eval_time: 11h, alertname: MeterdDiskFilling, exp_alerts: [] }
      - eval_time: 13h
        alertname: MeterdDiskFilling
        exp_alerts:
          - exp_labels: { severity: warning, instance: filling }
            exp_annotations: { summary: "The database's disk will be full within two weeks" }

  - name: the clock stays unsure for longer than a boot
    interval: 1m
    input_series:
      - { series: 'meterd_clock_unsure', values: 1x5 0x3 1x30 }
    alert_rule_test:
      - { eval_time: 5m, alertname: MeterdClockUnsure, exp_alerts: [] }
      - eval_time: 26m
        alertname: MeterdClockUnsure
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "The clock is behind, so new readings are left out of consumption" }
