----------------------------- MODULE TenancyFeed -----------------------------
(* The trace specification for a TLC that stays: its steps come through Pipe, *)
(* one batch after another. A step of the kind "report" ends a batch.         *)
EXTENDS TenancyTrace, Pipe

VARIABLE latest  \* the step at `position`

FeedInit == Init /\ latest = [kind |-> "undo"]

Reported ==
    /\ PrintResult(position)
    /\ alerts' = <<>>
    /\ UNCHANGED <<open, told>>

FeedNext ==
    /\ IF latest.kind = "report" THEN Reported ELSE Judge(latest)
    /\ \E next \in {Receive(position + 1)} : Replay(next.writes) /\ latest' = next
    /\ position' = position + 1
=============================================================================
