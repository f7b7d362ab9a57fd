apiVersion: v1
kind: Service
metadata:
  name: tenantwatch-metrics
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "tenantwatch.labels" . | nindent 4 }}
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: tenantwatch}
  ports:
    - {name: metrics, port: 8080, targetPort: metrics}
{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: tenantwatch
  namespace: {{ .Release.Namespace | quote }}
  labels: {{ merge (dict) .Values.serviceMonitor.labels (include "tenantwatch.labels" . | fromYaml) | toJson }}
spec:
  selector:
    matchLabels: {{- include "tenantwatch.selector" . | nindent 6 }}
  endpoints:
    - port: metrics
{{- end }}
{{- if .Values.prometheusRule.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: tenantwatch
  namespace: {{ .Release.Namespace | quote }}
  labels: {{ merge (dict) .Values.prometheusRule.labels (include "tenantwatch.labels" . | fromYaml) | toJson }}
spec: {{- .Files.Get "prometheus-rules.yaml" | nindent 2 }}
{{- end }}
{{- /* An upgrade with --reuse-values may lack these. */}}
{{- $dashboard := .Values.grafanaDashboard | default dict }}
{{- if $dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: tenantwatch-dashboard
  namespace: {{ $dashboard.namespace | default .Release.Namespace | quote }}
  labels: {{ merge (dict) ($dashboard.labels | default dict) (include "tenantwatch.labels" . | fromYaml) | toJson }}
  annotations: {{ $dashboard.annotations | default dict | toJson }}
data:
  tenantwatch.json: {{ .Files.Get "dashboard.json" | toJson }}
{{- end }}
