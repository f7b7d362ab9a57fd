--------------------------- MODULE ExposedService ---------------------------
(*
order: 190
severity: medium
enabled: required
complete: [Service]
opens: A tenant's Service has the type `NodePort`, or has `externalIPs`.
example: "`externalIPs` that take over another tenant's traffic."
advice: Use a `ClusterIP` behind an Ingress, or a `LoadBalancer`.
message: "{object} of {owners} opens a port on every node"
mend: make it a ClusterIP behind an Ingress, or a LoadBalancer
variants:
  external:
    message: "{object} of {owners} has externalIPs, which take the traffic to those addresses from the whole cluster"
    mend: remove spec.externalIPs
*)
EXTENDS Findings, Kinds

ServiceSpec(k) == Field(services[k], "spec", <<>>)

HasExternalIPs(k) == Items(Field(ServiceSpec(k), "externalIPs", <<>>)) # {}

ExposedService ==
    {k \in DOMAIN services :
        /\ Requires("ExposedService", k.namespace)
        /\ services[k].known
        /\ HasExternalIPs(k) \/ Field(ServiceSpec(k), "type", "") = "NodePort"
        /\ ~Excepted("ExposedService", KeyObject("Service", k), k.namespace, {})}
ExposedServiceUndecided == {k \in DOMAIN services : ~services[k].known \/ OwnerUnknown(k.namespace)}
ExposedServiceDetail(k) ==
    [wording |-> IF HasExternalIPs(k) THEN "external" ELSE ""] @@ About(KeyObject("Service", k), k.namespace)
=============================================================================
