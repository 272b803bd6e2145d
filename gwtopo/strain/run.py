"""A search from end to end. It keeps its parts in a run folder, and resumes as a run does."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.common import limits
from gwtopo.common.compiled import announce_compiling
from gwtopo.errors import InputError
from gwtopo.execution import Executor, Progress
from gwtopo.execution.shards import WHOLE, Shard
from gwtopo.execution.tasks import perform_all
from gwtopo.io.settings import differences, flatten
from gwtopo.io.stored.lifecycle import (
    conclude,
    fingerprint,
    open_folder,
    package_versions,
    record_input,
    refusal,
)
from gwtopo.io.stored.manifests import Manifest, SearchManifest
from gwtopo.io.stored.status import Status
from gwtopo.io.stored.store import PartRecord, RunStore
from gwtopo.io.strain import Network, open_network
from gwtopo.io.strain.stretch import Stretch
from gwtopo.strain.coherent.chunks import CoherentChunk, even_chunks
from gwtopo.strain.coincident.chunks import CoincidentChunk, fixed_chunks
from gwtopo.strain.conditioning import SHORTEST
from gwtopo.strain.config import CoherentConfig, CoincidentConfig, SearchConfig
from gwtopo.strain.rerun import Chunk, finished_chunks
from gwtopo.strain.segments import by_network, merged
from gwtopo.strain.spans import Span


def open_strain_files(
    paths: Sequence[Path | Stretch],
    config: SearchConfig,
    detectors: Sequence[str] = (),
    channels: Sequence[str] = (),
) -> Network:
    """The files by detector, once it is clear that they can be searched together."""
    network = open_network(paths, detectors, channels)
    spans = {name: merged([(s.start, s.end) for s in found]) for name, found in network.items()}
    for name, stretches in network.items():
        first = stretches[0]
        slowest = min(stretches, key=lambda stretch: stretch.sample_rate)
        if slowest.sample_rate < config.sample_rate:
            raise InputError(
                f"{slowest.path}: sampled below the search's {config.sample_rate:g} Hz"
                + ("; lower search.highest" if isinstance(config, CoherentConfig) else "")
            )
        if (longest := np.diff(spans[name]).max()) < SHORTEST:
            raise InputError(
                f"{first.path}: {longest:g} s is too short to whiten; {SHORTEST} s are needed"
            )
    if isinstance(config, CoherentConfig) and len(network) > limits.COHERENT_DETECTORS:
        raise InputError(
            f"{', '.join(network)}: a search takes at most {limits.COHERENT_DETECTORS} detectors"
        )
    together = {name for group, _ in by_network(spans) if len(group) > 1 for name in group}
    if len(network) > 1 and together != network.keys():
        told = (
            f"{found[0].path} ({name}) spans GPS {found[0].start:.0f} to {found[-1].end:.0f}"
            for name, found in network.items()
        )
        raise InputError(f"the files do not overlap in time: {'; '.join(told)}")
    return network


def begun_settings(folder: Path) -> dict[str, Any] | None:
    """Those of the search in a folder, if it holds one."""
    store = RunStore(folder)
    manifest = store.read_manifest(Manifest) if store.manifest_path.is_file() else None
    return manifest.config if isinstance(manifest, SearchManifest) else None


def _identity(stretch: Stretch) -> str:
    """Its span, and a digest of its vetoes. The parts hold the digests of its samples."""
    content = repr(stretch.vetoed).encode()
    digest = hashlib.sha256(content).hexdigest()[:12]
    return f"GPS {stretch.start:.3f} to {stretch.end:.3f} at {stretch.sample_rate} Hz, {digest}"


def _identities(network: Network) -> dict[str, str]:
    return {
        f"{name}[{index}]": _identity(stretch)
        for name, stretches in network.items()
        for index, stretch in enumerate(stretches)
    }


def run_search(
    network: Network,
    folder: Path,
    config: SearchConfig,
    executor: Executor,
    progress: Progress,
    *,
    device: str = "cpu",
    shard: Shard = WHOLE,
) -> Status[SearchManifest]:
    """Find the loud volumes in a shard of the chunks. A rerun resumes."""
    store = RunStore(folder.resolve())
    wanted = _manifest(network, config, len(_chunk_times(network, config)))
    check = partial(_require_same, store, network, wanted)
    manifest = open_folder(store, SearchManifest, lambda: wanted, check, progress)
    chunks = _chunks(store, manifest, network, config, shard.of(manifest.chunks))
    done = finished_chunks(chunks, store, manifest, executor, progress)
    record_input(store, manifest, wanted.input, progress)
    pending: list[Any] = [chunk for chunk in chunks if chunk.number not in done]
    if device == "cuda":
        progress.note("device: cpu, because the coherent search has no GPU stage")
    done |= _perform(pending, "analysing", executor, progress)
    return conclude(store, SearchManifest, done, progress)


def run_injections(
    search: Status[SearchManifest],
    network: Network,
    config: CoherentConfig,
    executor: Executor,
    progress: Progress,
    shard: Shard = WHOLE,
) -> Status[SearchManifest]:
    """Search a shard of the same chunks again, with simulated signals in them.

    Each choice of signals has a folder of its own within the search's, and resumes there.
    """
    assert config.injections is not None
    stamp = fingerprint(search.manifest.fingerprint, config.injections.model_dump(mode="json"))
    manifest = replace(search.manifest, fingerprint=stamp)
    store = RunStore(search.store.folder / "injected" / stamp[:12])
    store.parts_folder.mkdir(parents=True, exist_ok=True)
    done = store.records(manifest, shard.of(manifest.chunks))
    missing = [number for number in shard.of(manifest.chunks) if number not in done]
    chunks: list[Any] = _chunks(store, manifest, network, config, missing)
    pending = [replace(chunk, injections=config.injections) for chunk in chunks]
    done |= _perform(pending, "injections", executor, progress)
    return Status(store, manifest, done)


def _perform(
    chunks: Sequence[CoherentChunk], stage: str, executor: Executor, progress: Progress
) -> dict[int, PartRecord]:
    if chunks:
        with announce_compiling(progress.note):
            chunks[0].warm_up()
    return perform_all(chunks, stage, "s", executor, progress)


def _chunk_times(network: Network, config: SearchConfig) -> list[tuple[int, int]]:
    cut = fixed_chunks if isinstance(config, CoincidentConfig) else even_chunks
    return cut(network, config.search.chunk)


def _chunks(
    store: RunStore,
    manifest: SearchManifest,
    network: Network,
    config: SearchConfig,
    numbers: Iterable[int],
) -> list[Chunk]:
    times = _chunk_times(network, config)
    spans = {number: Span.of(config, network, *times[number]) for number in numbers}
    stamp = manifest.fingerprint
    if isinstance(config, CoincidentConfig):
        return [CoincidentChunk(store, stamp, *item) for item in spans.items()]
    return [CoherentChunk(store, stamp, *item, config, len(network) == 1) for item in spans.items()]


def _manifest(network: Network, config: SearchConfig, chunks: int) -> SearchManifest:
    settings = config.model_dump(mode="json")
    span = config.search.chunk + 2 * config.whitening.context
    strain = _identities(network)
    paths = (str(stretch.path) for stretches in network.values() for stretch in stretches)
    return SearchManifest(
        fingerprint=fingerprint(settings, strain),
        input=", ".join(dict.fromkeys(paths)),
        chunk_count=chunks,
        config=settings,
        whitening=f"estimated over about {span} s at a time",
        versions=package_versions(),
        strain=strain,
    )


def _require_same(
    store: RunStore, network: Network, wanted: SearchManifest, stored: SearchManifest
) -> None:
    before = stored.strain | flatten(stored.config)
    now = _identities(network) | flatten(wanted.config)
    if change := differences(before, now):
        raise refusal(store, change)
