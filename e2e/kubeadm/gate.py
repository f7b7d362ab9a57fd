"""The gate, which the API server reaches through its Service and our NetworkPolicy."""

from cluster import NAMESPACE, Cluster, eventually, expect, expect_equal
from manual import Manual
from product import MONITOR, await_condition

WRONG = "kubectl -n payments create rolebinding denied --clusterrole edit --group search"


def enforce(cluster: Cluster, mode: str) -> None:
    cluster.run(
        f"helm upgrade tenantwatch charts/tenantwatch -n {NAMESPACE} --reuse-values "
        f"--set monitor.spec.enforcement={mode}"
    )


def the_gate_denies_and_goes_away(cluster: Cluster, _: Manual) -> None:
    enforce(cluster, "Deny")
    await_condition(cluster, MONITOR, "Enforcing", "True")

    def denies() -> None:
        said = cluster.run(f"! {WRONG} --dry-run=server 2>&1")
        expect("denied the request: CrossTenantBinding" in said, said)

    eventually(denies)
    enforce(cluster, "Audit")
    left = "kubectl get validatingwebhookconfigurations -o name"
    eventually(lambda: expect_equal(cluster.run(left), "", "the webhook configurations"))
