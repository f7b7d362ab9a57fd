# The read that monitor.yaml's spec.watch needs.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {name: tenantwatch-cronjobs}
rules:
  - {apiGroups: [batch], resources: [cronjobs], verbs: [list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {name: tenantwatch-cronjobs}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: tenantwatch-cronjobs}
subjects:
  - {kind: ServiceAccount, name: tenantwatch-runner, namespace: tenantwatch-system}
