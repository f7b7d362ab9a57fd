------------------------- MODULE ContestedNamespace -------------------------
(*
order: 80
severity: medium
enabled: default
reserved: true
opens: Two policies claim one namespace. It then belongs to both.
example: One names it and another selects it.
advice: Change a policy or a label.
message: "{object} is claimed by {owners}"
mend: change a policy or the namespace's labels so that one owns it
*)
EXTENDS Findings

ContestedNamespace ==
    {ns \in DOMAIN namespaces \cup ClaimedNames :
        Cardinality(Owners(ns)) > 1 /\ ~Excepted("ContestedNamespace", NamespaceObject(ns), ns, {})}
ContestedNamespaceUndecided == {ns \in DOMAIN namespaces : ~namespaces[ns].known}
ContestedNamespaceDetail(ns) == AboutNamespace(ns)
=============================================================================
