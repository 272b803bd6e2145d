"""Give the cores that a local GPU worker could not use to processes of their own."""

from typing import Any

from distributed import Nanny, SpecCluster


def add_cpu_workers(cluster: SpecCluster, count: int, options: dict[str, Any]) -> None:
    """Start `count` workers of one thread, and do not wait for them.

    `options` are those with which `cluster` was made.
    """
    shared = {name: options[name] for name in ("host", "memory_limit", "silence_logs")}
    own = {"nthreads": 1, "dashboard": False, "dashboard_address": f"{options['host']}:0"}
    key = {"security": cluster.security, "protocol": "tls://"}
    for number in range(count):
        cluster.worker_spec[f"cpu-{number}"] = {"cls": Nanny, "options": shared | own | key}
    cluster.scale(len(cluster.worker_spec))
