---------------------- MODULE ClusterAdminRoleBinding ----------------------
(*
order: 60
severity: high
enabled: default
reserved: true
opens: A RoleBinding grants the cluster-admin level to a member, or in a tenant's namespace to anyone not platform.
example: "`cluster-admin` to a team in its own namespace, which lets it relabel that."
advice: Bind `admin`.
message: "{object} gives {subjects}{whose} the cluster-admin level through {role}{further}"
mend: bind a lesser role, such as admin
*)
EXTENDS Findings

Overpowered(k) ==
    {s \in roleBindings[k].subjects :
        /\ \/ Class(s) = "member"
           \/ Class(s) \in {"catch-all", "stranger"} /\ Owners(k.namespace) # {}
        /\ ~Excepted("ClusterAdminRoleBinding", BindingObject(k), k.namespace, {s})}

ClusterAdminRoleBinding ==
    {k \in DOMAIN roleBindings : BindingLevel(k) = "cluster-admin" /\ Overpowered(k) # {}}
ClusterAdminRoleBindingUndecided ==
    {k \in DOMAIN roleBindings :
        \/ BindingLevel(k) = "unknown" /\ Overpowered(k) # {}
        \/ /\ BindingLevel(k) \in {"unknown", "cluster-admin"}
           /\ HasUnknownSubjects(roleBindings[k]) \/ OwnerUnknown(k.namespace)}
ClusterAdminRoleBindingDetail(k) ==
    TakingRoutes("ClusterAdminRoleBinding", AboutBinding(BindingObject(k), Overpowered(k)))
=============================================================================
