---------------------------- MODULE TenancyTrace ----------------------------
(* The trace specification: replays a batch from a checkpoint and accumulates *)
(* alerts. It has no guards, since what a cluster did has happened.           *)
(*                                                                            *)
(* Two generated modules complete it. Active lists the rules that are on and  *)
(* the further kinds' tables. Batch defines Start, StartOpen and Trace.       *)
(*                                                                            *)
(* A step is [kind, writes, judge]; `writes` maps a table to [put, drop], and *)
(* `judge` are the rules that can read any of it.                             *)
(*   "change"     the cluster changed: alerts open, change and resolve.       *)
(*   "glimpse"    the rules are asked about `key` in a passing state.         *)
(*   "happening"  the same for whatever a happening's row gives them.         *)
(*   "undo"       takes either back.                                          *)
(* A change may also have `only`: for some rules, the keys that it can touch. *)
EXTENDS Active, Batch

VARIABLES
    position,  \* the steps replayed so far; the last of them is judged next
    open,      \* for each rule, the keys that have an open alert
    told,      \* for each rule, its violations with their details, when it was last judged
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
    /\ borrowedAttempts' = UpdatedSet(w, "borrowedAttempts", borrowedAttempts)
    /\ changes' = UpdatedSet(w, "changes", changes)
    /\ complete' = UpdatedSet(w, "complete", complete)
    /\ deletedRoles' = UpdatedSet(w, "deletedRoles", deletedRoles)
    /\ apiResources' = UpdatedSet(w, "apiResources", apiResources)
    /\ expired' = UpdatedSet(w, "expired", expired)
    /\ ReplayWatched(LAMBDA name, table : Updated(w, name, table))

WithDetails(rule, keys) == {[key |-> k, detail |-> Lazily(LAMBDA key : DetailOf(rule, key), k)] : k \in keys}

Verdicts(step, rule) ==
    LET only == Field(step, "only", <<>>)
        Asked(keys) == IF rule \in DOMAIN only THEN only[rule] \cap keys ELSE keys
        now == TLCEval(Asked(Lazily(Violations, rule)))
        left == Asked(open[rule]) \ now
        resolved == IF left = {} THEN {} ELSE TLCEval(left \ Lazily(Undecided, rule))
        details == TLCEval(WithDetails(rule, now))
        untouched == {t \in told[rule] : Asked({t.key}) = {}}
    IN [open |-> (open[rule] \ resolved) \cup now, told |-> untouched \cup details,
        news |-> [violated |-> details \ told[rule], resolved |-> resolved]]

Record(rules) == alerts' = IF rules = <<>> THEN alerts ELSE Append(alerts, [step |-> position, rules |-> rules])

\* TLC keeps a LET's value only where no variable is primed, so the judging stands apart.
AfterChange(step) ==
    LET judged == step.judge
        next == TLCEval([rule \in judged |-> Verdicts(step, rule)])
        News(rule) == next[rule].news
    IN [open |-> [rule \in judged |-> next[rule].open] @@ open,
        told |-> [rule \in judged |-> next[rule].told] @@ told,
        news |-> [rule \in {rule \in judged : News(rule).violated # {} \/ News(rule).resolved # {}} |-> News(rule)]]

JudgeChange(step) ==
    \E after \in {TLCEval(AfterChange(step))} :
        open' = after.open /\ told' = after.told /\ Record(after.news)

Glimpsed(step) ==
    LET Asked(set) == IF step.kind = "happening" THEN set ELSE {step.key} \cap set
        News(rule) ==
            LET violated == TLCEval(Asked(Lazily(Violations, rule)))
            IN [violated |-> WithDetails(rule, violated), undecided |-> Asked(Lazily(Undecided, rule)) \ violated]
        news == TLCEval([rule \in step.judge |-> News(rule)])
    IN [rule \in {rule \in step.judge : news[rule].violated # {} \/ news[rule].undecided # {}} |-> news[rule]]

Judge(step) ==
    IF step.kind = "undo" THEN UNCHANGED <<open, told, alerts>>
    ELSE IF step.kind = "change" THEN JudgeChange(step)
    ELSE UNCHANGED <<open, told>> /\ \E news \in {TLCEval(Glimpsed(step))} : Record(news)

Init ==
    /\ position = 0 /\ open = StartOpen /\ told = [rule \in DOMAIN StartOpen |-> {}] /\ alerts = <<>>
    /\ namespaces = Start.namespaces /\ roles = Start.roles /\ clusterRoles = Start.clusterRoles
    /\ roleBindings = Start.roleBindings /\ clusterRoleBindings = Start.clusterRoleBindings
    /\ resourceQuotas = Start.resourceQuotas /\ networkPolicies = Start.networkPolicies
    /\ accessAttempts = {} /\ borrowedAttempts = {} /\ changes = {}
    /\ complete = Start.complete /\ deletedRoles = Start.deletedRoles
    /\ apiResources = Start.apiResources /\ expired = Start.expired
    /\ StartWatched(Start)

Next ==
    /\ position <= Len(Trace)
    /\ Judge(IF position = 0 THEN [kind |-> "undo"] ELSE Trace[position])
    /\ Replay(IF position < Len(Trace) THEN Trace[position + 1].writes ELSE <<>>)
    /\ position' = position + 1

\* It tells any two states apart, so TLC need not fingerprint the rest.
Position == position

PrintResult(consumed) ==
    /\ PrintT("BEGIN RESULT")
    /\ PrintT([consumed |-> consumed, alerts |-> alerts, open |-> open])
    /\ PrintT("END RESULT")

\* Printed once, when the whole trace is consumed. No output means a failed run.
Report == position > Len(Trace) => PrintResult(position - 1)
=============================================================================
