--------------------------- MODULE IndirectAccess ---------------------------
(*
order: 140
severity: high
enabled: default
sets: [IndirectAccess, IndirectClusterAccess]
opens: >
  A binding gives a tenant the first step of a [route](reach.md) to a right in another tenant's namespace. It is medium
  if every route has a step that is only possible.
example: "`search` may create pods in `monitoring`, whose account reads every namespace."
advice: Cut the binding, or any other on the route.
message: "{route}"
mend: cut {object} or add an exception
*)
EXTENDS CrossTenantBinding, ClusterAdminRoleBinding, TenantClusterRoleBinding

LeadsAbroad(b) == MayLeadOut(b) /\ Lazily(ReachAt, b).routes # {}

MayLeadAbroad(b) == HasUnknownSubjects(BindingAt(b)) \/ (MayLeadOut(b) /\ Lazily(ReachAt, b).doubt)

RouteDetail(b) ==
    LET reach == Lazily(ReachAt, b)
    IN WithReach([members |-> reach.from, atMost |-> IF reach.certain THEN "high" ELSE "medium"]
                     @@ AboutBinding(b, reach.subjects))

\* Those rules take the route into their own alert.
IsReportedAsHigh(k) ==
    \/ IsHigh("CrossTenantBinding") /\ k \in CrossTenantBinding
    \/ IsHigh("ClusterAdminRoleBinding") /\ k \in ClusterAdminRoleBinding

IndirectAccess == {k \in DOMAIN roleBindings : LeadsAbroad(BindingObject(k)) /\ ~IsReportedAsHigh(k)}
IndirectAccessUndecided == {k \in DOMAIN roleBindings : MayLeadAbroad(BindingObject(k)) /\ ~IsReportedAsHigh(k)}
IndirectAccessDetail(k) == RouteDetail(BindingObject(k))

\* The same rule for ClusterRoleBindings, which live in another table.
IsReportedEverywhere(name) ==
    IsHigh("TenantClusterRoleBinding") /\ name \in TenantClusterRoleBinding /\ ~IsOnlyDoubted(name)

IndirectClusterAccess ==
    {name \in DOMAIN clusterRoleBindings : LeadsAbroad(ClusterBindingObject(name)) /\ ~IsReportedEverywhere(name)}
IndirectClusterAccessUndecided ==
    {name \in DOMAIN clusterRoleBindings : MayLeadAbroad(ClusterBindingObject(name)) /\ ~IsReportedEverywhere(name)}
IndirectClusterAccessDetail(name) == RouteDetail(ClusterBindingObject(name))
=============================================================================
