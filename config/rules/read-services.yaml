# The read that monitor.yaml's spec.watch needs.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {name: tenantwatch-services}
rules:
  - {apiGroups: [""], resources: [services], verbs: [list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {name: tenantwatch-services}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: tenantwatch-services}
subjects:
  - {kind: ServiceAccount, name: tenantwatch-runner, namespace: tenantwatch-system}
