------------------------------- MODULE Cluster -------------------------------
(* What the administrator declared and what the cluster holds.                *)
(* docs/custom-rules.md describes every row.                                  *)
EXTENDS Integers, FiniteSets, Sequences, TLC, Text

\* Generated from the TenancyMonitor and the TenantPolicies. Each is a set of
\* rows, so that a policy edit changes a few rows and not one large value.
CONSTANTS
    NamedNamespaces,    \* [tenant, namespace]
    ClaimedNames,       \* every namespace that some policy names
    Selectors,          \* [tenant, anchor, requirements]
    Members,            \* [tenant, subject]
    MemberPatterns,     \* [tenant, subject, stem], for a subject with "*" in it
    TenantKeys,         \* the label or annotation of spec.tenantsFrom, if there is one
    Requirements,       \* [tenant, rule]; "*" is every tenant, and "+" every derived one
    Exceptions,         \* [tenant, rules, subjects, objects, namespaces, expires]
    PlatformSubjects,   \* subjects
    PlatformPatterns,   \* subjects with "*" in them
    StockSubjects,      \* the distributions' own users and groups, as patterns
    StockBindings,      \* [name, role, subjects, rights] of the ClusterRoleBindings that they ship
    Enforcements,       \* [tenant, rule, mode], for the gate; no rule reads it
    PlatformNamespaces, \* name patterns; none means every unowned namespace
    ActiveRules         \* [rule, severity] of the built-in rules that are on

\* Objects. A row whose `known` is FALSE was written by a request with no body. A namespace's row
\* may also have `annotations`, and `derived`: the [tenant, members, patterns] that
\* spec.tenantsFrom makes of its value.
VARIABLES
    namespaces, roles, clusterRoles, roleBindings, clusterRoleBindings,
    resourceQuotas, networkPolicies

\* Happenings. Each set holds a row only in the step in which it happens, so
\* ownership and expiry are those of that moment.
VARIABLES
    accessAttempts,    \* a request that the API server let through
    borrowedAttempts,  \* the same, with a caller as `actor` and whom it ran as in `as`
    changes            \* [actor, object, before, after]; the row of no object is <<>>

\* What is known beyond the objects themselves.
VARIABLES
    complete,      \* kinds of which every object is known; "APIResource" after discovery,
                   \* and "TenantPolicy" unless policies are arriving
    deletedRoles,  \* [namespace, name] of roles seen deleted; "" for a ClusterRole
    apiResources,  \* [group, resource, namespaced]
    expired        \* the `expires` values that have passed

Object(kind, namespace, name) == [kind |-> kind, namespace |-> namespace, name |-> name]
NamespaceObject(ns) == Object("Namespace", "", ns)

Existed(row) == "known" \in DOMAIN row

\* A field that may be absent.
Field(record, name, otherwise) == IF name \in DOMAIN record THEN record[name] ELSE otherwise

Items(sequence) == {sequence[i] : i \in DOMAIN sequence}

MatchesAny(text, patterns) == \E pattern \in patterns : Matches(text, pattern)

\* A pattern is filed under a stem of the text before its first "*", and so is found by any name's stems.
Stems(text) == {""} \cup UNION {{cut[1] \o c : cut \in Cuts(text, c)} : c \in {"-", "/", ":"}}

BindingKinds == {"RoleBinding", "ClusterRoleBinding"}

GainedSubjects(c) == c.after.subjects \ (IF Existed(c.before) THEN c.before.subjects ELSE {})

\* A binding gained subjects. It waits for its actor, whose name is "" until then.
grants ==
    {[actor |-> c.actor, object |-> c.object, role |-> c.after.role, subjects |-> GainedSubjects(c)] :
     c \in {c \in changes :
        /\ c.object.kind \in BindingKinds
        /\ c.actor.user.name # ""
        /\ Existed(c.after)
        /\ GainedSubjects(c) # {}}}

\* A living namespace's labels changed.
relabellings ==
    {[actor |-> c.actor, namespace |-> c.object.name, before |-> c.before.labels, after |-> c.after.labels,
      was |-> c.before] :
     c \in {c \in changes :
        /\ c.object.kind = "Namespace"
        /\ Existed(c.before) /\ Existed(c.after)
        /\ ~c.after.terminating
        /\ c.before.labels # c.after.labels}}

NameLabel == "kubernetes.io/metadata.name"

LabelsKnown(ns) ==
    IF ns \in DOMAIN namespaces THEN namespaces[ns].known ELSE "Namespace" \in complete

Labels(ns) ==
    IF ns \in DOMAIN namespaces /\ namespaces[ns].known
    THEN namespaces[ns].labels
    ELSE NameLabel :> ns

IsTerminating(ns) == ns \in DOMAIN namespaces /\ namespaces[ns].terminating

Meets(labels, r) ==
    CASE r.operator = "In"           -> r.key \in DOMAIN labels /\ labels[r.key] \in r.values
      [] r.operator = "NotIn"        -> r.key \notin DOMAIN labels \/ labels[r.key] \notin r.values
      [] r.operator = "Exists"       -> r.key \in DOMAIN labels
      [] r.operator = "DoesNotExist" -> r.key \notin DOMAIN labels
      [] OTHER                       -> FALSE

Selects(requirements, labels) == \A r \in requirements : Meets(labels, r)
=============================================================================
