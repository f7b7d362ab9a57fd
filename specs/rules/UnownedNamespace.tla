-------------------------- MODULE UnownedNamespace --------------------------
(*
order: 150
severity: low
enabled: default
transient: true
sets: [UnownedNamespace, UnownedUnseenNamespace]
opens: >
  A stranger is bound in a namespace that no tenant owns, whose accounts therefore count as platform. Or a written policy
  leaves out a namespace that `tenantsFrom` would give its tenant. Kubernetes' own and those in
  `spec.platform.namespaces` are left out.
example: A team's namespace lacks the label.
advice: Give it to a tenant, or list the namespace or the subject as platform.
message: "no tenant owns {object}, where {subjects} has access, and its accounts count as platform"
mend: give it to a tenant, or list it in the TenancyMonitor's spec.platform.namespaces
command: "kubectl edit namespace {name}    # give it the label or annotation of its tenant"
variants:
  trusted:
    message: "no tenant owns {object}, where {subjects} has access, and its accounts hold rights in namespaces of {members}"
    mend: give it to a tenant, so that those grants are judged
  unseen:
    message: "{object} gives {role} to {subjects} in a namespace that no tenant owns"
    mend: give the namespace to a tenant, or list it in the TenancyMonitor's spec.platform.namespaces
  omitted:
    message: "{object} is marked for {members}, whose written policy does not claim it, so no tenant owns it"
    mend: claim it in that policy, or remove the mark
*)
EXTENDS Findings

\* With no tenant at all, every namespace would be reported.
\* @cached
SomeTenantIsDeclared == DerivesTenants \/ (\E c \in NamedNamespaces : TRUE) \/ (\E s \in Selectors : TRUE)

IsNobodys(ns) ==
    /\ Owners(ns) = {} /\ ~OwnerUnknown(ns) /\ ~IsTerminating(ns)
    /\ ns \notin {"kube-system", "kube-public", "kube-node-lease"}
    /\ ~MatchesAny(ns, PlatformNamespaces)
    /\ SomeTenantIsDeclared

Squatters(k) ==
    {s \in roleBindings[k].subjects :
        Class(s) = "stranger" /\ ~Excepted("UnownedNamespace", NamespaceObject(k.namespace), k.namespace, {s})}

BindingsIn(ns) == {k \in DOMAIN roleBindings : k.namespace = ns}

SquattersIn(ns) == UNION {Squatters(k) : k \in BindingsIn(ns)}

IsOmitted(ns) == "derived" \in DOMAIN namespaces[ns] /\ ~Excepted("UnownedNamespace", NamespaceObject(ns), ns, {})

TenantsTrusting(ns) == UNION {OwnersOrNone(b.namespace) : b \in BindingsUnder(AccountsOf(ns).name)}

IsInUse(ns) == IsNobodys(ns) /\ (IsOmitted(ns) \/ SquattersIn(ns) # {})

\* While policies are arriving, its own may be next.
UnownedNamespace == {ns \in DOMAIN namespaces : IsInUse(ns) /\ "TenantPolicy" \in complete}
UnownedNamespaceUndecided ==
    {ns \in DOMAIN namespaces :
        \/ OwnerUnknown(ns) \/ IsInUse(ns)
        \/ IsNobodys(ns) /\ \E k \in BindingsIn(ns) : HasUnknownSubjects(roleBindings[k])}
UnownedNamespaceDetail(ns) ==
    IF IsOmitted(ns) THEN [members |-> {namespaces[ns].derived.tenant}, wording |-> "omitted"] @@ AboutNamespace(ns)
    ELSE [subjects |-> SquattersIn(ns), members |-> TenantsTrusting(ns),
          wording |-> IF TenantsTrusting(ns) = {} THEN "" ELSE "trusted"] @@ AboutNamespace(ns)

\* Manifests may hold a binding and not its Namespace. The alert is then about the binding.
UnownedUnseenNamespace ==
    {k \in DOMAIN roleBindings :
        /\ IsNobodys(k.namespace) /\ k.namespace \notin DOMAIN namespaces /\ "Namespace" \notin complete
        /\ Squatters(k) # {}}
UnownedUnseenNamespaceUndecided == {k \in DOMAIN roleBindings : ~roleBindings[k].known}
UnownedUnseenNamespaceDetail(k) == [wording |-> "unseen"] @@ AboutBinding(BindingObject(k), Squatters(k))
=============================================================================
