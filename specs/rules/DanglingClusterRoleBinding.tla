--------------------- MODULE DanglingClusterRoleBinding ---------------------
(*
order: 50
severity: medium
enabled: default
reserved: true
transient: true
opens: A ClusterRoleBinding's role is known not to exist.
example: An add-on was removed, and its binding was not.
advice: Create the role or delete the binding.
message: "{object} refers to {role}, which does not exist"
mend: create the role or delete the binding
command: "kubectl delete {target}    # or create the role"
*)
EXTENDS Findings

ClusterRolePresence(name) == Presence(RoleKey("", clusterRoleBindings[name].role))

DanglingClusterRoleBinding ==
    {name \in DOMAIN clusterRoleBindings :
        /\ ClusterRolePresence(name) = "absent"
        /\ ~IsBindingExcepted("DanglingClusterRoleBinding", ClusterBindingObject(name))}
DanglingClusterRoleBindingUndecided ==
    {name \in DOMAIN clusterRoleBindings : ClusterRolePresence(name) = "unknown"}
DanglingClusterRoleBindingDetail(name) ==
    AboutBinding(ClusterBindingObject(name), clusterRoleBindings[name].subjects)
=============================================================================
