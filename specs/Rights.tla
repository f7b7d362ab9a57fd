------------------------------- MODULE Rights -------------------------------
(* What a set of RBAC rules allows, as Kubernetes' authorizer reads it, and   *)
(* who holds which rules where.                                               *)
EXTENDS Levels

RequestVerbs == ReadVerbs \cup WriteVerbs
ChangeVerbs == {"update", "patch"}

\* Stands for every name. No object's name holds a slash.
AnyName == "/"

\* A POST has no name in its path, so the authorizer sees this one.
NoName == ""

MayOnSome(rules, verbs, group, resources) == \E rule \in rules : Allows(rule, group, resources, verbs)

MayOn(rules, verbs, group, resources, name) ==
    \E rule \in rules :
        Allows(rule, group, resources, verbs) /\ (rule.resourceNames = {} \/ name \in rule.resourceNames)

NamesFor(rules, verbs, group, resources) ==
    UNION {IF rule.resourceNames = {} THEN {AnyName} ELSE rule.resourceNames \ {AnyName, NoName} :
           rule \in {rule \in rules : Allows(rule, group, resources, verbs)}}

MayPost(rules, group, resource) == MayOn(rules, {"create"}, group, {resource}, NoName)

\* Server-side apply creates under a name, and so does a PUT of an RBAC object.
MayApply(rules, group, resource, name) ==
    /\ MayOn(rules, {"create"}, group, {resource}, name)
    /\ MayOn(rules, IF group = RbacGroup THEN ChangeVerbs ELSE {"patch"}, group, {resource}, name)

MayCreate(rules, group, resource) ==
    \/ MayPost(rules, group, resource)
    \/ \E name \in NamesFor(rules, {"create"}, group, {resource}) : MayApply(rules, group, resource, name)

MayWrite(rules, group, resource) ==
    MayCreate(rules, group, resource) \/ MayOnSome(rules, ChangeVerbs, group, {resource})

-----------------------------------------------------------------------------
RuleOn(group, resources, verbs) ==
    [apiGroups |-> {group}, resources |-> resources, parents |-> resources,
     verbs |-> verbs, resourceNames |-> {}]

AllRights == {RuleOn("*", {"*"}, {"*"})}

\* As much of the default ClusterRoles as decides a step.
StockView == {RuleOn("", {"configmaps", "pods", "services"}, ReadVerbs)}
StockEdit ==
    {RuleOn("", {"configmaps", "pods", "replicationcontrollers", "secrets", "services"}, RequestVerbs),
     RuleOn("apps", {"daemonsets", "deployments", "replicasets", "statefulsets"}, RequestVerbs),
     RuleOn("batch", {"cronjobs", "jobs"}, RequestVerbs),
     RuleOn("", {"serviceaccounts"}, RequestVerbs \cup {"impersonate"}),
     [RuleOn("", {"pods/attach", "pods/exec"}, RequestVerbs) EXCEPT !.parents = {"pods"}],
     [RuleOn("", {"serviceaccounts/token"}, {"create"}) EXCEPT !.parents = {"serviceaccounts"}]}
StockAdmin == StockEdit \cup {RuleOn(RbacGroup, {"rolebindings", "roles"}, RequestVerbs)}
StockRules == "view" :> StockView @@ "edit" :> StockEdit @@ "admin" :> StockAdmin @@ "cluster-admin" :> AllRights

\* [known, rules] of the role at a RoleKey. One that does not exist has no rules.
\* @cached
RoleContent(key) ==
    IF Presence(key) = "absent" THEN [known |-> TRUE, rules |-> {}]
    ELSE IF key.namespace # "" THEN
        IF key \in DOMAIN roles THEN roles[key] ELSE [known |-> FALSE, rules |-> {}]
    ELSE IF key.name \in DOMAIN clusterRoles /\ clusterRoles[key.name].known THEN clusterRoles[key.name]
    ELSE IF key.name \in DOMAIN StockRules THEN [known |-> TRUE, rules |-> StockRules[key.name]]
    ELSE [known |-> FALSE, rules |-> {}]

\* Whether the rules give a right on a namespaced resource: "yes", "no" or "unknown".
\* @cached
RightInside(rules) ==
    LET scopes == UNION {ScopesNamed(rule) : rule \in {rule \in rules : Names(rule.verbs, RequestVerbs)}}
    IN IF "namespaced" \in scopes THEN "yes"
       ELSE IF "unknown" \in scopes /\ "APIResource" \notin complete THEN "unknown"
       ELSE "no"

\* @cached
RulesLevel(rules) == LevelOfRules(rules)

-----------------------------------------------------------------------------
(* A scope is a namespace, "" for the cluster, or EachNamespace for what      *)
(* RoleBindings could give in all of them.                                    *)
EachNamespace == "*"

IsEverywhere(scope) == scope \in {"", EachNamespace}

Spans(scope, place) == scope = "" \/ scope = place \/ (scope = EachNamespace /\ place # "")

BindingObject(k) == Object("RoleBinding", k.namespace, k.name)
ClusterBindingObject(name) == Object("ClusterRoleBinding", "", name)

BindingAt(object) ==
    IF object.kind = "RoleBinding"
    THEN roleBindings[[namespace |-> object.namespace, name |-> object.name]]
    ELSE clusterRoleBindings[object.name]

\* The distributions' entries that are about this subject of this ClusterRoleBinding.
StockEntries(name, s) ==
    {entry \in StockBindings :
        /\ Matches(clusterRoleBindings[name].role.name, entry.role)
        /\ Matches(name, entry.name)
        /\ entry.subjects = {} \/ s \in entry.subjects}

IsWithin(rule, rights) ==
    \A group \in rule.apiGroups, resource \in rule.resources, verb \in rule.verbs :
        \E right \in rights :
            /\ Allows(right, group, {resource}, {verb})
            /\ right.resourceNames = {} \/ (rule.resourceNames # {} /\ rule.resourceNames \subseteq right.resourceNames)

\* A name that no namespace has reaches nobody either.
IsOnOwnNamespaces(rule, s) ==
    /\ rule.parents = {"namespaces"} /\ rule.resourceNames # {} /\ Class(s) = "member"
    /\ \A ns \in rule.resourceNames :
          \/ Owners(ns) \cap Standing(s).tenants # {}
          \/ Owners(ns) = {} /\ ns \notin DOMAIN namespaces /\ "Namespace" \in complete

\* The level that a ClusterRoleBinding gives a subject beyond stock rights and its own Namespaces.
\* It is "doubtful" if that hangs on a resource's scope, and "unverified" for a stock role never seen.
LevelAbroad(name, s) ==
    LET level == ClusterBindingLevel(name)
        role == clusterRoleBindings[name].role.name
        rights == UNION {entry.rights : entry \in StockEntries(name, s)}
        rules == clusterRoles[role].rules
        beyond == {rule \in rules : ~IsOnOwnNamespaces(rule, s) /\ (rights = {} \/ ~IsWithin(rule, rights))}
        rest == IF beyond = rules THEN level ELSE RulesLevel(beyond)
    IN IF level = "none" THEN level
       ELSE IF role \in DOMAIN clusterRoles /\ clusterRoles[role].known
       THEN (IF rest = "unknown" THEN "doubtful" ELSE rest)
       ELSE IF level = "unknown" /\ StockEntries(name, s) # {} THEN "unverified"
       ELSE level

\* @cached
IsStock(name, s) == StockEntries(name, s) # {} /\ LevelAbroad(name, s) \in {"none", "unverified"}

\* Bindings are found by their subjects' handles: the name of a user or a group,
\* and for an account both its namespace's group and its own name.
AccountHandle(name) == "/" \o name
AccountGroupsHandle == "/"

HandlesOf(binding) ==
    UNION {IF s.kind = "ServiceAccount" THEN {"system:serviceaccounts:" \o s.namespace, AccountHandle(s.name)}
           ELSE IF s.namespace # "" THEN {s.name, AccountGroupsHandle}
           ELSE {s.name} : s \in binding.subjects}

BindingsUnder(handle) ==
    {BindingObject(k) : k \in {k \in DOMAIN roleBindings : handle \in HandlesOf(roleBindings[k])}}
        \cup {ClusterBindingObject(name) :
              name \in {name \in DOMAIN clusterRoleBindings : handle \in HandlesOf(clusterRoleBindings[name])}}

\* Such a binding may name anyone.
\* @cached
SomeBindingIsUnknown ==
    \/ \E k \in DOMAIN roleBindings : roleBindings[k].known = FALSE
    \/ \E name \in DOMAIN clusterRoleBindings : clusterRoleBindings[name].known = FALSE
=============================================================================
