{{- $enforcement := (.Values.monitor.spec | default dict).enforcement | default "Audit" }}
{{- if or (.Values.gate | default dict).allowed (ne $enforcement "Audit") }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: tenantwatch-gate
  labels: {{- include "tenantwatch.labels" . | nindent 4 }}
rules:
  - apiGroups: [admissionregistration.k8s.io]
    resources: [validatingwebhookconfigurations]
    resourceNames: [tenantwatch-gate]
    verbs: [get, create, patch, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: tenantwatch-gate
  labels: {{- include "tenantwatch.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: tenantwatch-gate}
subjects:
  - kind: ServiceAccount
    name: tenantwatch-controller
    namespace: {{ .Release.Namespace | quote }}
---
# The gate runs as the runner's account, and writes an Event for each denial.
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: tenantwatch-gate
  namespace: default
  labels: {{- include "tenantwatch.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: tenantwatch-events}
subjects:
  - kind: ServiceAccount
    name: tenantwatch-runner
    namespace: {{ .Release.Namespace | quote }}
{{- end }}
