"""A search from end to end. It keeps its parts in a run folder, and resumes as a run does."""

import hashlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError
from gwtopo.execution import Executor, Progress
from gwtopo.io.settings import differences, flatten
from gwtopo.io.strain import Network, open_network
from gwtopo.io.strain.stretch import Stretch
from gwtopo.pipeline.dispatch import dispatch
from gwtopo.pipeline.lifecycle import conclude, fingerprint, open_run, package_versions, refusal
from gwtopo.pipeline.plan import WHOLE, Shard
from gwtopo.pipeline.status import Status
from gwtopo.pipeline.store import Manifest, RunStore
from gwtopo.search.chunks import Chunk, chunk_starts, files_near
from gwtopo.search.conditioning import SHORTEST
from gwtopo.search.config import SearchConfig
from gwtopo.search.segments import by_network, merged


def open_search(
    paths: Sequence[Path],
    config: SearchConfig,
    detectors: Sequence[str] = (),
    channels: Sequence[str] = (),
) -> Network:
    """The files by detector, once it is clear that they can be searched together."""
    network = open_network(paths, detectors, channels)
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
    config: SearchConfig,
    executor: Executor,
    progress: Progress,
    *,
    device: str = "cpu",
    shard: Shard = WHOLE,
) -> Status:
    """Find the loud volumes in a shard of the chunks. A rerun resumes."""
    store, size, context = RunStore(folder.resolve()), config.search.chunk, config.whitening.context
    starts = chunk_starts(network, size)
    wanted = _manifest(network, config, len(starts))
    manifest = open_run(store, lambda: wanted, partial(_require_same, store, wanted), progress)

    def chunk(number: int) -> Chunk:
        start = starts[number]
        files = files_near(network, start - context, start + size + context)
        return Chunk(store, manifest.fingerprint, files, number, start, size)

    numbers = shard.of(manifest.chunks)
    done = store.receipts(manifest, numbers)
    pending = [chunk(number) for number in numbers if number not in done]
    done |= dispatch(pending, "s", device, executor, progress)
    return conclude(store, done, progress)


def _manifest(network: Network, config: SearchConfig, chunks: int) -> Manifest:
    settings = config.model_dump(mode="json")
    span = config.search.chunk + 2 * config.whitening.context
    stretches = {f"{name}[{i}]": s for name, found in network.items() for i, s in enumerate(found)}
    strain = {name: _identity(stretch) for name, stretch in stretches.items()}
    return Manifest(
        fingerprint=fingerprint(settings, strain),
        input=", ".join(dict.fromkeys(str(stretch.path) for stretch in stretches.values())),
        simulated=False,
        events=chunks,
        chunk_size=1,
        config=settings,
        spectrum={"origin": f"a median over {span} s at a time"},
        null={},
        versions=package_versions(),
        strain=strain,
    )


def _require_same(store: RunStore, wanted: Manifest, stored: Manifest) -> None:
    if not stored.is_search:
        raise refusal(store, "it is not a search")
    if change := differences(*(m.strain | flatten(m.config) for m in (stored, wanted))):
        raise refusal(store, change)
