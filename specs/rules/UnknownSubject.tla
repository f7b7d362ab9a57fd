--------------------------- MODULE UnknownSubject ---------------------------
(*
order: 30
severity: low
enabled: default
reserved: true
sets: [UnknownSubject, UnknownClusterSubject]
opens: >
  A stranger is named by a RoleBinding in a tenant's namespace, or by a ClusterRoleBinding known to grant more than none.
example: A contractor whom no policy lists.
advice: List them as a member or as platform, or remove them.
message: "{object} gives {role} to {subjects}, whom no policy knows"
mend: remove the subject, or list it in a TenantPolicy's spec.members or the TenancyMonitor's spec.platform.subjects
*)
EXTENDS Findings

\* A subject excepted from the graver rule `instead` raises no alert in its place.
IsUnexcused(s, object, instead) ==
    /\ ~Excepted("UnknownSubject", object, object.namespace, {s})
    /\ ~ExceptedByName(instead, object, object.namespace, s)

StrangersIn(k) ==
    {s \in roleBindings[k].subjects :
        Class(s) = "stranger" /\ IsUnexcused(s, BindingObject(k), "CrossTenantBinding")}

UnknownSubject == {k \in DOMAIN roleBindings : Owners(k.namespace) # {} /\ StrangersIn(k) # {}}
UnknownSubjectUndecided == BindingsInDoubt
UnknownSubjectDetail(k) == AboutBinding(BindingObject(k), StrangersIn(k))

\* The same rule for ClusterRoleBindings, which live in another table.
ClusterStrangersIn(name) ==
    {s \in clusterRoleBindings[name].subjects :
        /\ Class(s) = "stranger"
        /\ GrantsSomething(LevelAbroad(name, s))
        /\ IsUnexcused(s, ClusterBindingObject(name), "TenantClusterRoleBinding")}

UnknownClusterSubject == {name \in DOMAIN clusterRoleBindings : ClusterStrangersIn(name) # {}}
UnknownClusterSubjectUndecided ==
    {name \in DOMAIN clusterRoleBindings :
        \/ HasUnknownSubjects(clusterRoleBindings[name])
        \/ \E s \in clusterRoleBindings[name].subjects : Class(s) = "stranger" /\ IsInDoubt(LevelAbroad(name, s))}
UnknownClusterSubjectDetail(name) == AboutBinding(ClusterBindingObject(name), ClusterStrangersIn(name))
=============================================================================
