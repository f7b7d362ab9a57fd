------------------------ MODULE MissingResourceQuota ------------------------
(*
order: 110
severity: medium
enabled: required
reserved: true
transient: true
complete: [ResourceQuota]
opens: A tenant's namespace has no ResourceQuota.
example: A new namespace.
advice: Create one.
message: "{object} of {owners} has no ResourceQuota"
mend: create one
command: kubectl create quota default -n {name} --hard=pods=100
*)
EXTENDS Findings

LacksQuota(ns) == Owes("MissingResourceQuota", ns) /\ ~\E q \in DOMAIN resourceQuotas : q.namespace = ns

MissingResourceQuota == {ns \in DOMAIN namespaces : LacksQuota(ns) /\ "ResourceQuota" \in complete}
MissingResourceQuotaUndecided == {ns \in DOMAIN namespaces : LacksQuota(ns) \/ OwnerUnknown(ns)}
MissingResourceQuotaDetail(ns) == AboutNamespace(ns)
=============================================================================
