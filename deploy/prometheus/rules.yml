# The system's own health. Leaks and quiet gateways are the alerting service's to announce.
groups:
  - name: mainswatch
    rules:
      - alert: MainswatchDown
        expr: up{job="mainswatch"} == 0 or absent(up{job="mainswatch"})
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: MainswatchNotReady
        expr: mainswatch_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} lacks its broker, its store or its disk. Its /readyz says which."
      - alert: MainswatchRestarting
        expr: changes(process_start_time_seconds{job="mainswatch"}[30m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting."
      - alert: MainswatchFailing
        expr: increase(mainswatch_failures_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.worker }} keeps failing. See its log."
      - alert: MainswatchBacklog
        expr: mainswatch_waiting_messages > 5000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.worker }} cannot keep up."
      - alert: MainswatchDiskFilling
        expr: mainswatch_data_free_ratio < 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The data folder of {{ $labels.instance }} is over 90% full."
      - alert: MainswatchDetectionStalled
        expr: >-
          changes(mainswatch_detection_done_timestamp_seconds[2h]) == 0
          and on (network)
          sum by (network) (increase(mainswatch_ingest_readings_total{outcome="stored"}[30m])) > 0
        for: 2h
        labels: {severity: critical}
        annotations:
          summary: "Readings of {{ $labels.network }} arrive, but detection does not advance."
      - alert: MainswatchFindingsUnrecorded
        expr: >-
          min_over_time(mainswatch_detection_unrecorded_findings[5m]) > 0
          or min_over_time(mainswatch_detection_set_aside_findings[5m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Findings in {{ $labels.network }} do not reach alerting, or are set aside, so nobody is told of them."
      - alert: MainswatchReadingsRejected
        expr: >-
          sum by (network) (rate(mainswatch_ingest_messages_total{outcome="rejected"}[1h]))
          > 0.1 * sum by (network) (rate(mainswatch_ingest_messages_total[1h]))
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Over a tenth of the messages for {{ $labels.network }} have rejected readings."
      - alert: MainswatchReadingsLate
        expr: increase(mainswatch_detection_late_readings_total[6h]) > 0
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: "Readings of {{ $labels.network }} keep coming too late to count. Raise its lateness."
      - alert: MainswatchNotificationsStuck
        expr: min_over_time(mainswatch_pending_notifications[5m]) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.receiver }} does not take its notifications."
