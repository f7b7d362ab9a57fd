apiVersion: v1
kind: ServiceAccount
metadata:
  name: tenantwatch-controller
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "tenantwatch.labels" . | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: tenantwatch-controller
  labels: {{- include "tenantwatch.labels" . | nindent 4 }}
rules:
  - apiGroups: [tenantwatch.dev]
    resources: [tenancymonitors, tenantpolicies]
    verbs: [get, list, watch]
  # For the policies that show the tenants of spec.tenantsFrom.
  - apiGroups: [tenantwatch.dev]
    resources: [tenantpolicies]
    verbs: [create, update, delete]
  # For the finalizer, and for the uninstall job.
  - apiGroups: [tenantwatch.dev]
    resources: [tenancymonitors]
    verbs: [patch, delete]
  - apiGroups: [tenantwatch.dev]
    resources: [tenancymonitors/status, tenantpolicies/status]
    verbs: [patch]
  # What the runner reads. Kubernetes lets the controller grant only what it holds.
  # BEGIN generated from specs/kinds.yaml
  - apiGroups: [""]
    resources: [namespaces, resourcequotas, services, persistentvolumes, persistentvolumeclaims]
    verbs: [list, watch]
  - apiGroups: ["gateway.networking.k8s.io"]
    resources: [httproutes]
    verbs: [list, watch]
  - apiGroups: ["networking.k8s.io"]
    resources: [networkpolicies, ingresses]
    verbs: [list, watch]
  - apiGroups: ["rbac.authorization.k8s.io"]
    resources: [clusterroles, roles, clusterrolebindings, rolebindings]
    verbs: [list, watch]
  # END generated
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [clusterroles, clusterrolebindings]
    resourceNames: [tenantwatch-runner]
    verbs: [create, patch, delete]
  - apiGroups: [openreports.io]
    resources: [reports]
    verbs: [list, watch]
  - apiGroups: [openreports.io]
    resources: [reports]
    resourceNames: [tenantwatch]
    verbs: [create, patch, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: tenantwatch-controller
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "tenantwatch.labels" . | nindent 4 }}
rules:
  - apiGroups: [""]
    resources: [configmaps, secrets]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [persistentvolumeclaims, serviceaccounts, services]
    verbs: [list, watch, create, patch, delete]
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [list, watch, create, patch, delete]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [list, watch, create, patch, delete]
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [create, patch, delete]
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [roles, rolebindings]
    verbs: [create, patch, delete]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, create, update]
---
# Events about cluster-scoped objects live in `default`.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: tenantwatch-events
  namespace: default
  labels: {{- include "tenantwatch.labels" . | nindent 4 }}
rules:
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create]
{{- $everywhere := dict "kind" "ClusterRole" "name" "tenantwatch-controller" }}
{{- $atHome := dict "kind" "Role" "name" "tenantwatch-controller" "namespace" .Release.Namespace }}
{{- $events := dict "kind" "Role" "name" "tenantwatch-events" "namespace" "default" }}
{{- range list $everywhere $atHome $events }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ .kind }}Binding
metadata:
  name: {{ .name }}
  {{- with .namespace }}
  namespace: {{ . | quote }}
  {{- end }}
  labels: {{- include "tenantwatch.labels" $ | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ .kind }}, name: {{ .name }}}
subjects:
  - kind: ServiceAccount
    name: tenantwatch-controller
    namespace: {{ $.Release.Namespace | quote }}
{{- end }}
---
# Whoever may view a namespace may see its Report.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: tenantwatch-report-viewer
  labels:
    {{- include "tenantwatch.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [openreports.io]
    resources: [reports]
    verbs: [get, list, watch]
