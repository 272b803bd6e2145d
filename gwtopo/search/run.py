"""A search from end to end. It keeps its parts in a run folder, and resumes as a run does."""

import hashlib
import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError
from gwtopo.execution import Executor, Progress
from gwtopo.io.settings import differences, flatten
from gwtopo.io.strain import Network, open_network
from gwtopo.io.strain.stretch import Stretch
from gwtopo.pipeline.config import Config
from gwtopo.pipeline.dispatch import Stages, dispatch
from gwtopo.pipeline.plan import Shard
from gwtopo.pipeline.prepare import conclude, package_versions, refusal, require_unused, set_up
from gwtopo.pipeline.status import Status
from gwtopo.pipeline.store import Manifest, RunStore
from gwtopo.search import singles
from gwtopo.search.conditioning import SHORTEST
from gwtopo.search.segments import by_network, merged


def open_search(paths: Sequence[Path], names: Sequence[str], config: Config) -> Network:
    """The files by detector, once it is clear that they can be searched together."""
    if not config.search:
        raise InputError(f"the preset {config.base!r} is for 'gwtopo run'; use base = 'search'")
    network = open_network(paths, names)
    spans = {name: merged([(s.start, s.end) for s in found]) for name, found in network.items()}
    for name, (first, *_) in network.items():
        if first.sample_rate < config.data.sample_rate:
            raise InputError(
                f"{first.path}: sampled below the search's {config.data.sample_rate:g} Hz"
            )
        if (longest := np.diff(spans[name]).max()) < SHORTEST:
            raise InputError(
                f"{first.path}: {longest:g} s is too short to whiten; {SHORTEST} s are needed"
            )
    together = {name for group, _ in by_network(spans) if len(group) > 1 for name in group}
    if len(network) > 1 and together != network.keys():
        told = (
            f"{found[0].path} ({name}) spans GPS {found[0].start:.0f} to {found[-1].end:.0f}"
            for name, found in network.items()
        )
        raise InputError(f"the files do not overlap in time: {'; '.join(told)}")
    return network


def _identity(stretch: Stretch) -> str:
    """Its span, and a digest of its first second. A file that was only moved keeps it."""
    second = stretch.read(stretch, 0, min(stretch.length, int(stretch.sample_rate)))
    digest = hashlib.sha256(second.tobytes() + repr(stretch.vetoed).encode()).hexdigest()[:12]
    return f"GPS {stretch.start:.3f} to {stretch.end:.3f} at {stretch.sample_rate} Hz, {digest}"


def run_search(
    network: Network,
    folder: Path,
    config: Config,
    executor: Executor,
    progress: Progress,
    device: str,
    shard: Shard,
) -> Status:
    assert config.search is not None
    store, chunk = RunStore(folder.resolve()), config.search.chunk
    starts, settings = singles.chunk_starts(network, chunk), config.model_dump(mode="json")
    strain = {
        f"{name}[{i}]": _identity(s) for name, found in network.items() for i, s in enumerate(found)
    }
    with set_up(store, progress):
        if not store.manifest_path.exists():
            require_unused(store)
            manifest = Manifest(
                fingerprint=hashlib.sha256(json.dumps([settings, strain]).encode()).hexdigest()[
                    :32
                ],
                input=", ".join(
                    dict.fromkeys(str(s.path) for found in network.values() for s in found)
                ),
                simulated=False,
                events=len(starts),
                chunk_size=1,
                config=settings,
                spectrum={
                    "origin": f"a median over {chunk + 2 * config.search.context} s at a time"
                },
                null={},
                versions=package_versions(),
                strain=strain,
            )
            store.write_manifest(manifest)
    manifest = store.read_manifest()
    if change := differences(
        manifest.strain | flatten(manifest.config), strain | flatten(settings)
    ):
        raise refusal(store, change)

    reach = chunk + config.search.context
    spans = [
        singles.Span(store, manifest.fingerprint, _near(network, starts[n], reach), n, starts[n])
        for n in shard.of(manifest.chunks)
    ]
    done = store.receipts(manifest, [span.number for span in spans])
    probe = partial(singles.probe_gpu, store, manifest.fingerprint)
    stages = Stages(singles.analyse_span, probe, singles.stage_span, singles.finish_span)
    pending = [span for span in spans if span.number not in done]
    done |= dispatch(stages, pending, [chunk] * len(pending), "s", device, executor, progress)
    return conclude(store, done, progress)


def _near(network: Network, start: int, reach: int) -> Network:
    """Only the files that a chunk may read, so that tasks stay small."""
    near = {
        name: [s for s in found if s.start < start + reach and s.end > start - reach]
        for name, found in network.items()
    }
    return {name: found for name, found in near.items() if found}
