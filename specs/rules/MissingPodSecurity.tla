------------------------- MODULE MissingPodSecurity -------------------------
(*
order: 160
severity: medium
enabled: required
opens: A tenant's namespace does not enforce the Pod Security level `baseline` or `restricted`, so its pods can reach the node.
example: It has only the label `pod-security.kubernetes.io/warn`.
advice: Set the label `pod-security.kubernetes.io/enforce`.
message: "{object} of {owners} does not enforce Pod Security, so its pods can reach the node"
mend: label it pod-security.kubernetes.io/enforce=baseline
command: kubectl label --overwrite namespace {name} pod-security.kubernetes.io/enforce=baseline
*)
EXTENDS Findings

LacksPodSecurity(ns) ==
    /\ Owes("MissingPodSecurity", ns)
    /\ Field(Labels(ns), "pod-security.kubernetes.io/enforce", "") \notin {"baseline", "restricted"}

MissingPodSecurity == {ns \in DOMAIN namespaces : LacksPodSecurity(ns) /\ namespaces[ns].known}
MissingPodSecurityUndecided == {ns \in DOMAIN namespaces : ~namespaces[ns].known}
MissingPodSecurityDetail(ns) == AboutNamespace(ns)
=============================================================================
