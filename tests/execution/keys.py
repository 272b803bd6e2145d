"""Try the ports of a Dask cluster that a test started on loopback, as a user without its key."""

import asyncio
import http.client
import os
from contextlib import closing, contextmanager

import pytest
from distributed import Security
from distributed.core import rpc

from gwtopo.execution.jobs.config import Cluster
from gwtopo.execution.jobs.jobqueue import JobqueueExecutor
from tests.helpers import optional

#: Some of what Dask serves over HTTP by default.
PAGES = ("/", "/health", "/metrics", "/json/identity.json", "/info/main/workers.html")

#: Stand-ins for SLURM's commands. A job is a group of processes on this machine.
SLURM = {
    "sbatch": 'setsid bash -c "$(cat "$1")" > worker.log 2>&1 &\necho "Submitted batch job $!"',
    "scancel": 'kill -KILL -- "-$1" || true',
    "squeue": "exit 1",
}


def answers(address, security):
    """Whether the server at `address` tells its identity to a client with that `security`."""

    async def ask():
        options = security.get_connection_args("client")
        async with rpc(address, connection_args=options, timeout=0.5) as server:
            return await server.identity()

    try:
        return "type" in asyncio.run(ask())
    except OSError:
        return False


def http_status(port, page):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=10)) as connection:
        connection.request("GET", page)
        return connection.getresponse().status


def assert_key_is_required(client):
    """Of the scheduler, of each worker and of its nanny. Their HTTP ports must serve no page."""
    scheduler = client.scheduler_info(n_workers=-1)
    workers = scheduler["workers"]
    assert workers
    other_key = Security.temporary()
    other_key.tls_ca_file = client.security.tls_ca_file  # so that it is the server that objects
    nannies = [worker["nanny"] for worker in workers.values()]
    for address in (scheduler["address"], *workers, *nannies):
        assert address.startswith("tls://127.0.0.1:")
        assert not answers(address.replace("tls://", "tcp://"), Security())
        assert not answers(address, other_key)
        assert answers(address, client.security)
    for server in (scheduler, *workers.values()):
        port = server["services"]["dashboard"]
        assert {http_status(port, page) for page in PAGES} == {404}


@contextmanager
def slurm_dask_here(folder, **settings):
    """The client of a ``slurm-dask`` cluster, whose one job runs here and logs to worker.log."""
    optional("dask_jobqueue")
    (folder / "bin").mkdir()
    for name, script in SLURM.items():
        (folder / "bin" / name).write_text(f"#!/bin/bash\n{script}\n")
        (folder / "bin" / name).chmod(0o755)
    size = {"jobs": 1, "cores": 2, "memory_gb": 4, "walltime": "1:00:00"}
    cluster = Cluster(system="slurm-dask", interface="lo", **size | settings)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(folder / "bin"), prepend=os.pathsep)
        patch.chdir(folder)
        with closing(JobqueueExecutor(cluster, folder)) as executor:
            executor.client.wait_for_workers(1, timeout=60)
            yield executor.client
