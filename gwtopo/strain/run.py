"""A search from end to end. It keeps its parts in a run folder, and resumes as a run does."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np

from gwtopo.common import limits
from gwtopo.errors import InputError
from gwtopo.execution import Executor, Inline, Progress
from gwtopo.execution.tasks import WHOLE, Shard
from gwtopo.io.settings import differences, flatten
from gwtopo.io.stored import migrations
from gwtopo.io.stored.lifecycle import (
    begin_again,
    conclude,
    fingerprint,
    open_folder,
    package_versions,
    record_input,
    refusal,
    require_open_to,
    sole_use,
    with_digests,
)
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.overwriting import InputFile
from gwtopo.io.stored.status import Status
from gwtopo.io.stored.store import PartRecord, RunStore
from gwtopo.io.strain import GivenStrain, Network, open_network
from gwtopo.io.strain.lists import strain_files
from gwtopo.io.strain.stretch import Stretch
from gwtopo.io.strain.times import Timing
from gwtopo.strain.chunks import Chunk, Span, chunks_of, even_chunks
from gwtopo.strain.conditioning import SHORTEST
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.dispatch import Dispatcher
from gwtopo.strain.methods.interface import Method
from gwtopo.strain.noise.whitening import ANTI_ALIAS
from gwtopo.strain.segments import covered
from gwtopo.strain.sky.direction import require_bearings

#: Hertz: the rate of a search with the lowest `search.highest` that is allowed.
_LOWEST_RATE = 128

#: Raise it when what a part holds changes, so that a stored search begins again.
_REVISION = 8


def open_strain_files(
    paths: Sequence[Path | Stretch | list[Stretch]],
    config: SearchConfig,
    detectors: Sequence[str] = (),
    channels: Sequence[str] = (),
    timing: Timing | None = None,
) -> GivenStrain:
    """The files by detector, once it is clear that they can be searched together."""
    network = open_network(paths, detectors, channels, timing, config.search.quality)
    for stretches in network.values():
        _require_fast_enough(min(stretches, key=lambda stretch: stretch.sample_rate), config)
    longest = {name: np.diff(spans).max() for name, spans in covered(network).items()}
    if (seconds := round(max(longest.values()), 3)) < SHORTEST:
        path = network[max(longest, key=longest.__getitem__)][0].path
        raise InputError(f"{path}: {seconds:g} s is too short to whiten; it takes {SHORTEST} s")
    if len(network) > limits.COHERENT_DETECTORS:
        raise InputError(
            f"{', '.join(network)}: a search takes at most {limits.COHERENT_DETECTORS} detectors"
        )
    if config.sky:
        require_bearings("--sky", list(network), [each[0].start for each in network.values()])
    return network


def strain_inputs(paths: Iterable[Path]) -> list[InputFile]:
    """What a search must not write over: the files given, and those in their folders and lists."""
    given = list(paths)
    files = [path for path in given if not path.is_dir()]
    files += [file.path for path in given for file in strain_files(path)]
    return [InputFile("the strain", path) for path in dict.fromkeys(files)]


def _require_fast_enough(stretch: Stretch, config: SearchConfig) -> None:
    rate = stretch.sample_rate
    if rate < _LOWEST_RATE:
        raise InputError(f"{stretch.path}: sampled at {rate} Hz; a search needs {_LOWEST_RATE} Hz")
    if rate < config.sample_rate:
        nyquist = 2 ** math.floor(math.log2(rate)) / 2
        raise InputError(
            f"{stretch.path}: sampled below the search's {config.sample_rate} Hz; "
            f"lower search.highest to {int(ANTI_ALIAS[0] * nyquist)} or less"
        )


def _identity(stretch: Stretch) -> str:
    """Its span, and a digest of its vetoes. The parts hold the digests of its samples."""
    content = (repr(stretch.vetoed) + "".join(map(repr, stretch.glitchy))).encode()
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
    method: Method,
    executor: Executor,
    progress: Progress,
    *,
    device: str = "cpu",
    shard: Shard = WHOLE,
) -> Status[SearchManifest]:
    """Analyse a shard of the chunks. A rerun resumes."""
    store = RunStore(folder.resolve())
    wanted = _manifest(network, method.config)
    check = partial(_require_same, store, network, method.config, wanted)

    def create() -> SearchManifest:
        if shard == WHOLE:
            return wanted
        store.write_sample_digests(_sample_digests(network, method.config))
        return with_digests(store, wanted, [store.sample_path])

    turn = sole_use(store, SearchManifest, check, wanted.input, progress)
    with turn if shard == WHOLE else nullcontext():
        manifest = open_folder(store, SearchManifest, create, check, progress)
        chunks = chunks_of(store, manifest, network, method, shard.of(manifest.chunks))
        done = _finished_chunks(chunks, store, manifest, executor, progress)
        if manifest.fingerprint != wanted.fingerprint:
            progress.note("beginning again, for this release searches the strain in another way")
            manifest = begin_again(store, manifest, create, progress)
            chunks = chunks_of(store, manifest, network, method, shard.of(manifest.chunks))
            done = {}
        record_input(store, manifest, wanted.input, progress)
        pending = [chunk for chunk in chunks if chunk.number not in done]
        done |= _perform(pending, "analysing", Dispatcher(method, device, executor, progress))
        return conclude(store, manifest, done, progress)


def require_same_search(network: Network, folder: Path, method: Method) -> None:
    """Refuse a `folder` of other work, by its manifest and its first finished chunk."""
    store = RunStore(folder.resolve())
    check = partial(_require_same, store, network, method.config, _manifest(network, method.config))
    if manifest := require_open_to(store, SearchManifest, check):
        first = chunks_of(store, manifest, network, method, store.first_finished(manifest))
        _finished_chunks(first, store, manifest, Inline(), Progress(quiet=True))


def _perform(chunks: Sequence[Chunk], stage: str, dispatcher: Dispatcher) -> dict[int, PartRecord]:
    return dispatcher.perform(chunks, stage, chunks[0].warm_up) if chunks else {}


def _has_same_strain(finished: tuple[Chunk, PartRecord]) -> bool:
    chunk, record = finished
    return chunk.span.digests() == record.digests


def _finished_chunks(
    chunks: Sequence[Chunk],
    store: RunStore,
    manifest: SearchManifest,
    executor: Executor,
    progress: Progress,
) -> dict[int, PartRecord]:
    """The records of the `chunks` that are done. Refuses if their strain has changed."""
    done = store.intact_records(manifest, [chunk.number for chunk in chunks])
    finished = [(chunk, done[chunk.number]) for chunk in chunks if chunk.number in done]
    if not finished:
        return {}
    with progress.stage("checking", len(finished), "chunks") as advance:
        outcomes = executor.map(_has_same_strain, finished, ordered=True)
        for (chunk, _), is_same in zip(finished, outcomes, strict=True):
            if not is_same:
                raise chunk.span.refusal(store)
            advance(1)
    return done


def _manifest(network: Network, config: SearchConfig) -> SearchManifest:
    settings = config.model_dump(mode="json")
    span = config.search.chunk + 2 * config.whitening.context
    strain = _identities(network)
    paths = (str(stretch.path) for stretches in network.values() for stretch in stretches)
    return SearchManifest(
        fingerprint=fingerprint(settings, strain, _REVISION),
        input=", ".join(dict.fromkeys(paths)),
        chunk_count=len(even_chunks(network, config.search.chunk)),
        config=settings,
        whitening=f"estimated over about {span} s at a time",
        versions=package_versions(),
        strain=strain,
    )


def _sample_digests(network: Network, config: SearchConfig) -> dict[str, str]:
    """Of the first chunk's strain. A shard reads no other's chunks, so it goes by these."""
    first = Span.of(config, network, *even_chunks(network, config.search.chunk)[0])
    return {str(number): digest for number, digest in enumerate(first.digests())}


def _require_same(
    store: RunStore,
    network: Network,
    config: SearchConfig,
    wanted: SearchManifest,
    stored: SearchManifest,
) -> None:
    before, now = flatten(stored.config), flatten(wanted.config)
    if stored.fingerprint != fingerprint(stored.config, stored.strain, _REVISION):
        before = now | migrations.chosen_settings(stored.config)  # it is to begin again
    if change := differences(stored.strain | before, wanted.strain | now):
        raise refusal(store, change)
    is_elsewhere = stored.input != wanted.input and store.sample_path.name in stored.digests
    if is_elsewhere and store.read_sample_digests() != _sample_digests(network, config):
        raise refusal(store, f"the samples are not those of {stored.input}")
