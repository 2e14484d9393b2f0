# Alert rules for a scrape job named pingmill. docs/operations.md has a section for each alert, and for each kind of problem.
# Counts are of the whole application and the same on every instance, so rules take their max.
groups:
  - name: pingmill
    rules:
      - alert: PingmillDown
        expr: up{job="pingmill"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          runbook: docs/operations.md#pingmilldown

      - alert: PingmillNotReady
        expr: pingmill_ready == 0 and pingmill_restore_target_records == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot store pings."
          runbook: docs/operations.md#pingmillnotready

      - alert: PingmillProblem
        expr: max by (job, kind) (pingmill_problem) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A problem of the kind {{ $labels.kind }} is open; pingmill status describes it."
          runbook: "docs/operations.md#{{ $labels.kind }}"

      - alert: PingmillLosingRecords
        # A kind has no series until its first loss, so increase() would miss that one.
        expr: >-
          max by (job, kind) (pingmill_lost_records_total)
          > (max by (job, kind) (max_over_time(pingmill_lost_records_total[1d] offset 15m))
             or 0 * max by (job, kind) (pingmill_lost_records_total))
        labels: { severity: critical }
        annotations:
          summary: "Records were lost in the last 15 minutes: {{ $labels.kind }}."
          runbook: "docs/operations.md#{{ $labels.kind }}"

      - alert: PingmillFallingBehind
        expr: max by (job) (pingmill_lag_seconds) > 600
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Counting is over ten minutes behind the input.
          runbook: docs/operations.md#pingmillfallingbehind

      - alert: PingmillRejectingRecords
        expr: >-
          max by (job) (rate(pingmill_records_total{outcome="rejected"}[30m]))
          > 0.05 * max by (job) (sum without (outcome) (rate(pingmill_records_total[30m])))
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Over 5% of the records are being rejected.
          runbook: docs/operations.md#pingmillrejectingrecords

      - alert: PingmillRefusingUploads
        expr: >-
          sum by (job) (rate(pingmill_uploads_total{status!="200"}[30m]))
          > 0.05 * sum by (job) (rate(pingmill_uploads_total[30m]))
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Over 5% of the uploads are being refused.
          runbook: docs/operations.md#pingmillrefusinguploads
