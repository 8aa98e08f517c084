# For `promtool test rules`. Each rule must fire on its fault, and none on a healthy worker.
rule_files: [../../monitoring/rules.yml]
evaluation_interval: 1m

tests:
  - name: healthy, with a backlog that shrinks and old counts that stand still
    interval: 1m
    input_series:
      - {series: 'up{job="streamcpd",instance="a"}', values: 1x150}
      - {series: 'streamcpd_stalled_seconds{topic="t",partition="0"}', values: 0x150}
      - {series: 'streamcpd_lag{topic="t",partition="0"}', values: 900000-1000x150}
      - {series: 'streamcpd_readings_total{topic="t"}', values: 0+60x150}
      - {series: 'streamcpd_dead_letters_total{topic="t",reason="invalid_json"}', values: 3x150}
      - {series: 'streamcpd_missed_offsets_total{topic="t"}', values: 0x150}
      - {series: 'streamcpd_partition_failures_total{topic="t"}', values: 1x140 2x10}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 150m, exp_samples: []}

  - name: everything is wrong, and the counters have only just appeared
    interval: 1m
    input_series:
      - {series: 'up{job="streamcpd",instance="a"}', values: 1x130 0x20}
      - {series: 'streamcpd_stalled_seconds{topic="t",partition="0"}', values: 0x140 0+60x10}
      - {series: 'streamcpd_lag{topic="t",partition="0"}', values: 0+1000x150}
      - {series: 'streamcpd_readings_total{topic="t"}', values: 60x150}
      - {series: 'streamcpd_dead_letters_total{topic="t",reason="invalid_json"}', values: _x145 1x5}
      - {series: 'streamcpd_missed_offsets_total{topic="t"}', values: _x145 9x5}
      - {series: 'streamcpd_reading_warnings_total{topic="t",kind="k"}', values: 1x145 2x5}
      - {series: 'streamcpd_partition_failures_total{topic="t"}', values: 0+1x150}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 150m
        exp_samples:
          - {labels: '{alertname="StreamcpdNoWorker"}', value: 1}
          - {labels: '{alertname="StreamcpdWorkerDown"}', value: 1}
          - {labels: '{alertname="StreamcpdStalled"}', value: 1}
          - {labels: '{alertname="StreamcpdFallingBehind"}', value: 1}
          - {labels: '{alertname="StreamcpdNoReadings"}', value: 1}
          - {labels: '{alertname="StreamcpdReadingsLost"}', value: 1}
          - {labels: '{alertname="StreamcpdDeadLetters"}', value: 1}
          - {labels: '{alertname="StreamcpdMisreadTopic"}', value: 1}
          - {labels: '{alertname="StreamcpdPartitionFailures"}', value: 1}
