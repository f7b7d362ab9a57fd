------------------------- MODULE CrossTenantBinding -------------------------
(*
order: 20
severity: high
enabled: default
reserved: true
opens: A RoleBinding in a tenant's namespace names a catch-all, or a subject who is another tenant's and not this one's.
example: "`edit` to the group `search`, in `payments`."
advice: Remove the subject.
message: "{object} gives {role} in a namespace of {owners} to {subjects}{whose}{further}"
mend: remove the subject or add an exception
*)
EXTENDS Findings

Outsiders(k) ==
    {s \in roleBindings[k].subjects :
        /\ IF Class(s) = "member" THEN Standing(s).tenants \cap Owners(k.namespace) = {}
           ELSE Class(s) = "catch-all"
        /\ ~Excepted("CrossTenantBinding", BindingObject(k), k.namespace, {s})}

CrossTenantBinding == {k \in DOMAIN roleBindings : Owners(k.namespace) # {} /\ Outsiders(k) # {}}
CrossTenantBindingUndecided == BindingsInDoubt
CrossTenantBindingDetail(k) == TakingRoutes("CrossTenantBinding", AboutBinding(BindingObject(k), Outsiders(k)))
=============================================================================
