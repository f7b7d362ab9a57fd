# The policy from which the tests generate the constants for model checking.
apiVersion: tenantwatch.dev/v1alpha1
kind: TenancyMonitor
metadata: {name: default}
spec:
  platform:
    subjects: [{kind: Group, name: platform-team}]
---
apiVersion: tenantwatch.dev/v1alpha1
kind: TenantPolicy
metadata: {name: red}
spec:
  namespaces: {names: [red]}
  members: [{kind: Group, name: red}]
---
apiVersion: tenantwatch.dev/v1alpha1
kind: TenantPolicy
metadata: {name: blue}
spec:
  namespaces:
    selector: {matchLabels: {team: blue}}
  members: [{kind: User, name: blue-user}]
