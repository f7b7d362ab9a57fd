---------------------- MODULE CrossTenantNetworkPolicy ----------------------
(*
order: 130
severity: high
enabled: required
reserved: true
opens: An ingress rule admits another tenant's namespaces.
example: "`namespaceSelector: {}`, or a rule with no `from`."
advice: Narrow the rule.
message: "{object} of {owners} admits traffic from namespaces of {members}"
mend: narrow its ingress rules
*)
EXTENDS Findings

\* The namespaces that a selector may admit, found by one of the labels that it asks for.
Candidates(selector) ==
    LET wanted == {r \in selector : r.operator = "In"}
    IN IF wanted = {} THEN DOMAIN namespaces
       ELSE LET r == CHOOSE r \in wanted : TRUE
            IN UNION {{ns \in DOMAIN namespaces : <<r.key, value>> \in Anchors(Labels(ns))} : value \in r.values}

\* The sets of owners of the namespaces that a namespace selector admits.
\* @cached
OwnersSelected(selector) ==
    {Owners(ns) : ns \in {ns \in Candidates(selector) : namespaces[ns].known /\ Selects(selector, Labels(ns))}}

\* An ingress rule with no peers admits everything, as the empty selector does.
NamespaceSelectors(p) ==
    IF "Ingress" \notin p.policyTypes THEN {}
    ELSE UNION {IF rule.peers = 0 THEN {{}} ELSE rule.namespaceSelectors : rule \in p.ingress}

AdmittedTenants(k) ==
    UNION {UNION {owners \in OwnersSelected(selector) : owners \cap Owners(k.namespace) = {}} :
           selector \in NamespaceSelectors(networkPolicies[k])}

PolicyObject(k) == Object("NetworkPolicy", k.namespace, k.name)

CrossTenantNetworkPolicy ==
    {k \in DOMAIN networkPolicies :
        /\ Requires("CrossTenantNetworkPolicy", k.namespace)
        /\ AdmittedTenants(k) # {}
        /\ ~Excepted("CrossTenantNetworkPolicy", PolicyObject(k), k.namespace, {})}
CrossTenantNetworkPolicyUndecided ==
    {k \in DOMAIN networkPolicies : ~networkPolicies[k].known \/ OwnerUnknown(k.namespace)}
CrossTenantNetworkPolicyDetail(k) == [members |-> AdmittedTenants(k)] @@ About(PolicyObject(k), k.namespace)
=============================================================================
