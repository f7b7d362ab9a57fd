groups:
  - name: tenantwatch
    rules:
      - alert: TenancyViolated
        expr: max by (rule, tenant) (tenantwatch_open_violations{severity="high"}) > 0
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.rule }} is open for
            {{ with $labels.tenant }}tenant {{ . }}; see kubectl describe tenantpolicy {{ . }}
            {{- else }}the whole cluster; see kubectl describe tenancymonitor{{ end }}
          command: >-
            kubectl describe
            {{ with $labels.tenant }}tenantpolicy {{ . }}{{ else }}tenancymonitor{{ end }}
      - alert: TenantwatchNotReady
        expr: absent(tenantwatch_condition{type="Ready"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Tenancy is not being monitored; see kubectl describe tenancymonitor
          command: kubectl describe tenancymonitor
      - alert: TenantwatchPartlyBlind
        expr: max by (type) (tenantwatch_condition{type=~"AuditFlowing|Watching|RulesValid"}) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The TenancyMonitor's condition {{ $labels.type }} is false"
          command: kubectl describe tenancymonitor
      - alert: TenantwatchLagging
        expr: max(tenantwatch_lag_seconds) > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The runner is more than a minute behind the trace
      - alert: TenantwatchLosingEvents
        expr: |
          sum(increase(tenantwatch_events_skipped_total[10m])) > 0
            or sum(increase(tenantwatch_batches_refused_total{reason!="unauthorized"}[10m])) > 5
        labels: {severity: warning}
        annotations:
          summary: The webhook skips or refuses audit events; its log says why
