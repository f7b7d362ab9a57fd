---------------------- MODULE TenantClusterRoleBinding ----------------------
(*
order: 70
severity: high
enabled: default
reserved: true
opens: >
  A ClusterRoleBinding names a member, unless it is known to grant none; or names a catch-all and is known to grant more.
  Stock rights, and rules limited by name to the member's own Namespaces, do not count. It is low if only a resource's
  scope is in doubt.
example: "`view` to a team, cluster-wide."
advice: Use RoleBindings.
message: "{object} gives {role} in every namespace to {subjects}{whose}{further}"
mend: use RoleBindings in the tenant's own namespaces
variants:
  doubtful:
    message: "{object} gives {role} to {subjects}{whose}, and that reads a resource which may live in namespaces"
    mend: add its CustomResourceDefinition to the state, to have that judged
*)
EXTENDS Findings

BoundEverywhere(name) ==
    {s \in clusterRoleBindings[name].subjects :
        /\ \/ Class(s) = "member" /\ LevelAbroad(name, s) \notin {"none", "unverified"}
           \/ Class(s) = "catch-all" /\ GrantsSomething(LevelAbroad(name, s))
        /\ ~Excepted("TenantClusterRoleBinding", ClusterBindingObject(name), "", {s})}

IsOnlyDoubted(name) == \A s \in BoundEverywhere(name) : LevelAbroad(name, s) = "doubtful"

TenantClusterRoleBinding == {name \in DOMAIN clusterRoleBindings : BoundEverywhere(name) # {}}
TenantClusterRoleBindingUndecided ==
    {name \in DOMAIN clusterRoleBindings :
        LET binding == clusterRoleBindings[name]
        IN \/ HasUnknownSubjects(binding)
           \/ \E s \in binding.subjects :
                 \/ Class(s) = "catch-all" /\ IsInDoubt(LevelAbroad(name, s))
                 \/ Class(s) = "member" /\ LevelAbroad(name, s) = "unverified"}
TenantClusterRoleBindingDetail(name) ==
    LET detail == AboutBinding(ClusterBindingObject(name), BoundEverywhere(name))
    IN IF IsOnlyDoubted(name) THEN [atMost |-> "low", wording |-> "doubtful"] @@ detail
       ELSE TakingRoutes("TenantClusterRoleBinding", detail)
=============================================================================
