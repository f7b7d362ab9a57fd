# Helm deletes the controller together with the monitor, whose finalizer would then never be released.
apiVersion: batch/v1
kind: Job
metadata:
  name: tenantwatch-uninstall
  namespace: {{ .Release.Namespace | quote }}
  annotations:
    helm.sh/hook: pre-delete
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 2
  activeDeadlineSeconds: 240
  template:
    spec:
      {{- include "tenantwatch.pod" . | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: uninstall
          {{- include "tenantwatch.container" . | nindent 10 }}
          command:
            - tenantwatch
            - uninstall
            {{- if .Values.monitor.create }}
            - {{ print "--monitor=" .Values.monitor.name | quote }}
            {{- end }}
