apiVersion: tenantwatch.dev/v1alpha1
kind: TenantPolicy
metadata: {name: payments}
spec:
  namespaces:
    names: [payments]
  members:
    - {kind: Group, name: payments}
---
apiVersion: tenantwatch.dev/v1alpha1
kind: TenantPolicy
metadata: {name: search}
spec:
  namespaces:
    selector: {matchLabels: {team: search}}
  members:
    - {kind: Group, name: search}
