# Alerts about streamcpd itself. Changes in sensors reach Alertmanager through `streamcpd notify`.
#
# A counter first appears with its first count, which increase() does not see. So each rule on a counter
# also fires for one that was absent before.
groups:
  - name: streamcpd
    rules:
      - alert: StreamcpdNoWorker
        expr: absent(up{job="streamcpd"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker answers, so no sensor is being watched.

      - alert: StreamcpdWorkerDown
        expr: up{job="streamcpd"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The worker {{ $labels.instance }} does not answer. The others take its partitions.

      - alert: StreamcpdStalled
        expr: max by (topic) (streamcpd_stalled_seconds) > 60
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Readings of {{ $labels.topic }} wait and nothing is committed. The worker's log says why.

      - alert: StreamcpdFallingBehind
        expr: sum by (topic) (streamcpd_lag) > 10000 and deriv(sum by (topic) (streamcpd_lag)[10m:1m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The lag on {{ $labels.topic }} keeps growing. Add workers.

      - alert: StreamcpdNoReadings
        expr: sum by (topic) (increase(streamcpd_readings_total[1h])) == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: No reading has come from {{ $labels.topic }} for two hours.

      - alert: StreamcpdReadingsLost
        expr: >-
          sum by (topic) (increase(streamcpd_missed_offsets_total[15m]) > 0
          or (streamcpd_missed_offsets_total > 0 unless streamcpd_missed_offsets_total offset 15m))
        labels: {severity: critical}
        annotations:
          summary: Kafka deleted readings of {{ $labels.topic }} before they were read. Raise its retention.

      - alert: StreamcpdDeadLetters
        expr: >-
          sum by (topic, reason) (increase(streamcpd_dead_letters_total[15m]) > 0
          or (streamcpd_dead_letters_total > 0 unless streamcpd_dead_letters_total offset 15m))
        labels: {severity: warning}
        annotations:
          summary: Messages of {{ $labels.topic }} cannot be read ({{ $labels.reason }}).

      - alert: StreamcpdMisreadTopic
        expr: >-
          sum by (topic, kind) (increase(streamcpd_reading_warnings_total[15m]) > 0
          or (streamcpd_reading_warnings_total > 0 unless streamcpd_reading_warnings_total offset 15m))
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }} may be misread ({{ $labels.kind }}). Run streamcpd inspect on it."

      - alert: StreamcpdPartitionFailures
        expr: sum by (topic) (increase(streamcpd_partition_failures_total[15m])) > 5
        labels: {severity: warning}
        annotations:
          summary: Partitions of {{ $labels.topic }} keep being dropped and restored.
