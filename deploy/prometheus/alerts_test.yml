# promtool test rules alerts_test.yml
# Each test lists every alert that is firing, so one that fires when it should not fails it too.
rule_files: [alerts.yml]
evaluation_interval: 15s

tests:
  - name: a healthy cluster at its limits raises nothing
    interval: 15s
    input_series:
      - {series: 'up{job="asdp", instance="a"}', values: 1x80}
      - {series: 'up{job="asdp", instance="b"}', values: 1x80}
      - {series: 'asdp_store_up{job="asdp", instance="a"}', values: 1x80}
      - {series: 'asdp_redis_up{job="asdp", instance="a"}', values: 1x80}
      - {series: 'asdp_runs_timers{job="asdp", instance="a"}', values: 0x80}
      - {series: 'asdp_runs_timers{job="asdp", instance="b"}', values: 1x80}
      - {series: 'asdp_timer_lag_seconds{job="asdp", instance="a"}', values: 10x80}
      - {series: 'asdp_outbox_oldest_seconds{job="asdp", instance="a", kind="instruction"}', values: 30x80}
      - {series: 'asdp_outbox_oldest_seconds{job="asdp", instance="a", kind="notice"}', values: 900x80}
      - {series: 'asdp_outbox_oldest_seconds{job="asdp", instance="a", kind="alarm"}', values: 120x80}
      - {series: 'asdp_reporting_lag_seconds{job="asdp", instance="a"}', values: 300x80}
      - {series: 'asdp_gateway_lag_seconds{job="asdp", instance="a"}', values: 120x80}
      - {series: 'asdp_critical_alarms_total{job="asdp", instance="a"}', values: 4x80}
      - {series: 'asdp_open_alarms{job="asdp", instance="a", severity="critical"}', values: 0x80}
      - {series: 'asdp_open_alarms{job="asdp", instance="a", severity="warning"}', values: 3x80}
      - {series: 'asdp_turned_away_total{job="asdp", instance="a", cause="store"}', values: 7x80}
      - {series: 'asdp_messages_total{job="asdp", instance="a", direction="in", verdict="accepted", service="Availability"}', values: 0+90x80}
      - {series: 'asdp_messages_total{job="asdp", instance="a", direction="in", verdict="refused", service="Availability"}', values: 0+10x80}
      - {series: 'asdp_reply_seconds_bucket{job="asdp", instance="a", le="1", service="Availability"}', values: 0+100x80}
      - {series: 'asdp_reply_seconds_bucket{job="asdp", instance="a", le="+Inf", service="Availability"}', values: 0+100x80}
      - {series: 'asdp_connections{job="asdp", instance="a"}', values: 32000x80}
      - {series: 'process_open_fds{job="asdp", instance="a"}', values: 800x80}
      - {series: 'process_max_fds{job="asdp", instance="a"}', values: 1000x80}
    promql_expr_test:
      - eval_time: 20m
        expr: &firing sum without (alertstate) (ALERTS{alertstate="firing"})
        exp_samples: []

  - name: one node is lost, and then both
    interval: 15s
    input_series:
      - {series: 'up{job="asdp", instance="a"}', values: 0x80}
      - {series: 'up{job="asdp", instance="b"}', values: 1x19 0x60}
    promql_expr_test:
      - eval_time: 45s
        expr: *firing
        exp_samples: []
      - eval_time: 1m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="AsdpNodeDown", severity="warning", job="asdp", instance="a"}', value: 1}
      - eval_time: 5m30s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="AsdpNodeDown", severity="warning", job="asdp", instance="a"}', value: 1}
          - {labels: '{alertname="AsdpDown", severity="critical"}', value: 1}

  - name: a blink of the store is let pass, and an outage of it or of Redis is not
    interval: 15s
    input_series:
      - {series: 'up{job="asdp", instance="a"}', values: 1x80}
      - {series: 'asdp_store_up{job="asdp", instance="a"}', values: 1 0 1 1 0x20}
      - {series: 'asdp_redis_up{job="asdp", instance="a"}', values: 1 1 1 1 0x20}
    promql_expr_test:
      - eval_time: 45s
        expr: *firing
        exp_samples: []
      - eval_time: 1m30s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="AsdpStoreDown", severity="critical", job="asdp", instance="a"}', value: 1}
      - eval_time: 3m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="AsdpStoreDown", severity="critical", job="asdp", instance="a"}', value: 1}
          - {labels: '{alertname="AsdpRedisDown", severity="warning", job="asdp", instance="a"}', value: 1}

  - name: timers that nobody runs fall behind, and two nodes make one alert
    interval: 15s
    input_series:
      - {series: 'up{job="asdp", instance="a"}', values: 1x80}
      - {series: 'asdp_runs_timers{job="asdp", instance="a"}', values: 0x20}
      - {series: 'asdp_runs_timers{job="asdp", instance="b"}', values: 0x20}
      - {series: 'asdp_timer_lag_seconds{job="asdp", instance="a"}', values: 0+15x20}
      - {series: 'asdp_timer_lag_seconds{job="asdp", instance="b"}', values: 0+15x20}
      - {series: 'asdp_reporting_lag_seconds{job="asdp", instance="a"}', values: 0+15x40}
      - {series: 'asdp_gateway_lag_seconds{job="asdp", instance="a"}', values: 0+15x40}
    promql_expr_test:
      - eval_time: 0s
        expr: *firing
        exp_samples: []
      - eval_time: 15s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="AsdpTimersLate", severity="critical", job="asdp"}', value: 1}
      - eval_time: 45s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="AsdpNobodyRunsTimers", severity="critical", job="asdp"}', value: 1}
          - {labels: '{alertname="AsdpTimersLate", severity="critical", job="asdp"}', value: 1}
      - eval_time: 5m15s
        expr: sum without (alertstate) (ALERTS{alertstate="firing", severity="warning"})
        exp_samples:
          - {labels: '{alertname="AsdpGatewayLate", severity="warning", job="asdp"}', value: 1}
          - {labels: '{alertname="AsdpReportsLate", severity="warning", job="asdp"}', value: 1}

  - name: an instruction may wait 30 s, and a notice 15 minutes
    interval: 15s
    input_series:
      - {series: 'up{job="asdp", instance="a"}', values: 1x80}
      - {series: 'asdp_outbox_oldest_seconds{job="asdp", instance="a", kind="instruction"}', values: 0+15x3 0x70}
      - {series: 'asdp_outbox_oldest_seconds{job="asdp", instance="a", kind="notice"}', values: 0+15x80}
    promql_expr_test:
      - eval_time: 30s
        expr: *firing
        exp_samples: []
      - eval_time: 45s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="AsdpInstructionWaiting", severity="critical", job="asdp"}', value: 1}
      - eval_time: 15m15s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="AsdpNoticesWaiting", severity="warning", job="asdp"}', value: 1}

  - name: a critical alarm fires at once, even if no scrape finds it open
    interval: 15s
    input_series:
      - {series: 'up{job="asdp", instance="a"}', values: 1x80}
      - {series: 'asdp_open_alarms{job="asdp", instance="a", severity="critical"}', values: 0 1x10 0x30}
      - {series: 'asdp_critical_alarms_total{job="asdp", instance="a"}', values: 0 1x18 2x20}
    promql_expr_test:
      - eval_time: 15s
        expr: *firing
        exp_samples: &critical_alarm
          - {labels: '{alertname="AsdpCriticalAlarm", severity="critical", job="asdp"}', value: 1}
      - {eval_time: 2m30s, expr: *firing, exp_samples: *critical_alarm}
      - {eval_time: 4m45s, expr: *firing, exp_samples: []}
      - {eval_time: 5m, expr: *firing, exp_samples: *critical_alarm}

  - name: a receiver of alarms is down
    interval: 15s
    input_series:
      - {series: 'up{job="asdp", instance="a"}', values: 1x80}
      - {series: 'asdp_outbox_oldest_seconds{job="asdp", instance="a", kind="alarm"}', values: 0+15x20}
    promql_expr_test:
      - eval_time: 2m15s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="AsdpAlarmNoticesWaiting", severity="critical", job="asdp"}', value: 1}

  - name: one burst of overload is let pass, and a lasting one is not
    interval: 15s
    input_series:
      - {series: 'up{job="asdp", instance="a"}', values: 1x80}
      - {series: 'asdp_turned_away_total{job="asdp", instance="a", cause="overload"}', values: 0 500x19 501+1x30}
    promql_expr_test:
      - eval_time: 3m
        expr: *firing
        exp_samples: []
      - eval_time: 8m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="AsdpTurningAway", severity="critical", instance="a", cause="overload"}', value: 1}

  - name: many messages are refused
    interval: 15s
    input_series:
      - {series: 'up{job="asdp", instance="a"}', values: 1x80}
      - {series: 'asdp_messages_total{job="asdp", instance="a", direction="in", verdict="accepted", service="Availability"}', values: 0+70x80}
      - {series: 'asdp_messages_total{job="asdp", instance="a", direction="in", verdict="refused", service="Availability"}', values: 0+30x80}
    promql_expr_test:
      - eval_time: 9m
        expr: *firing
        exp_samples: []
      - eval_time: 11m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="AsdpManyRefused", severity="warning", job="asdp", service="Availability"}', value: 1}

  - name: a node is near its limits
    interval: 15s
    input_series:
      - {series: 'up{job="asdp", instance="a"}', values: 1x80}
      - {series: 'asdp_reply_seconds_bucket{job="asdp", instance="a", le="5", service="Availability"}', values: 0+90x80}
      - {series: 'asdp_reply_seconds_bucket{job="asdp", instance="a", le="10", service="Availability"}', values: 0+100x80}
      - {series: 'asdp_reply_seconds_bucket{job="asdp", instance="a", le="+Inf", service="Availability"}', values: 0+100x80}
      - {series: 'asdp_connections{job="asdp", instance="a"}', values: 32001x80}
      - {series: 'process_open_fds{job="asdp", instance="a"}', values: 801x80}
      - {series: 'process_max_fds{job="asdp", instance="a"}', values: 1000x80}
    promql_expr_test:
      - eval_time: 4m
        expr: *firing
        exp_samples: []
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="AsdpSlowReplies", severity="warning", instance="a", service="Availability"}', value: 1}
          - {labels: '{alertname="AsdpManyConnections", severity="warning", job="asdp", instance="a"}', value: 1}
          - {labels: '{alertname="AsdpFewFilesLeft", severity="warning", job="asdp", instance="a"}', value: 1}
