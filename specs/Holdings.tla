------------------------------ MODULE Holdings ------------------------------
(* What a tenant holds by itself, and what comes with each gain.              *)
EXTENDS Steps

\* Stands for every tenant at once, holding only the catch-alls.
AnyTenant == "*"

\* The gain of what is held with no step.
Own == Gain("Own", "", "")

NoRole == [kind |-> "", name |-> ""]
NoBinding == Object("", "", "")

Holding(via, as, subject, binding, role, scope, content) ==
    [via |-> via, as |-> as, subject |-> subject, binding |-> binding, role |-> role,
     scope |-> scope, rules |-> content.rules, known |-> content.known]

Bound(via, as, subject, binding) ==
    LET role == BindingAt(binding).role
    IN Holding(via, as, subject, binding, role, binding.namespace, RoleContent(RoleKey(binding.namespace, role)))

\* A role that the tenant binds or widens can be put in any identity's hands.
Given(via, role, scope) == Holding(via, Anyone, Anyone, NoBinding, role, scope, RoleContent(RoleKey(scope, role)))

Unbounded(via, scope) == Holding(via, Anyone, Anyone, NoBinding, NoRole, scope, [known |-> TRUE, rules |-> AllRights])

Holds(tenant, s) == Class(s) = "catch-all" \/ (Class(s) = "member" /\ tenant \in Standing(s).tenants)

-----------------------------------------------------------------------------
\* An account that does not exist yet counts, and it comes with its namespace's group.
IsAmong(s, gain) ==
    IF gain.kind # "ServiceAccount" THEN s.kind = gain.kind /\ s.name = gain.name
    ELSE /\ s.namespace # "" /\ gain.namespace \in {s.namespace, EachNamespace}
         /\ s.kind = "Group" \/ gain.name \in {s.name, AnyName}

HoldingsAmong(bindings, gain) ==
    LET As(s) == IF gain.kind = "ServiceAccount" /\ gain.name # AnyName
                 THEN [kind |-> "ServiceAccount", namespace |-> s.namespace, name |-> gain.name] ELSE s
    IN UNION {{Bound(gain, As(s), s, b) : s \in {s \in BindingAt(b).subjects : IsAmong(s, gain)}} : b \in bindings}

\* An exception permits a right if it lifts one of these for the identity that holds it there.
IsPermitted(h) ==
    LET ns == h.binding.namespace
        who == {h.as, h.subject}
    IN /\ h.binding # NoBinding
       /\ \/ Excepted("CrossTenantAccess", NamespaceObject(IF ns = "" THEN "*" ELSE ns), ns, who)
          \/ Excepted(IF ns = "" THEN "TenantClusterRoleBinding" ELSE "CrossTenantBinding", h.binding, ns, who)
          \/ ns = "" /\ IsStock(h.binding.name, h.subject)

\* The controllers' accounts hold rights everywhere in every cluster, whether or not we see their bindings.
Controllers(gain) ==
    IF gain.name = AnyName /\ gain.namespace \in {"kube-system", EachNamespace} /\ "ClusterRoleBinding" \notin complete
    THEN {Unbounded(gain, "")} ELSE {}

\* Once one account is known to reach every tenant, the others need not be looked at.
HoldingsOfAllAccounts(gain) ==
    LET wide == Controllers(gain)
                    \cup HoldingsAmong({ClusterBindingObject(name) : name \in DOMAIN clusterRoleBindings}, gain)
        Suffices(h) == RightInside(h.rules) = "yes" /\ Class(h.as) # "member" /\ ~IsPermitted(h)
    IN IF gain.limits = {} /\ \E h \in wide : Suffices(h) THEN {h \in wide : Suffices(h)}
       ELSE wide \cup HoldingsAmong({BindingObject(k) : k \in DOMAIN roleBindings}, gain)

HoldingsOfAccounts(gain) ==
    IF gain.namespace # EachNamespace
    THEN Controllers(gain) \cup HoldingsAmong(BindingsUnder(AccountsOf(gain.namespace).name), gain)
    ELSE IF gain.name = AnyName THEN HoldingsOfAllAccounts(gain)
    ELSE HoldingsAmong(BindingsUnder(AccountHandle(gain.name)) \cup BindingsUnder(AccountGroupsHandle), gain)

\* A role of any name stands for those that exist, and for one that is yet to be made.
HoldingsOfRoles(gain) ==
    LET keys == IF gain.namespace = EachNamespace THEN DOMAIN roles
                ELSE {k \in DOMAIN roles : k.namespace = gain.namespace}
    IN {Given(gain, [kind |-> "Role", name |-> k.name], k.namespace) : k \in {k \in keys : gain.name \in {k.name, AnyName}}}
           \cup {Given(gain, [kind |-> "Role", name |-> gain.name], gain.namespace)}

UnlimitedHoldings(gain) ==
    CASE gain.kind = "Everything"     -> {Unbounded(gain, gain.namespace)}
      [] gain.kind = "ClusterRole"    -> {Given(gain, [kind |-> "ClusterRole", name |-> gain.name], gain.namespace)}
      [] gain.kind = "Role"           -> HoldingsOfRoles(gain)
      [] gain.kind = "ServiceAccount" -> HoldingsOfAccounts(gain)
      \* Among all users is the controller manager, and these groups need no binding.
      [] OTHER -> IF gain.name = AnyName \/ (gain.kind = "Group" /\ gain.name \in {"system:masters", "system:nodes"})
                  THEN {Unbounded(gain, "")}
                  ELSE HoldingsAmong(BindingsUnder(gain.name), gain)

\* What two lists of a rule both allow. "*" and "*/exec" are patterns.
Common(a, b) == {x \in a : MatchesAny(x, b)} \cup {x \in b : MatchesAny(x, a)}

CommonRules(rules, limit) ==
    LET Narrowed(rule) ==
            [apiGroups |-> Common(rule.apiGroups, limit.apiGroups),
             resources |-> Common(rule.resources, limit.resources),
             parents |-> Common(rule.parents, limit.parents),
             verbs |-> Common(rule.verbs, limit.verbs),
             resourceNames |-> IF rule.resourceNames = {} THEN limit.resourceNames
                               ELSE IF limit.resourceNames = {} THEN rule.resourceNames
                               ELSE rule.resourceNames \cap limit.resourceNames]
        Overlaps(rule) ==
            /\ Narrowed(rule).resources # {}
            /\ rule.resourceNames = {} \/ Narrowed(rule).resourceNames # {}
    IN {Narrowed(rule) : rule \in {rule \in rules : Overlaps(rule)}}

Limited(h, limits) ==
    LET scopes == {l.scope : l \in {l \in limits : Spans(h.scope, l.scope)}}
                      \cup (IF \E l \in limits : Spans(l.scope, h.scope) THEN {h.scope} ELSE {})
        RulesIn(scope) == UNION {CommonRules(h.rules, l.rule) : l \in {l \in limits : Spans(l.scope, scope)}}
    IN {[h EXCEPT !.scope = scope, !.rules = RulesIn(scope)] : scope \in scopes}

\* @cached
HoldingsOf(gain) ==
    IF gain.limits = {} THEN UnlimitedHoldings(gain)
    ELSE UNION {Limited(h, gain.limits) : h \in UnlimitedHoldings(gain)}

-----------------------------------------------------------------------------
\* Such an account is not held, so a right at home can lead out of the tenant.
\* @cached
HasPlatformAccount(ns) ==
    \/ \E s \in PlatformSubjects : s.namespace = ns
    \/ \E pattern \in PlatformPatterns :
          Fits(AccountsOf(ns), pattern) \/ (pattern.kind = "ServiceAccount" /\ Matches(ns, pattern.namespace))

\* The accounts that are listed by a pattern or by spec.tenantsFrom, as [tenant, subject]. A pattern
\* stands for the accounts that fit it.
AccountsListedAtLarge(ns) ==
    LET Accounts(row) ==
            {s \in Derived(row, "members") \cup {m.subject : m \in Derived(row, "patterns")} : s.kind = "ServiceAccount"}
        written == {m \in MemberPatterns : m.subject.kind = "ServiceAccount"}
        homes == IF DerivesTenants
                 THEN {home \in DOMAIN namespaces : (Accounts(namespaces[home]) # {}) = TRUE /\ IsDerived(home)} ELSE {}
        derived == UNION {{[tenant |-> namespaces[home].derived.tenant, subject |-> s] :
                           s \in Accounts(namespaces[home])} : home \in homes}
        all == {[tenant |-> m.tenant, subject |-> m.subject] : m \in written} \cup derived
    IN {[m EXCEPT !.subject.namespace = ns] : m \in {m \in all : Matches(ns, m.subject.namespace)}}

\* The members among a namespace's accounts, which come with its group.
\* @cached
ListedAccounts(ns) ==
    {m \in {m \in Members : m.subject.namespace = ns} \cup AccountsListedAtLarge(ns) :
        m.subject.kind = "ServiceAccount" /\ Class(m.subject) = "member"}

\* Each [tenant, as] that holds a subject.
HoldersOf(s) ==
    IF Class(s) = "catch-all" THEN {[tenant |-> AnyTenant, as |-> s]}
    ELSE (IF Class(s) = "member" THEN {[tenant |-> t, as |-> s] : t \in Standing(s).tenants} ELSE {})
         \cup (IF s.kind = "Group" /\ s.namespace # ""
               THEN {[tenant |-> m.tenant, as |-> m.subject] : m \in {m \in ListedAccounts(s.namespace) : ~Holds(m.tenant, s)}}
               ELSE {})

\* A member of two tenants is trusted by both: its rights in one's namespaces count only for that one.
CountsFor(holder, ns) ==
    \/ ns = "" \/ holder.tenant \in Owners(ns)
    \/ Standing(holder.as).tenants \cap Owners(ns) = {}

OwnHoldings(tenant, handles) ==
    LET From(b, s) == {Bound(Own, holder.as, s, b) :
                       holder \in {holder \in HoldersOf(s) : holder.tenant = tenant /\ CountsFor(holder, b.namespace)}}
    IN UNION {UNION {From(b, s) : s \in BindingAt(b).subjects} : b \in UNION {BindingsUnder(handle) : handle \in handles}}

\* @cached
PublicHoldings == OwnHoldings(AnyTenant, CatchAllNames)

Handle(s) == IF s.namespace = "" THEN s.name ELSE AccountsOf(s.namespace).name

\* Members that no row of Members names are found through the bindings that name them.
HandlesAtLarge(tenant) ==
    LET Holders(binding) == UNION {{holder.tenant : holder \in HoldersOf(s)} : s \in binding.subjects}
        bindings == {roleBindings[k] : k \in {k \in DOMAIN roleBindings : tenant \in Holders(roleBindings[k])}}
                        \cup {clusterRoleBindings[name] :
                              name \in {name \in DOMAIN clusterRoleBindings : tenant \in Holders(clusterRoleBindings[name])}}
    IN IF DerivesTenants \/ SomeMemberIsAPattern
       THEN UNION {{Handle(s) : s \in {s \in binding.subjects : Class(s) # "catch-all"}} : binding \in bindings}
       ELSE {}

HoldingsOfTenant(tenant) ==
    LET homes == {c.namespace : c \in {c \in NamedNamespaces : c.tenant = tenant}}
                     \cup {ns \in DOMAIN namespaces : tenant \in Owners(ns)}
        handles == {AccountsOf(ns).name : ns \in homes} \cup {Handle(m.subject) : m \in {m \in Members : m.tenant = tenant}}
                       \cup HandlesAtLarge(tenant)
    IN IF tenant = AnyTenant THEN PublicHoldings ELSE PublicHoldings \cup OwnHoldings(tenant, handles)
=============================================================================
