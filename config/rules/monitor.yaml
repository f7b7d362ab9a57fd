# Custom rules: one about an object, one that spans objects, and two on watched resources.
apiVersion: tenantwatch.dev/v1alpha1
kind: TenancyMonitor
metadata: {name: default}
spec:
  watch:
    - {name: services, apiVersion: v1, kind: Service}
    - {name: cronJobs, apiVersion: batch/v1, kind: CronJob, fields: [spec.schedule]}
  customRules:
    - name: PodSecurityNotEnforced
      severity: medium
      message: "namespace {name} of {tenant} does not enforce Pod Security; label it baseline or restricted"
      violations: |
        LET level == "pod-security.kubernetes.io/enforce"
        IN {ns \in DOMAIN namespaces :
              /\ Owners(ns) # {}
              /\ ~(level \in DOMAIN Labels(ns) /\ Labels(ns)[level] \in {"baseline", "restricted"})}
    - name: TooManyAdmins
      severity: low
      message: "{name} is one of more than two admin bindings in {namespace}; remove some"
      violations: |
        LET IsAdmin(b) == BindingLevel(b) \in {"admin", "cluster-admin"}
            AdminsIn(ns) == {b \in DOMAIN roleBindings : b.namespace = ns /\ IsAdmin(b)}
        IN {k \in DOMAIN roleBindings :
              Owners(k.namespace) # {} /\ IsAdmin(k) /\ Cardinality(AdminsIn(k.namespace)) > 2}
    - name: TenantNodePort
      severity: high
      message: "Service {namespace}/{name} opens a port on every node; use an Ingress"
      violations: |
        {k \in DOMAIN services :
           /\ Owners(k.namespace) # {}
           /\ "type" \in DOMAIN services[k].spec
           /\ services[k].spec.type = "NodePort"}
    - name: RestlessCronJob
      severity: low
      message: "CronJob {namespace}/{name} runs every minute; use a Deployment"
      violations: |
        {k \in DOMAIN cronJobs : Owners(k.namespace) # {} /\ cronJobs[k].spec.schedule = "* * * * *"}
