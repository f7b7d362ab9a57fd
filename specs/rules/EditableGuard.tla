---------------------------- MODULE EditableGuard ---------------------------
(*
order: 170
severity: medium
enabled: required
sets: [EditableGuard, EditableClusterGuard]
opens: A binding lets a member change the labels, a ResourceQuota or a LimitRange of one of its own namespaces.
example: "A Role with `*` on every resource of the core group."
advice: Bind a role without those rights, such as `admin`.
message: "{object} lets {subjects}{whose} change the {guard} of their own namespace through {role}"
mend: bind a role without that right, such as admin
*)
EXTENDS Findings

\* To create a further quota or LimitRange can only tighten.
Loosening == WriteVerbs \ {"create"}

\* Labels can be changed through a Namespace's subresources too.
NamespaceParts == {"namespaces", "namespaces/status", "namespaces/finalize", "*/status", "*/finalize"}

\* The Namespaces that these rules may relabel, and another guard that they may change.
\* @cached
GuardsOf(rules) ==
    [names |-> NamesFor(rules, ChangeVerbs, "", NamespaceParts),
     other |-> IF \/ MayOnSome(rules, Loosening, "", {"resourcequotas"})
                  \/ MayOnSome(rules, ChangeVerbs, "", {"resourcequotas/status", "*/status"}) THEN "quota"
               ELSE IF MayOnSome(rules, Loosening, "", {"limitranges"}) THEN "LimitRange"
               ELSE ""]

RoleOf(b) == RoleContent(RoleKey(b.namespace, BindingAt(b).role))

\* Whether a subject belongs to an owner of the namespace who requires the rule.
IsGuardedIn(s, ns) == \E t \in Owners(ns) : TenantRequires("EditableGuard", t) /\ Holds(t, s)

IsGuardedSomewhere(s) ==
    Class(s) = "catch-all" \/ \E t \in TenantsOf({s}) : TenantRequires("EditableGuard", t)

\* The guard that a binding lets a subject change, or "".
GuardOpenTo(b, s) ==
    LET guards == GuardsOf(RoleOf(b).rules)
        isHere == IF b.namespace = "" THEN IsGuardedSomewhere(s) ELSE IsGuardedIn(s, b.namespace)
        isNamed == IF b.namespace = "" THEN \E ns \in guards.names : IsGuardedIn(s, ns) ELSE b.namespace \in guards.names
    IN IF ~isHere \/ Excepted("EditableGuard", b, b.namespace, {s}) THEN ""
       ELSE IF AnyName \in guards.names \/ isNamed THEN "labels"
       ELSE guards.other

Editors(b) ==
    IF GuardsOf(RoleOf(b).rules) = [names |-> {}, other |-> ""] THEN {}
    ELSE {s \in BindingAt(b).subjects : GuardOpenTo(b, s) # ""}

MayHaveEditors(b) == ~RoleOf(b).known \/ HasUnknownSubjects(BindingAt(b))

GuardDetail(b) ==
    LET guards == {GuardOpenTo(b, s) : s \in Editors(b)}
        guard == IF "labels" \in guards THEN "labels" ELSE GuardsOf(RoleOf(b).rules).other
    IN [words |-> [guard |-> guard]] @@ AboutBinding(b, Editors(b))

EditableGuard == {k \in DOMAIN roleBindings : IsRequired("EditableGuard") /\ Editors(BindingObject(k)) # {}}
EditableGuardUndecided ==
    {k \in DOMAIN roleBindings :
        IsRequired("EditableGuard") /\ (MayHaveEditors(BindingObject(k)) \/ OwnerUnknown(k.namespace))}
EditableGuardDetail(k) == GuardDetail(BindingObject(k))

\* The same rule for ClusterRoleBindings, which live in another table.
EditableClusterGuard ==
    {name \in DOMAIN clusterRoleBindings : IsRequired("EditableGuard") /\ Editors(ClusterBindingObject(name)) # {}}
EditableClusterGuardUndecided ==
    {name \in DOMAIN clusterRoleBindings : IsRequired("EditableGuard") /\ MayHaveEditors(ClusterBindingObject(name))}
EditableClusterGuardDetail(name) == GuardDetail(ClusterBindingObject(name))
=============================================================================
