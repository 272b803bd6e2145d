"""Where a call's work is done: its executor, and a folder that holds none of its inputs."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from gwtopo.api.arguments import AnyPath, as_path
from gwtopo.errors import InputError, require_choice, require_whole
from gwtopo.execution import Executor, open_executor
from gwtopo.execution.dask import DaskExecutor
from gwtopo.execution.tasks import WHOLE, Shard
from gwtopo.io.presets import ConfigChoice, presets
from gwtopo.io.stored.lifecycle import has_results
from gwtopo.io.stored.manifests import Manifest
from gwtopo.io.stored.overwriting import InputFile, own_files, refuse_overwriting
from gwtopo.io.stored.store import RunStore
from gwtopo.io.stored.sweeps import SweepStore


def as_shard(shard: str | tuple[int, int] | None, out: AnyPath | None) -> Shard:
    if shard is None:
        return WHOLE
    parsed = Shard.parse(shard if isinstance(shard, str) else "/".join(map(str, shard)))
    if parsed != WHOLE and out is None:
        raise InputError("shards share a folder, so give one as out")
    return parsed


def require_device(device: str) -> None:
    require_choice("device", device, ("auto", "cpu", "cuda"))


@contextmanager
def working_folder(out: AnyPath | None) -> Iterator[Path]:
    """`out`, or else a folder that is deleted afterwards."""
    if out is not None:
        yield as_path(out)
        return
    with tempfile.TemporaryDirectory(prefix="gwtopo-") as folder:
        yield Path(folder)


@contextmanager
def open_workers(
    workers: Any = None, client: Any = None, cluster: AnyPath | None = None, folder: Path = Path()
) -> Iterator[Executor]:
    """`client` is a Dask client, or the address of a scheduler. It may be given as `workers`."""
    if hasattr(workers, "submit") and client is None:
        client = workers
        workers = None
    if workers is not None:
        workers = require_whole("workers", workers, 1)
    # Work that runs inline limits BLAS to one thread. This gives the caller theirs back.
    with threadpool_limits(1, "blas"), _executor(workers, client, cluster, folder) as executor:
        yield executor


def _executor(
    workers: int | None, client: Any, cluster: AnyPath | None, folder: Path
) -> closing[Executor]:
    if cluster is not None:
        if client is not None:
            raise InputError("--cluster starts a scheduler of its own, so leave out --scheduler")
        return closing(_on_cluster(str(cluster), folder))
    if hasattr(client, "submit"):
        _require_shared(client, folder)
        return closing(DaskExecutor(client))
    return closing(DaskExecutor(str(client))) if client else open_executor(workers)


def _on_cluster(choice: str, folder: Path) -> Executor:
    from gwtopo.execution.jobs.config import find_cluster_file, load_cluster
    from gwtopo.execution.jobs.jobqueue import JobqueueExecutor

    settings = load_cluster(find_cluster_file(choice))
    if settings.system != "slurm-dask":
        raise InputError(
            f"{choice}: only system = 'slurm-dask' suits --cluster; use 'gwtopo submit'"
        )
    return JobqueueExecutor(settings, folder.resolve())


def _require_shared(client: Any, folder: Path) -> None:
    """Workers write their own results, so they must see the folder."""
    if client.status != "running":
        raise InputError(f"the Dask client is {client.status}, not running")
    folder = folder.resolve()
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not all(client.run(Path.exists, existing).values()):
        raise InputError(
            f"some Dask workers cannot see {existing}: pass as out a folder that they all share"
        )


def settings_files(
    config: ConfigChoice | None, cluster: AnyPath | None, client: Any = None
) -> list[InputFile]:
    """Those of these arguments of `run` or `search` that name a file."""
    is_preset = isinstance(config, Mapping) or config in presets()
    choices = {
        "the configuration": None if is_preset else config,
        "the cluster file": cluster,
        "the scheduler file": client,
    }
    return [
        InputFile(role, as_path(choice).resolve())
        for role, choice in choices.items()
        if isinstance(choice, AnyPath) and as_path(choice).is_file()
    ]


def require_inputs_kept(folder: Path, kind: str, inputs: Iterable[InputFile]) -> None:
    """Refuse a `folder` in which a ``"run"`` or a ``"search"`` would replace one of `inputs`."""
    if SweepStore(folder).exists():
        raise InputError(f"{folder}: holds a sweep; choose a new folder")
    store = RunStore(folder.resolve())
    outputs = list(own_files(store.folder, kind))
    if store.manifest_path.is_file() and has_results(store, store.read_manifest(Manifest)):
        # It is not written again, so it may stand in for a noise curve that was lost.
        outputs = [path for path in outputs if path != store.spectrum_path]
    refuse_overwriting(outputs, inputs, writer=store.folder)
