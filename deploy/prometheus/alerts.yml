# Every node gives the same figures for the outbox, the lags and the alarms, so those rules take the greatest.
# A rule on a figure that is itself a wait has no `for`, which would make it wait twice.
groups:
  - name: asdp
    rules:
      - alert: AsdpDown
        expr: absent(up{job="asdp"} == 1)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "No node answers. Nothing can be dispatched or ceased."

      - alert: AsdpNodeDown
        expr: up{job="asdp"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: AsdpStoreDown
        expr: asdp_store_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use the store, and is refusing messages."

      - alert: AsdpRedisDown
        expr: asdp_redis_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach Redis. Dispatch, timers and metering go on."

      - alert: AsdpNobodyRunsTimers
        expr: max by (job) (asdp_runs_timers) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "No node is running the timers."

      - alert: AsdpTimersLate
        expr: max by (job) (asdp_timer_lag_seconds) > 10
        labels: {severity: critical}
        annotations:
          summary: "A timer is over 10 s late. Automatic ceases and NACKs may be waiting."

      - alert: AsdpInstructionWaiting
        expr: max by (job) (asdp_outbox_oldest_seconds{kind="instruction"}) > 30
        labels: {severity: critical}
        annotations:
          summary: "An instruction has been undelivered for over 30 s. Telephone the unit."

      - alert: AsdpNoticesWaiting
        expr: max by (job) (asdp_outbox_oldest_seconds{kind="notice"}) > 900
        labels: {severity: warning}
        annotations:
          summary: "A confirmation or a NACK has been undelivered for over 15 minutes."

      - alert: AsdpReportsLate
        expr: max by (job) (asdp_reporting_lag_seconds) > 300
        labels: {severity: warning}
        annotations:
          summary: "The reports for Elexon are over 5 minutes behind."

      - alert: AsdpGatewayLate
        expr: max by (job) (asdp_gateway_lag_seconds) > 120
        labels: {severity: warning}
        annotations:
          summary: "An EDT file, or the day's defaulting, has waited over 2 minutes."

      - alert: AsdpCriticalAlarm
        # The counter catches an alarm that opened and closed between two scrapes.
        expr: |
          max by (job) (asdp_open_alarms{severity="critical"}) > 0
          or sum by (job) (increase(asdp_critical_alarms_total[1m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "The control room has a critical alarm. `asdp alarms --history` names its unit."

      - alert: AsdpAlarmNoticesWaiting
        expr: max by (job) (asdp_outbox_oldest_seconds{kind="alarm"}) > 120
        labels: {severity: critical}
        annotations:
          summary: "A notice of alarms has been undelivered for over 2 minutes. The log says to which address."

      - alert: AsdpTurningAway
        expr: sum by (instance, cause) (rate(asdp_turned_away_total[1m])) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} keeps turning messages away. The cause is {{ $labels.cause }}."

      - alert: AsdpManyRefused
        expr: |
          sum by (job, service) (rate(asdp_messages_total{direction="in", verdict="refused"}[5m]))
          / sum by (job, service) (rate(asdp_messages_total{direction="in"}[5m])) > 0.2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over a fifth of {{ $labels.service }} messages are refused. The message log says why."

      - alert: AsdpSlowReplies
        expr: histogram_quantile(0.99, sum by (instance, service, le) (rate(asdp_reply_seconds_bucket[5m]))) > 5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over 5 s to answer 1% of {{ $labels.service }} messages."

      - alert: AsdpManyConnections
        expr: asdp_connections > 32000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds over 32,000 connections, of the 40,000 that it can."

      - alert: AsdpFewFilesLeft
        expr: process_open_fds{job="asdp"} / process_max_fds{job="asdp"} > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has used over 80% of its open files."
