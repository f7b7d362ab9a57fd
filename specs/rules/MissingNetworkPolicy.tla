------------------------ MODULE MissingNetworkPolicy ------------------------
(*
order: 120
severity: medium
enabled: required
reserved: true
transient: true
complete: [NetworkPolicy]
opens: No NetworkPolicy in a tenant's namespace isolates every pod for ingress.
example: "The only one selects `app: web`."
advice: Add one with an empty `podSelector`.
message: "{object} of {owners} has no NetworkPolicy that isolates every pod for ingress"
mend: create one with an empty podSelector
command: "kubectl apply -n {name} -f deny-ingress.yaml    # podSelector: {}, policyTypes: [Ingress]"
*)
EXTENDS Findings

PoliciesIn(ns) == {networkPolicies[p] : p \in {p \in DOMAIN networkPolicies : p.namespace = ns}}

\* Pods are not watched, so only a policy that selects every pod proves isolation.
LacksIsolation(ns) ==
    /\ Owes("MissingNetworkPolicy", ns)
    /\ ~\E p \in PoliciesIn(ns) : p.podSelector = {} /\ "Ingress" \in p.policyTypes

MissingNetworkPolicy ==
    {ns \in DOMAIN namespaces :
        LacksIsolation(ns) /\ "NetworkPolicy" \in complete /\ \A p \in PoliciesIn(ns) : p.known}
MissingNetworkPolicyUndecided == {ns \in DOMAIN namespaces : LacksIsolation(ns) \/ OwnerUnknown(ns)}
MissingNetworkPolicyDetail(ns) == AboutNamespace(ns)
=============================================================================
