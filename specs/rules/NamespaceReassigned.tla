------------------------ MODULE NamespaceReassigned ------------------------
(*
order: 100
severity: high
enabled: default
reserved: true
changes: [Namespace]
opens: A living namespace's labels or annotations take it from a tenant, to another or to none.
example: "`kubectl label namespace payments team-`"
advice: Restore the label.
message: "{object} was moved by its {marks} from {owners} to {members}"
mend: restore the {marks} unless that was meant
*)
EXTENDS Findings

Reassignments ==
    {[actor |-> c.actor, namespace |-> c.object.name, before |-> c.before, after |-> c.after] :
     c \in {c \in changes : c.object.kind = "Namespace" /\ Existed(c.before) /\ Existed(c.after) /\ ~c.after.terminating}}

\* Only a tenant that loses the namespace can permit that, and only for itself.
FormerOwners(r) ==
    {t \in OwnersOfRow(r.namespace, r.before) \ OwnersOfRow(r.namespace, r.after) :
        ~\E e \in ExceptionsOf({t}) :
            Covers(e, "NamespaceReassigned", NamespaceObject(r.namespace), r.namespace, Identities(r.actor))}

NamespaceReassigned == {r \in Reassignments : FormerOwners(r) # {}}
NamespaceReassignedUndecided == {}
NamespaceReassignedDetail(r) ==
    [owners |-> FormerOwners(r), members |-> OwnersOfRow(r.namespace, r.after), repeat |-> FormerOwners(r),
     words |-> [marks |-> IF r.before.labels = r.after.labels THEN "annotations" ELSE "labels"]]
        @@ AboutNamespace(r.namespace)
=============================================================================
