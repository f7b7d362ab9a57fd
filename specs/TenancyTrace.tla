---------------------------- MODULE TenancyTrace ----------------------------
(* The trace specification: replays a batch from a checkpoint and accumulates *)
(* alerts. It has no guards, since what a cluster did has happened.           *)
(*                                                                            *)
(* Two generated modules complete it. Active lists the rules that are on and  *)
(* declares the watched tables. Batch defines Start, StartOpen and Trace.     *)
(*                                                                            *)
(* A step is [kind, writes, judge]; `writes` maps a table to [put, drop].     *)
(*   "change"   the cluster changed, and alerts open and resolve.             *)
(*   "glimpse"  the rules in `judge` are asked about `key` in a passing       *)
(*              state: a happening, or an object version that arrived late.   *)
(*   "undo"     takes a glimpse back.                                         *)
EXTENDS Active, Batch

VARIABLES
    position,  \* the steps replayed so far; the last of them is judged next
    open,      \* for each rule, the keys that have an open alert
    alerts

Updated(writes, name, table) ==
    IF name \notin DOMAIN writes THEN table
    ELSE writes[name].put @@ [k \in DOMAIN table \ writes[name].drop |-> table[k]]

UpdatedSet(writes, name, set) ==
    IF name \notin DOMAIN writes THEN set
    ELSE (set \ writes[name].drop) \cup DOMAIN writes[name].put

Replay(w) ==
    /\ namespaces' = Updated(w, "namespaces", namespaces)
    /\ roles' = Updated(w, "roles", roles)
    /\ clusterRoles' = Updated(w, "clusterRoles", clusterRoles)
    /\ roleBindings' = Updated(w, "roleBindings", roleBindings)
    /\ clusterRoleBindings' = Updated(w, "clusterRoleBindings", clusterRoleBindings)
    /\ resourceQuotas' = Updated(w, "resourceQuotas", resourceQuotas)
    /\ networkPolicies' = Updated(w, "networkPolicies", networkPolicies)
    /\ accessAttempts' = UpdatedSet(w, "accessAttempts", accessAttempts)
    /\ grants' = UpdatedSet(w, "grants", grants)
    /\ relabellings' = UpdatedSet(w, "relabellings", relabellings)
    /\ complete' = UpdatedSet(w, "complete", complete)
    /\ deletedRoles' = UpdatedSet(w, "deletedRoles", deletedRoles)
    /\ apiResources' = UpdatedSet(w, "apiResources", apiResources)
    /\ expired' = UpdatedSet(w, "expired", expired)
    /\ ReplayWatched(LAMBDA name, table : Updated(w, name, table))

StillOpen(rule) ==
    LET now == TLCEval(Violations(rule))
    IN now \cup {k \in open[rule] \ now : k \in Undecided(rule)}

Record(entry) == alerts' = IF entry.rules = <<>> THEN alerts ELSE Append(alerts, entry)

JudgeChange ==
    \E next \in {TLCEval([rule \in DOMAIN open |-> StillOpen(rule)])} :
        /\ open' = next
        /\ Record([step  |-> position,
                   rules |-> [rule \in {rule \in DOMAIN open : next[rule] # open[rule]} |->
                       [opened   |-> {[key |-> k, detail |-> DetailOf(rule, k)] : k \in next[rule] \ open[rule]},
                        resolved |-> open[rule] \ next[rule]]]])

JudgeGlimpse(step) ==
    LET Violated(rule) == step.key \in Violations(rule)
    IN /\ UNCHANGED open
       /\ Record([step  |-> position,
                  rules |-> [rule \in {rule \in step.judge : Violated(rule) \/ step.key \in Undecided(rule)} |->
                      [violated |-> IF Violated(rule) THEN {DetailOf(rule, step.key)} ELSE {}]]])

Judge ==
    IF position = 0 \/ Trace[position].kind = "undo" THEN UNCHANGED <<open, alerts>>
    ELSE IF Trace[position].kind = "change" THEN JudgeChange
    ELSE JudgeGlimpse(Trace[position])

Init ==
    /\ position = 0 /\ open = StartOpen /\ alerts = <<>>
    /\ namespaces = Start.namespaces /\ roles = Start.roles /\ clusterRoles = Start.clusterRoles
    /\ roleBindings = Start.roleBindings /\ clusterRoleBindings = Start.clusterRoleBindings
    /\ resourceQuotas = Start.resourceQuotas /\ networkPolicies = Start.networkPolicies
    /\ accessAttempts = {} /\ grants = {} /\ relabellings = {}
    /\ complete = Start.complete /\ deletedRoles = Start.deletedRoles
    /\ apiResources = Start.apiResources /\ expired = Start.expired
    /\ StartWatched(Start)

Next ==
    /\ position <= Len(Trace)
    /\ Judge
    /\ Replay(IF position < Len(Trace) THEN Trace[position + 1].writes ELSE <<>>)
    /\ position' = position + 1

\* Printed once, when the whole trace is consumed. No output means a failed run.
Report ==
    position > Len(Trace) =>
        /\ PrintT("BEGIN RESULT")
        /\ PrintT([consumed |-> position - 1, alerts |-> alerts, open |-> open])
        /\ PrintT("END RESULT")
=============================================================================
