------------------------ MODULE DanglingRoleBinding ------------------------
(*
order: 40
severity: medium
enabled: default
reserved: true
transient: true
opens: A RoleBinding's role is known not to exist, and its namespace is not Terminating.
example: The role was deleted. Whoever makes the next one of that name decides what it grants.
advice: Create the role or delete the binding.
message: "{object} refers to {role}, which does not exist"
mend: create the role or delete the binding
command: "kubectl delete {target}    # or create the role"
*)
EXTENDS Findings

RolePresence(k) == Presence(RoleKey(k.namespace, roleBindings[k].role))

DanglingRoleBinding ==
    {k \in DOMAIN roleBindings :
        /\ RolePresence(k) = "absent"
        /\ ~IsTerminating(k.namespace)
        /\ ~IsBindingExcepted("DanglingRoleBinding", BindingObject(k))}
DanglingRoleBindingUndecided == {k \in DOMAIN roleBindings : RolePresence(k) = "unknown"}
DanglingRoleBindingDetail(k) ==
    AboutBinding(BindingObject(k), IF Owners(k.namespace) = {} THEN roleBindings[k].subjects ELSE {})
=============================================================================
