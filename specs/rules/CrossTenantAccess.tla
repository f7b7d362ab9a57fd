------------------------- MODULE CrossTenantAccess -------------------------
(*
order: 10
severity: high
enabled: default
reserved: true
sets: [CrossTenantAccess, BorrowedAccess]
opens: >
  A request in a tenant's namespace is let through for an actor who is neither its member nor platform. Or anyone not
  platform is let through on a namespaced resource across all namespaces, or on `nodes/proxy`.
example: A user of `search` lists Secrets in `payments`.
advice: Remove the binding that the alert names.
message: "{user}, of {members}, was allowed to {request} {place}{as}{through}"
mend: revoke that or add an exception
command: "kubectl edit tenantpolicy {tenant}    # no RBAC binding granted this; see the event's reason"
variants:
  stranger:
    message: "{user}, a stranger, was allowed to {request} {place}{as}{through}"
    mend: revoke that, or list them in the TenancyMonitor's spec.platform.subjects or a TenantPolicy's spec.members
*)
EXTENDS Findings

\* The API server gives a request on one of these its name as the namespace.
IsOnANamespace(a) ==
    \/ a.group = "" /\ a.resource = "namespaces"
    \/ a.group = "project.openshift.io" /\ a.resource = "projects"

\* A cluster-wide read of one shows no more than a list of them, which is no access. For any
\* other cluster-scoped resource, a namespace in the request is only the client's say.
TouchesItsNamespace(a) ==
    IF IsOnANamespace(a) THEN a.verb \notin ReadVerbs \/ a.through # "ClusterRoleBinding"
    ELSE Scope(a.group, a.resource) # "cluster"

\* The fields that a partial key lacks are read last.
MayBeTrespassing(a) ==
    LET who == ActorStanding(a.actor)
    IN /\ ~who.platform
       /\ a.namespace = "" \/ (who.tenants \cap Owners(a.namespace) = {} /\ (Owners(a.namespace) # {} \/ OwnerUnknown(a.namespace)))
       /\ ~Excepted("CrossTenantAccess", AccessObject(a), a.namespace, Identities(a.actor))
       /\ IF a.namespace = "" THEN Scope(a.group, a.resource) # "cluster" \/ IsNodeProxy(a) ELSE TouchesItsNamespace(a)

CanJudge(a) ==
    /\ ~ActorStanding(a.actor).unknown
    /\ IF a.namespace = "" THEN Scope(a.group, a.resource) # "unknown" ELSE ~OwnerUnknown(a.namespace)

CrossTenantAccessSuspects == {a \in accessAttempts : MayBeTrespassing(a)}
CrossTenantAccess == {a \in CrossTenantAccessSuspects : CanJudge(a)}
CrossTenantAccessUndecided == {a \in CrossTenantAccessSuspects : ~CanJudge(a)}
CrossTenantAccessDetail(a) ==
    LET tenants == ActorStanding(a.actor).tenants
    IN [object |-> AccessObject(a), owners |-> OwnersOrNone(a.namespace), members |-> tenants,
        subjects |-> {a.actor.user}, role |-> NoRole, level |-> RequestLevel(a), repeat |-> UserName(a.actor),
        everywhere |-> a.namespace = "" /\ IsOn("IndirectAccess"),
        wording |-> IF tenants = {} THEN "stranger" ELSE "", words |-> [as |-> ""]]

-----------------------------------------------------------------------------
\* A request is also its caller's, unless the identity is their own tenants' anyway.
IsCallersOwn(a) ==
    LET own == ActorStanding(a.actor).tenants
        IsForeign(s) == Standing(s).tenants # {} /\ Standing(s).tenants \cap own = {}
    IN /\ ~IsPlatform(a.as)
       /\ ActorStanding(a.as).tenants \cap own # {}
       /\ ~\E s \in Identities(a.as) \ {AccountsOf(a.as.user.namespace)} : IsForeign(s)

BorrowedAccessSuspects ==
    {a \in borrowedAttempts :
        /\ CanBorrow(a.actor) /\ MayBeTrespassing(a)
        /\ ~IsCallersOwn(a)
        /\ ~Excepted("CrossTenantAccess", AccessObject(a), a.namespace, Identities(a.as))}
BorrowedAccess == {a \in BorrowedAccessSuspects : CanJudge(a)}
BorrowedAccessUndecided == {a \in BorrowedAccessSuspects : ~CanJudge(a)}
BorrowedAccessDetail(a) == [words |-> [as |-> " as " \o UserName(a.as)]] @@ CrossTenantAccessDetail(a)
=============================================================================
