"""Runs the steps in order on one node. Each begins where the last one ended."""

import argparse
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Callable

import argocd
import gate
import install
import operations
import upgrade
import violations
from cluster import Cluster, running_node
from manual import Manual

STEPS: list[Callable[[Cluster, Manual], None]] = [
    install.kubeadm_makes_a_cluster,
    install.both_images_build,
    install.helm_installs_and_init_finds_the_tenants,
    install.a_stock_cluster_is_compliant_once_kubeadm_has_the_flags,
    violations.a_route_is_reported_before_a_pod_takes_it,
    violations.a_wrong_binding_and_its_use_show_in_describe,
    operations.network_policies_keep_tenants_from_nats,
    gate.the_gate_denies_and_goes_away,
    operations.port_forward_reaches_the_metrics,
    operations.a_claim_is_added,
    operations.nothing_is_lost_with_the_pod_of_nats,
    operations.pods_are_placed_and_replicas_have_a_budget,
    violations.the_tlc_image_judges_a_violation,
    install.helm_uninstalls,
    argocd.argo_cd_syncs_the_waves_in_order,
    argocd.a_commit_changes_a_policy_and_nothing_drifts,
    argocd.a_broken_policy_is_degraded_until_mended,
    argocd.deleting_the_applications_finishes,
    upgrade.the_release_runs_with_alerts_open,
    upgrade.an_upgrade_keeps_ids_history_and_credentials,
    install.every_block_of_the_page_was_followed,
]


def run_steps(cluster: Cluster) -> int:
    """Stops at the first failure, and returns how many passed."""
    manual = Manual(cluster)
    for passed, step in enumerate(STEPS):
        print(step.__name__.replace("_", " "), end=" ... ", flush=True)
        started = time.monotonic()
        try:
            step(cluster, manual)
        except Exception:
            print(f"FAILED\n{cluster.diagnosis()}\n{traceback.format_exc()}", flush=True)
            return passed
        print(f"ok, {time.monotonic() - started:.0f} s", flush=True)
    return len(STEPS)


def main() -> int:
    parser = argparse.ArgumentParser(prog="e2e/node-test")
    parser.add_argument("--shell", action="store_true", help="open one on the node at a failure")
    arguments = parser.parse_args()
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        # An orderly exit waits until the node is gone.
        signal.signal(number, lambda number, _: sys.exit(128 + number))

    with running_node() as cluster:
        passed = run_steps(cluster)
        failed = int(passed < len(STEPS))
        if failed and arguments.shell:
            subprocess.run(cluster.on_node("bash"), cwd=cluster.checkout, check=False)
    print(f"{passed} passed, {failed} failed, {len(STEPS) - passed - failed} skipped")
    return failed


if __name__ == "__main__":
    sys.exit(main())
