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
from gwtopo.runs.dispatch import dispatch
from gwtopo.runs.lifecycle import (
    conclude,
    fingerprint,
    open_folder,
    package_versions,
    record_input,
    refusal,
)
from gwtopo.runs.manifests import FORMAT_VERSION, SearchManifest
from gwtopo.runs.shards import WHOLE, Shard
from gwtopo.runs.status import Status
from gwtopo.runs.store import RunStore
from gwtopo.strain.chunks import StrainChunk, chunk_starts, files_near
from gwtopo.strain.conditioning import SHORTEST
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.rerun import finished_chunks
from gwtopo.strain.segments import by_network, merged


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
        if slowest.sample_rate < config.data.sample_rate:
            raise InputError(
                f"{slowest.path}: sampled below the search's {config.data.sample_rate:g} Hz"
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


def _identity(stretch: Stretch, format_version: int) -> str:
    """Its span, and a digest of its vetoes. The parts hold the digests of its samples.

    Format 1 had none there, and took the first second into this one.
    """
    content = repr(stretch.vetoed).encode()
    if format_version == 1:
        first_second = stretch.read(stretch, 0, min(stretch.length, int(stretch.sample_rate)))
        content = first_second.tobytes() + content
    digest = hashlib.sha256(content).hexdigest()[:12]
    return f"GPS {stretch.start:.3f} to {stretch.end:.3f} at {stretch.sample_rate} Hz, {digest}"


def _identities(network: Network, format_version: int) -> dict[str, str]:
    return {
        f"{name}[{index}]": _identity(stretch, format_version)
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
    size = config.search.chunk
    context = config.whitening.context
    starts = chunk_starts(network, size)
    wanted = _manifest(network, config, len(starts))
    check = partial(_require_same, store, network, wanted)
    manifest = open_folder(store, SearchManifest, lambda: wanted, check, progress)

    def chunk(number: int) -> StrainChunk:
        start = starts[number]
        files = files_near(network, start - context, start + size + context)
        return StrainChunk(store, manifest.fingerprint, files, number, start, size)

    chunks = [chunk(number) for number in shard.of(manifest.chunks)]
    done = finished_chunks(chunks, store, manifest, executor, progress)
    record_input(store, manifest, wanted.input, progress)
    pending = [chunk for chunk in chunks if chunk.number not in done]
    done |= dispatch(pending, "s", device, executor, progress)
    return conclude(store, SearchManifest, done, progress)


def _manifest(network: Network, config: SearchConfig, chunks: int) -> SearchManifest:
    settings = config.model_dump(mode="json")
    span = config.search.chunk + 2 * config.whitening.context
    strain = _identities(network, FORMAT_VERSION)
    paths = (str(stretch.path) for stretches in network.values() for stretch in stretches)
    return SearchManifest(
        fingerprint=fingerprint(settings, strain),
        input=", ".join(dict.fromkeys(paths)),
        chunk_count=chunks,
        config=settings,
        whitening=f"a median over {span} s at a time",
        versions=package_versions(),
        strain=strain,
    )


def _require_same(
    store: RunStore, network: Network, wanted: SearchManifest, stored: SearchManifest
) -> None:
    before = stored.strain | flatten(stored.config)
    now = _identities(network, stored.format_version) | flatten(wanted.config)
    if change := differences(before, now):
        raise refusal(store, change)
