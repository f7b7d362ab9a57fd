------------------------------ MODULE Findings ------------------------------
(* What the modules in rules/ have in common. Each rule R defines:            *)
(*   R            its violation set. An alert opens when a key enters it.     *)
(*   RUndecided   keys that cannot be judged for want of knowledge. An open   *)
(*                alert resolves when its key is in neither set.              *)
(*   RDetail(k)   what the alert says. When that changes, it is updated.      *)
(*   RSuspects    optional: holds both sets and is asked first. It may use a  *)
(*                key only by its fields, since it is also asked about part   *)
(*                of one.                                                     *)
(*                                                                            *)
(* A detail is About(...), with any of these fields put in front by @@:       *)
(*   owners, members     the tenants of the place, and of the offenders       *)
(*   subjects, role, level                                                    *)
(*   repeat              for a happening: with the object and the level, what *)
(*                       makes two of them one alert                          *)
(*   reached, everywhere, routes     see WithReach                            *)
(*   atMost              a severity that caps the rule's                      *)
(*   wording             the name of a variant of the rule's message          *)
(*   words               further placeholders for the message, as a record    *)
EXTENDS Reach

About(object, ns) ==
    [object |-> object, owners |-> OwnersOrNone(ns), members |-> {}, subjects |-> {}, role |-> NoRole, level |-> ""]

AboutNamespace(ns) == About(NamespaceObject(ns), ns)

AboutBinding(b, offenders) ==
    LET role == BindingAt(b).role
    IN [object |-> b, owners |-> OwnersOrNone(b.namespace), members |-> TenantsOf(offenders),
        subjects |-> offenders, role |-> role, level |-> RoleLevel(RoleKey(b.namespace, role))]

\* For an alert that takes its binding's routes: the tenants at both their ends are concerned.
WithReach(detail) ==
    LET reach == ReachOf(detail.object)
    IN [reached |-> reach.from \cup reach.tenants, routes |-> reach.routes,
        everywhere |-> reach.everywhere \/ ReachesAllDirectly(detail.object, detail.subjects)] @@ detail

IsHigh(rule) == [rule |-> rule, severity |-> "high"] \in ActiveRules

\* A binding that such a rule reports gets no IndirectAccess beside it.
TakingRoutes(rule, detail) == IF IsHigh(rule) THEN WithReach(detail) ELSE detail

HasUnknownSubjects(binding) == ~binding.known \/ \E s \in binding.subjects : Class(s) = "unknown"

BindingsInDoubt ==
    {k \in DOMAIN roleBindings :
        OwnerUnknown(k.namespace) \/ (Owners(k.namespace) # {} /\ HasUnknownSubjects(roleBindings[k]))}

\* In a binding each subject is excepted by itself.
UnexceptedSubjects(rule, b) == {s \in BindingAt(b).subjects : ~Excepted(rule, b, b.namespace, {s})}

IsBindingExcepted(rule, b) ==
    IF BindingAt(b).subjects = {} THEN Excepted(rule, b, b.namespace, {}) ELSE UnexceptedSubjects(rule, b) = {}

GrantsSomething(level) == level \in {"read", "write", "admin", "cluster-admin"}

IsInDoubt(level) == level \in {"unknown", "doubtful", "unverified"}

AccessObject(a) == NamespaceObject(IF a.namespace = "" THEN "*" ELSE a.namespace)

\* For the rules that a policy may require.
TenantRequires(rule, tenant) ==
    \/ \E who \in {tenant, "*"} : [tenant |-> who, rule |-> rule] \in Requirements
    \/ [tenant |-> "+", rule |-> rule] \in Requirements /\ ~IsWritten(tenant)

\* @cached
IsRequired(rule) == \E r \in Requirements : r.rule = rule

Requires(rule, ns) == IsRequired(rule) /\ \E t \in Owners(ns) : TenantRequires(rule, t)

Owes(rule, ns) ==
    Requires(rule, ns) /\ ~IsTerminating(ns) /\ ~Excepted(rule, NamespaceObject(ns), ns, {})

IsOfUnknownLevel(role) == RoleLevel(role) = "unknown"

\* Whether a binding that names anyone but platform has a level that is not known. `check` counts these.
HasUnknownLevel(b) ==
    /\ IsOfUnknownLevel(RoleKey(b.namespace, BindingAt(b).role))
    /\ \E s \in BindingAt(b).subjects :
          Class(s) # "platform" /\ (b.namespace # "" \/ LevelAbroad(b.name, s) # "none")

-----------------------------------------------------------------------------
\* For the modules in custom/.
KeyObject(kind, key) ==
    IF kind \in {"Namespace", "ClusterRole", "ClusterRoleBinding"} THEN Object(kind, "", key)
    ELSE Object(kind, key.namespace, key.name)

HappeningObject(h) ==
    IF "object" \in DOMAIN h THEN h.object
    ELSE IF "verb" \in DOMAIN h THEN AccessObject(h) ELSE NamespaceObject(h.namespace)

\* The namespace whose owners' exceptions hold for an object.
HomeOf(object) == IF object.kind = "Namespace" /\ object.name # "*" THEN object.name ELSE object.namespace

\* A namespace that changes hands is the concern of those who had it.
TenantsOfHappening(h) ==
    IF "object" \notin DOMAIN h /\ "before" \in DOMAIN h THEN OwnersOfRow(h.namespace, h.was)
    ELSE OwnersOrNone(HomeOf(HappeningObject(h)))
=============================================================================
