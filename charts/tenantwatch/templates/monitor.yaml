{{- if .Values.monitor.create }}
apiVersion: tenantwatch.dev/v1alpha1
kind: TenancyMonitor
metadata:
  name: {{ .Values.monitor.name | quote }}
  labels:
    app.kubernetes.io/name: tenantwatch
    app.kubernetes.io/instance: {{ .Release.Name | quote }}
  annotations:
    # After its CRD and the controller, and deleted before them.
    argocd.argoproj.io/sync-wave: "1"
    argocd.argoproj.io/sync-options: SkipDryRunOnMissingResource=true
spec: {{ toJson .Values.monitor.spec }}
{{- end }}
