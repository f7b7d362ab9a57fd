-------------------------------- MODULE Rules --------------------------------
(* Each rule R is three definitions:                                          *)
(*   R            its violation set. An alert opens when a key enters it.     *)
(*   RUndecided   keys that cannot be judged for want of knowledge. An open   *)
(*                alert resolves when its key is in neither set.              *)
(*   RDetail(k)   whom the alert concerns, and what its message names.        *)
(* RSuspects, where it is defined, holds both sets and is asked first. It     *)
(* may use a key only by its fields, since it is also asked about part of one.*)
EXTENDS Levels

NoRole == [kind |-> "", name |-> ""]

\* `owners` own the namespace; `members` are the tenants of the offenders.
Detail(owners, members, subjects, role, level) ==
    [owners |-> owners, members |-> members, subjects |-> subjects, role |-> role, level |-> level]

OwnersOrNone(ns) == IF ns = "" THEN {} ELSE Owners(ns)
PlaceDetail(ns) == Detail(OwnersOrNone(ns), {}, {}, NoRole, "")

BindingObject(k) == Object("RoleBinding", k.namespace, k.name)
ClusterBindingObject(name) == Object("ClusterRoleBinding", "", name)

BindingDetail(k, offenders) ==
    Detail(Owners(k.namespace), TenantsOf(offenders), offenders, roleBindings[k].role, BindingLevel(k))
ClusterBindingDetail(name, offenders) ==
    Detail({}, TenantsOf(offenders), offenders, clusterRoleBindings[name].role, ClusterBindingLevel(name))

HasUnknownSubjects(binding) == ~binding.known \/ \E s \in binding.subjects : Class(s) = "unknown"

BindingsInDoubt ==
    {k \in DOMAIN roleBindings :
        OwnerUnknown(k.namespace) \/ (Owners(k.namespace) # {} /\ HasUnknownSubjects(roleBindings[k]))}
ClusterBindingsInDoubt ==
    {name \in DOMAIN clusterRoleBindings :
        HasUnknownSubjects(clusterRoleBindings[name]) \/ ClusterBindingLevel(name) = "unknown"}

GrantsSomething(level) == level \notin {"none", "unknown"}

-----------------------------------------------------------------------------
\* `accessAttempts` holds requests that the API server let through.
AccessObject(a) == NamespaceObject(IF a.namespace = "" THEN "*" ELSE a.namespace)

MayBeTrespassing(a) ==
    LET who == ActorStanding(a.actor)
    IN /\ ~who.platform
       /\ IF a.namespace = "" THEN Scope(a.group, a.resource) # "cluster"
          ELSE /\ who.tenants \cap Owners(a.namespace) = {}
               /\ Owners(a.namespace) # {} \/ OwnerUnknown(a.namespace)
       /\ ~Excepted("CrossTenantAccess", AccessObject(a), a.namespace, Identities(a.actor))

CanJudge(a) ==
    /\ ~ActorStanding(a.actor).unknown
    /\ IF a.namespace = "" THEN Scope(a.group, a.resource) # "unknown" ELSE ~OwnerUnknown(a.namespace)

CrossTenantAccessSuspects == {a \in accessAttempts : MayBeTrespassing(a)}
CrossTenantAccess == {a \in CrossTenantAccessSuspects : CanJudge(a)}
CrossTenantAccessUndecided == {a \in CrossTenantAccessSuspects : ~CanJudge(a)}
CrossTenantAccessDetail(a) ==
    Detail(OwnersOrNone(a.namespace), ActorStanding(a.actor).tenants, {a.actor.user}, NoRole, RequestLevel(a))

-----------------------------------------------------------------------------
Outsiders(k) ==
    {s \in roleBindings[k].subjects :
        /\ IF Class(s) = "member" THEN Standing(s).tenants \cap Owners(k.namespace) = {}
           ELSE Class(s) = "catch-all"
        /\ ~Excepted("CrossTenantBinding", BindingObject(k), k.namespace, {s})}

CrossTenantBinding == {k \in DOMAIN roleBindings : Owners(k.namespace) # {} /\ Outsiders(k) # {}}
CrossTenantBindingUndecided == BindingsInDoubt
CrossTenantBindingDetail(k) == BindingDetail(k, Outsiders(k))

-----------------------------------------------------------------------------
\* A subject excepted from the graver rule `instead` raises no alert in its place.
IsUnexcused(s, object, instead) ==
    /\ ~Excepted("UnknownSubject", object, object.namespace, {s})
    /\ ~ExceptedByName(instead, object, object.namespace, s)

StrangersIn(k) ==
    {s \in roleBindings[k].subjects :
        Class(s) = "stranger" /\ IsUnexcused(s, BindingObject(k), "CrossTenantBinding")}

UnknownSubject == {k \in DOMAIN roleBindings : Owners(k.namespace) # {} /\ StrangersIn(k) # {}}
UnknownSubjectUndecided == BindingsInDoubt
UnknownSubjectDetail(k) == BindingDetail(k, StrangersIn(k))

\* The same rule for ClusterRoleBindings, which live in another table.
ClusterStrangersIn(name) ==
    {s \in clusterRoleBindings[name].subjects :
        Class(s) = "stranger" /\ IsUnexcused(s, ClusterBindingObject(name), "TenantClusterRoleBinding")}

UnknownClusterSubject ==
    {name \in DOMAIN clusterRoleBindings :
        ClusterStrangersIn(name) # {} /\ GrantsSomething(ClusterBindingLevel(name))}
UnknownClusterSubjectUndecided == ClusterBindingsInDoubt
UnknownClusterSubjectDetail(name) == ClusterBindingDetail(name, ClusterStrangersIn(name))

-----------------------------------------------------------------------------
RolePresence(k) == Presence(RoleKey(k.namespace, roleBindings[k].role))

DanglingRoleBinding ==
    {k \in DOMAIN roleBindings :
        /\ RolePresence(k) = "absent"
        /\ ~IsTerminating(k.namespace)
        /\ ~Excepted("DanglingRoleBinding", BindingObject(k), k.namespace, roleBindings[k].subjects)}
DanglingRoleBindingUndecided == {k \in DOMAIN roleBindings : RolePresence(k) = "unknown"}
DanglingRoleBindingDetail(k) ==
    BindingDetail(k, IF Owners(k.namespace) = {} THEN roleBindings[k].subjects ELSE {})

ClusterRolePresence(name) == Presence(RoleKey("", clusterRoleBindings[name].role))

DanglingClusterRoleBinding ==
    {name \in DOMAIN clusterRoleBindings :
        /\ ClusterRolePresence(name) = "absent"
        /\ ~Excepted("DanglingClusterRoleBinding", ClusterBindingObject(name), "",
                     clusterRoleBindings[name].subjects)}
DanglingClusterRoleBindingUndecided ==
    {name \in DOMAIN clusterRoleBindings : ClusterRolePresence(name) = "unknown"}
DanglingClusterRoleBindingDetail(name) == ClusterBindingDetail(name, clusterRoleBindings[name].subjects)

-----------------------------------------------------------------------------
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
ClusterAdminRoleBindingDetail(k) == BindingDetail(k, Overpowered(k))

-----------------------------------------------------------------------------
BoundEverywhere(name) ==
    {s \in clusterRoleBindings[name].subjects :
        /\ \/ Class(s) = "member" /\ ClusterBindingLevel(name) # "none"
           \/ Class(s) = "catch-all" /\ GrantsSomething(ClusterBindingLevel(name))
        /\ ~Excepted("TenantClusterRoleBinding", ClusterBindingObject(name), "", {s})}

TenantClusterRoleBinding == {name \in DOMAIN clusterRoleBindings : BoundEverywhere(name) # {}}
TenantClusterRoleBindingUndecided ==
    {name \in DOMAIN clusterRoleBindings :
        LET binding == clusterRoleBindings[name]
        IN \/ HasUnknownSubjects(binding)
           \/ ClusterBindingLevel(name) = "unknown" /\ \E s \in binding.subjects : Class(s) = "catch-all"}
TenantClusterRoleBindingDetail(name) == ClusterBindingDetail(name, BoundEverywhere(name))

-----------------------------------------------------------------------------
ContestedNamespace ==
    {ns \in DOMAIN namespaces \cup ClaimedNames :
        Cardinality(Owners(ns)) > 1 /\ ~Excepted("ContestedNamespace", NamespaceObject(ns), ns, {})}
ContestedNamespaceUndecided == {ns \in DOMAIN namespaces : ~namespaces[ns].known}
ContestedNamespaceDetail(ns) == PlaceDetail(ns)

-----------------------------------------------------------------------------
\* A grant is [actor, object, role, subjects]: a binding gained those subjects.
GrantLevel(g) == RoleLevel(RoleKey(g.object.namespace, g.role))

ByMember(g) ==
    /\ ActorStanding(g.actor).tenants # {}
    /\ ~IsPlatform(g.actor)
    /\ ~Excepted("PrivilegeEscalation", g.object, g.object.namespace, Identities(g.actor))

PrivilegeEscalation == {g \in grants : ByMember(g) /\ GrantLevel(g) \in {"admin", "cluster-admin"}}
PrivilegeEscalationUndecided == {g \in grants : ByMember(g) /\ GrantLevel(g) = "unknown"}
PrivilegeEscalationDetail(g) ==
    Detail(OwnersOrNone(g.object.namespace), ActorStanding(g.actor).tenants, g.subjects, g.role, GrantLevel(g))

-----------------------------------------------------------------------------
\* A relabelling is [actor, namespace, before, after], of a living namespace.
FormerOwners(r) == OwnersWith(r.namespace, r.before) \ OwnersWith(r.namespace, r.after)

NamespaceReassigned ==
    {r \in relabellings :
        /\ FormerOwners(r) # {}
        /\ ~Excepted("NamespaceReassigned", NamespaceObject(r.namespace), r.namespace, Identities(r.actor))}
NamespaceReassignedUndecided == {}
NamespaceReassignedDetail(r) ==
    Detail(FormerOwners(r), OwnersWith(r.namespace, r.after), {}, NoRole, "")

-----------------------------------------------------------------------------
Requires(rule, ns) ==
    \E t \in Owners(ns) : \E who \in {t, "*"} : [tenant |-> who, rule |-> rule] \in Requirements

Owes(rule, ns) ==
    Requires(rule, ns) /\ ~IsTerminating(ns) /\ ~Excepted(rule, NamespaceObject(ns), ns, {})

LacksQuota(ns) == Owes("MissingResourceQuota", ns) /\ ~\E q \in DOMAIN resourceQuotas : q.namespace = ns

MissingResourceQuota == {ns \in DOMAIN namespaces : LacksQuota(ns) /\ "ResourceQuota" \in complete}
MissingResourceQuotaUndecided == {ns \in DOMAIN namespaces : LacksQuota(ns) \/ OwnerUnknown(ns)}
MissingResourceQuotaDetail(ns) == PlaceDetail(ns)

PoliciesIn(ns) == {networkPolicies[p] : p \in {p \in DOMAIN networkPolicies : p.namespace = ns}}

\* Pods are not watched, so only a policy that selects every pod proves isolation.
LacksIsolation(ns) ==
    /\ Owes("MissingNetworkPolicy", ns)
    /\ ~\E p \in PoliciesIn(ns) : p.podSelector = {} /\ "Ingress" \in p.policyTypes

MissingNetworkPolicy ==
    {ns \in DOMAIN namespaces :
        LacksIsolation(ns) /\ "NetworkPolicy" \in complete /\ \A p \in PoliciesIn(ns) : p.known}
MissingNetworkPolicyUndecided == {ns \in DOMAIN namespaces : LacksIsolation(ns) \/ OwnerUnknown(ns)}
MissingNetworkPolicyDetail(ns) == PlaceDetail(ns)

\* The sets of owners of the namespaces that a namespace selector admits.
\* @cached
OwnersSelected(selector) ==
    {Owners(ns) : ns \in {ns \in DOMAIN namespaces : namespaces[ns].known /\ Selects(selector, Labels(ns))}}

\* An ingress rule with no peers admits everything, as the empty selector does.
NamespaceSelectors(p) ==
    IF "Ingress" \notin p.policyTypes THEN {}
    ELSE UNION {IF rule.peers = 0 THEN {{}} ELSE rule.namespaceSelectors : rule \in p.ingress}

AdmittedTenants(k) ==
    UNION {UNION {owners \in OwnersSelected(selector) : owners \cap Owners(k.namespace) = {}} :
           selector \in NamespaceSelectors(networkPolicies[k])}

CrossTenantNetworkPolicy ==
    {k \in DOMAIN networkPolicies :
        /\ Requires("CrossTenantNetworkPolicy", k.namespace)
        /\ AdmittedTenants(k) # {}
        /\ ~Excepted("CrossTenantNetworkPolicy", Object("NetworkPolicy", k.namespace, k.name), k.namespace, {})}
CrossTenantNetworkPolicyUndecided ==
    {k \in DOMAIN networkPolicies : ~networkPolicies[k].known \/ OwnerUnknown(k.namespace)}
CrossTenantNetworkPolicyDetail(k) == Detail(Owners(k.namespace), AdmittedTenants(k), {}, NoRole, "")
=============================================================================
