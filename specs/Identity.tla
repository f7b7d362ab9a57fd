------------------------------ MODULE Identity ------------------------------
(* Who owns a namespace, and who is who.                                      *)
(* A subject is [kind, namespace, name]. The namespace is "" except for a     *)
(* ServiceAccount and for the group of a namespace's ServiceAccounts.         *)
EXTENDS Cluster

CatchAllNames == {
    "system:authenticated", "system:unauthenticated", "system:serviceaccounts",
    "system:anonymous", "system:authenticated:oauth", "system:cattle:authenticated"}
PlatformUserPatterns == {"system:*", "eks:*", "aksService", "kube-apiserver-kubelet-client"}
PlatformGroupNames ==
    {"system:masters", "system:nodes", "system:cluster-admins", "kubeadm:cluster-admins"}
\* Trusted in a binding, but being in one does not make an actor platform.
SystemGroupPatterns == {"system:*", "kubeadm:*"}

-----------------------------------------------------------------------------
\* A selector is filed under a label that its namespaces must carry. An empty
\* value stands for any value, and an empty key for any labels.
Anchors(labels) ==
    {<<"", "">>} \cup UNION {{<<key, labels[key]>>, <<key, "">>} : key \in DOMAIN labels}

\* A tenant's selector may also ask for an annotation, or match the name against a pattern.
MeetsAsNamespace(ns, row, r) ==
    CASE r.operator = "Named"     -> MatchesAny(ns, r.values)
      [] r.operator = "Annotated" -> Meets(Field(row, "annotations", <<>>), [r EXCEPT !.operator = "In"])
      [] OTHER                    -> Meets(row.labels, r)

\* @cached
SomeSelectorHas(operator) == \E s \in Selectors : operator \in {r.operator : r \in s.requirements}

NamespaceAnchors(ns, row) ==
    Anchors(row.labels)
        \cup (IF SomeSelectorHas("Named") THEN {<<"*", stem>> : stem \in Stems(ns)} ELSE {})
        \cup (IF "annotations" \in DOMAIN row /\ SomeSelectorHas("Annotated")
              THEN {<<"@" \o key, row.annotations[key]>> : key \in DOMAIN row.annotations} ELSE {})

SelectorsOf(ns, row) ==
    UNION {{s \in Selectors : s.anchor = anchor /\ \A r \in s.requirements : MeetsAsNamespace(ns, row, r)} :
           anchor \in NamespaceAnchors(ns, row)}

SelectorsFor(labels) == SelectorsOf(Field(labels, NameLabel, ""), [labels |-> labels])

NamedBy(ns) == {c.tenant : c \in {c \in NamedNamespaces : c.namespace = ns}}

\* Whether a TenantPolicy that somebody wrote has this name.
IsWritten(tenant) == (\E c \in NamedNamespaces : c.tenant = tenant) \/ (\E s \in Selectors : s.tenant = tenant)

WrittenOwners(ns, row) == NamedBy(ns) \cup {s.tenant : s \in SelectorsOf(ns, row)}

\* A written policy takes precedence: over the tenant of its name, and in each namespace that it claims.
OwnersOfRow(ns, row) ==
    LET written == WrittenOwners(ns, row)
    IN IF written = {} /\ "derived" \in DOMAIN row /\ ~IsWritten(row.derived.tenant)
       THEN {row.derived.tenant} ELSE written

OwnersWith(ns, labels) == OwnersOfRow(ns, [labels |-> labels])

NeedsOnlyTheName(s) == \A r \in s.requirements : r.key = NameLabel /\ r.operator # "Annotated"

\* @cached
Owners(ns) ==
    IF ns \in DOMAIN namespaces /\ namespaces[ns].known THEN OwnersOfRow(ns, namespaces[ns])
    ELSE IF LabelsKnown(ns) THEN OwnersWith(ns, Labels(ns))
    ELSE NamedBy(ns) \cup {s.tenant : s \in {s \in SelectorsFor(Labels(ns)) : NeedsOnlyTheName(s)}}

\* @cached
DerivesTenants == TenantKeys # {}

\* @cached
SomeSelectorNeedsLabels == DerivesTenants \/ \E s \in Selectors : NeedsOnlyTheName(s) = FALSE

OwnerUnknown(ns) == Owners(ns) = {} /\ ~LabelsKnown(ns) /\ SomeSelectorNeedsLabels

-----------------------------------------------------------------------------
AccountsOf(ns) == [kind |-> "Group", namespace |-> ns, name |-> "system:serviceaccounts:" \o ns]

\* The subjects under which a policy may list s.
Aliases(s) == IF s.kind = "ServiceAccount" THEN {s, AccountsOf(s.namespace)} ELSE {s}

Fits(s, pattern) ==
    /\ s.kind = pattern.kind
    /\ Matches(s.name, pattern.name)
    /\ s.kind # "ServiceAccount" \/ Matches(s.namespace, pattern.namespace)

\* What spec.tenantsFrom gives a namespace's tenant: "members" or "patterns".
Derived(row, part) == IF "derived" \in DOMAIN row THEN row.derived[part] ELSE {}

IsDerived(ns) == Owners(ns) = {namespaces[ns].derived.tenant} /\ ~IsWritten(namespaces[ns].derived.tenant)

\* @cached
SomeMemberIsAPattern ==
    \/ \E m \in MemberPatterns : TRUE
    \/ DerivesTenants /\ \E ns \in DOMAIN namespaces : (Derived(namespaces[ns], "patterns") # {}) = TRUE

\* As rows of MemberPatterns.
PatternsUnder(stem) ==
    {m \in MemberPatterns : m.stem = stem}
        \cup UNION {Derived(namespaces[ns], "patterns") :
                    ns \in {ns \in DOMAIN namespaces :
                        stem \in {m.stem : m \in Derived(namespaces[ns], "patterns")} /\ IsDerived(ns)}}

ListedByPattern(s) ==
    IF SomeMemberIsAPattern
    THEN {m.tenant : m \in {m \in UNION {PatternsUnder(stem) : stem \in Stems(s.name)} : Fits(s, m.subject)}}
    ELSE {}

ListedByTemplate(s) ==
    IF DerivesTenants
    THEN {namespaces[ns].derived.tenant :
          ns \in {ns \in DOMAIN namespaces : s \in Derived(namespaces[ns], "members") /\ IsDerived(ns)}}
    ELSE {}

ListedBy(s) == {m.tenant : m \in {m \in Members : m.subject = s}} \cup ListedByPattern(s) \cup ListedByTemplate(s)

IsCatchAll(s) == s.kind # "ServiceAccount" /\ s.name \in CatchAllNames

IsListedPlatform(s) ==
    /\ ~IsCatchAll(s)
    /\ \/ s \in PlatformSubjects
       \/ s.kind = "Group" /\ s.name \in PlatformGroupNames
       \/ \E pattern \in PlatformPatterns : Fits(s, pattern)

IsOfControlPlane(s) ==
    \/ MatchesAny(s.name, IF s.kind = "User" THEN PlatformUserPatterns ELSE SystemGroupPatterns)
    \/ \E pattern \in StockSubjects : Fits(s, pattern)

\* `class` is "catch-all", "platform", "member", "stranger" or "unknown".
\* @cached
Standing(s) ==
    LET tenants == UNION {ListedBy(alias) : alias \in Aliases(s)}
                       \cup (IF s.namespace = "" THEN {} ELSE Owners(s.namespace))
        class ==
            IF IsCatchAll(s) THEN "catch-all"
            ELSE IF IsListedPlatform(s) THEN "platform"
            ELSE IF ListedBy(s) # {} THEN "member"
            ELSE IF \E alias \in Aliases(s) : IsListedPlatform(alias) THEN "platform"
            ELSE IF tenants # {} THEN "member"
            ELSE IF s.namespace # "" THEN
                IF OwnerUnknown(s.namespace) THEN "unknown"
                ELSE IF PlatformNamespaces = {} \/ MatchesAny(s.namespace, PlatformNamespaces)
                THEN "platform" ELSE "stranger"
            ELSE IF IsOfControlPlane(s) THEN "platform" ELSE "stranger"
    IN [class |-> class, tenants |-> tenants]

Class(s) == Standing(s).class
TenantsOf(subjects) == UNION {Standing(s).tenants : s \in {s \in subjects : Class(s) = "member"}}

\* An actor is [user, groups, groupsKnown]; its user and groups are subjects.
Identities(actor) == {actor.user} \cup actor.groups

\* @cached
ActorStanding(actor) ==
    LET tenants == UNION {Standing(s).tenants : s \in Identities(actor)}
    IN [tenants  |-> tenants,
        platform |-> \/ Class(actor.user) = "platform"
                     \/ \E g \in actor.groups : g.namespace = "" /\ IsListedPlatform(g),
        unknown  |-> \/ Class(actor.user) = "unknown"
                     \/ ~actor.groupsKnown /\ tenants = {}]

IsPlatform(actor) == ActorStanding(actor).platform

\* Whether a request made for this actor, or with a token that it obtained, is judged for it too.
CanBorrow(actor) == ~IsPlatform(actor)

UserName(actor) ==
    IF actor.user.kind = "ServiceAccount"
    THEN "system:serviceaccount:" \o actor.user.namespace \o ":" \o actor.user.name
    ELSE actor.user.name

-----------------------------------------------------------------------------
\* `ns` is "" outside every namespace, where only the monitor's exceptions hold.
OwnersOrNone(ns) == IF ns = "" THEN {} ELSE Owners(ns)

ExceptionsOf(tenants) ==
    {e \in Exceptions : e.tenant = ""} \cup UNION {{e \in Exceptions : e.tenant = t} : t \in tenants}

ExceptionsIn(ns) == ExceptionsOf(OwnersOrNone(ns))

IsCovered(s, e) ==
    \/ Aliases(s) \cap e.subjects # {}
    \/ \E pattern \in Field(e, "patterns", {}) : \E alias \in Aliases(s) : Fits(alias, pattern)

Covers(e, rule, object, ns, subjects) ==
    /\ e.rules = {} \/ rule \in e.rules
    /\ e.subjects = {} \/ \E s \in subjects : IsCovered(s, e)
    /\ e.objects = {} \/ \E o \in e.objects : Matches(object.kind, o.kind) /\ Matches(object.name, o.name)
    /\ e.namespaces = {} \/ (ns # "" /\ MatchesAny(ns, e.namespaces))
    /\ e.expires \notin expired

Excepted(rule, object, ns, subjects) ==
    \E e \in ExceptionsIn(ns) : Covers(e, rule, object, ns, subjects)

ExceptedByName(rule, object, ns, s) ==
    \E e \in ExceptionsIn(ns) : e.subjects # {} /\ Covers(e, rule, object, ns, {s})
=============================================================================
