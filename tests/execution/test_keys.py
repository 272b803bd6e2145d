"""Every scheduler and worker that gwtopo starts requires a temporary key.

Those on one machine are tried in ``test_local.py`` and ``tests/gpu/test_grants.py``.
"""

import stat

import pytest

from gwtopo import InputWarning
from gwtopo.execution.jobs.config import load_cluster
from tests.execution.keys import assert_key_is_required, slurm_dask_here


def files_with_a_key(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return [path for path in files if b"PRIVATE KEY" in path.read_bytes()]


def test_the_jobs_of_slurm_dask_require_a_key_that_only_its_owner_can_read(tmp_path):
    with slurm_dask_here(tmp_path, cores=1) as client:
        assert_key_is_required(client)
        modes = [stat.S_IMODE(path.stat().st_mode) for path in files_with_a_key(tmp_path)]
        assert modes == [0o600]


def test_a_cluster_file_that_turns_tls_off_opens_with_a_warning(tmp_path):
    path = tmp_path / "cluster.toml"
    size = 'jobs = 3\ncores = 1\nmemory_gb = 2\nwalltime = "1:00:00"'
    path.write_text(f'system = "slurm-dask"\n{size}\ntls = false')
    with pytest.warns(InputWarning, match="tls = false is ignored"):
        assert load_cluster(path).jobs == 3
