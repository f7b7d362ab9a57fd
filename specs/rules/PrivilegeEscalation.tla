------------------------ MODULE PrivilegeEscalation ------------------------
(*
order: 90
severity: high
enabled: optional
reserved: true
changes: [RoleBinding, ClusterRoleBinding]
opens: A member who is not platform adds a subject to a binding of the admin level or above.
example: A team's administrator makes another.
advice: Leave such grants to the platform.
message: "a member{whose} gave {subjects} the {level} level through {object} to {role}"
mend: leave such grants to the platform
*)
EXTENDS Findings

GrantLevel(g) == RoleLevel(RoleKey(g.object.namespace, g.role))

ByMember(g) ==
    /\ ActorStanding(g.actor).tenants # {}
    /\ ~IsPlatform(g.actor)
    /\ ~Excepted("PrivilegeEscalation", g.object, g.object.namespace, Identities(g.actor))

PrivilegeEscalation == {g \in grants : ByMember(g) /\ GrantLevel(g) \in {"admin", "cluster-admin"}}
PrivilegeEscalationUndecided == {g \in grants : ByMember(g) /\ GrantLevel(g) = "unknown"}
PrivilegeEscalationDetail(g) ==
    [members |-> ActorStanding(g.actor).tenants, subjects |-> g.subjects, role |-> g.role,
     level |-> GrantLevel(g), repeat |-> UserName(g.actor)] @@ About(g.object, g.object.namespace)
=============================================================================
