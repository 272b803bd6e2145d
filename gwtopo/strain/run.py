"""A search from end to end. It keeps its parts in a run folder, and resumes as a run does.

Given more strain, or another choice of time, it keeps every part that the change does not touch.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np

from gwtopo.common import limits
from gwtopo.errors import InputError
from gwtopo.execution import Executor, Inline, Progress
from gwtopo.execution.tasks import WHOLE, Shard
from gwtopo.io.stored.earlier import (
    earlier_work,
    remove_earlier_parts,
    replace_search,
    take_over_parts,
)
from gwtopo.io.stored.lifecycle import (
    amend_manifest,
    conclude,
    open_folder,
    record_input,
    require_open_to,
    require_still_ours,
    set_up,
    sole_use,
    with_digests,
)
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.overwriting import InputFile
from gwtopo.io.stored.status import Status
from gwtopo.io.stored.store import PartRecord, RunStore
from gwtopo.io.strain import GivenStrain, open_network
from gwtopo.io.strain.choice import TimeChoice
from gwtopo.io.strain.lists import strain_files
from gwtopo.io.strain.stretch import OUTSIDE, Stretch
from gwtopo.io.strain.times import Timing
from gwtopo.strain.chunks import chunks_of
from gwtopo.strain.conditioning import SHORTEST
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.dispatch import Dispatcher
from gwtopo.strain.identity import (
    manifest_of,
    require_no_contradiction,
    require_open_to_shards,
    require_same_samples,
    sample_digests,
    why_replaced,
)
from gwtopo.strain.methods.interface import Method
from gwtopo.strain.noise.whitening import ANTI_ALIAS
from gwtopo.strain.segments import covered, merged, without
from gwtopo.strain.sky.direction import require_bearings

#: Hertz: the rate of a search with the lowest `search.highest` that is allowed.
_LOWEST_RATE = 128


def open_strain_files(
    paths: Sequence[Path | Stretch | list[Stretch]],
    config: SearchConfig,
    detectors: Sequence[str] = (),
    channels: Sequence[str] = (),
    timing: Timing | None = None,
    choice: TimeChoice | None = None,
) -> GivenStrain:
    """The files by detector, once it is clear that they can be searched together."""
    flags = config.search.quality
    network = open_network(paths, detectors, channels, timing, flags, choice or TimeChoice())
    for stretches in network.values():
        _require_fast_enough(min(stretches, key=lambda stretch: stretch.sample_rate), config)
    _require_long_enough(network)
    if len(network) > limits.COHERENT_DETECTORS:
        raise InputError(
            f"{', '.join(network)}: a search takes at most {limits.COHERENT_DETECTORS} detectors"
        )
    if config.sky:
        require_bearings("--sky", list(network), [each[0].start for each in network.values()])
    return network


def strain_inputs(paths: Iterable[Path], choice: TimeChoice | None = None) -> list[InputFile]:
    """What a search must not write over: the files given, and those in their folders and lists."""
    given = list(paths)
    files = [path for path in given if not path.is_dir()]
    files += [file.path for path in given for file in strain_files(path)]
    lists = [InputFile("a list of segments", path) for path in (choice or TimeChoice()).files]
    return [InputFile("the strain", path) for path in dict.fromkeys(files)] + lists


def _require_long_enough(network: GivenStrain) -> None:
    longest = {}
    for name, given in covered(network).items():
        outside = [span for stretch in network[name] for span in stretch.unchosen.get(OUTSIDE, ())]
        longest[name] = np.diff(without(given, merged(outside))).max()
    if (seconds := round(max(longest.values()), 3)) >= SHORTEST:
        return
    if lists := network.choice.in_words().get("segments"):
        raise InputError(
            f"{', '.join(lists)}: the longest segment with strain, of {seconds:g} s, is too short "
            f"to whiten; it takes {SHORTEST} s. --start, --end and --veto can choose less"
        )
    path = network[max(longest, key=longest.__getitem__)][0].path
    raise InputError(f"{path}: {seconds:g} s is too short to whiten; it takes {SHORTEST} s")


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


def run_search(
    network: GivenStrain,
    folder: Path,
    method: Method,
    executor: Executor,
    progress: Progress,
    *,
    device: str = "cpu",
    shard: Shard = WHOLE,
) -> Status[SearchManifest]:
    """Analyse a shard of the chunks, but for those that the folder has from this or other work."""
    store, config = RunStore(folder.resolve()), method.config
    wanted = manifest_of(network, config)
    check = partial(require_no_contradiction, store, network, config, wanted)
    checked: set[tuple[str, ...]] = set()

    def create() -> SearchManifest:
        if shard == WHOLE:
            return wanted
        store.write_sample_digests(sample_digests(network, config))
        return with_digests(store, wanted, [store.sample_path])

    def finished(manifest: SearchManifest, chunks: Iterable[int]) -> dict[int, PartRecord]:
        """Refuses if their strain has changed. None is read twice for that."""
        done = store.intact_records(manifest, chunks)
        new = [own for own in done.values() if (own.fingerprint, *own.digests) not in checked]
        require_same_samples(store, manifest, new, network, config, executor, progress)
        checked.update((own.fingerprint, *own.digests) for own in new)
        return done

    turn = sole_use(store, SearchManifest, check, wanted.input, progress)
    with turn if shard == WHOLE else nullcontext():
        manifest = open_folder(store, SearchManifest, create, check, progress)
        if manifest.fingerprint != wanted.fingerprint:
            finished(
                manifest, sorted({*store.first_finished(manifest), *shard.of(manifest.chunks)})
            )
            manifest = _replace(store, manifest, wanted, create, shard, progress)
        numbers = shard.of(manifest.chunks)
        remove_earlier_parts(store, manifest, numbers)
        take_over_parts(store, manifest, numbers, earlier_work(store))
        done = finished(manifest, numbers)
        record_input(store, manifest, wanted.input, progress)
        if manifest.choice != wanted.choice:  # other lists that touch the same strain
            amend_manifest(store, progress, choice=wanted.choice)
        pending = chunks_of(store, manifest, network, method, [n for n in numbers if n not in done])
        if pending:
            dispatcher = Dispatcher(method, device, executor, progress)
            done |= dispatcher.perform(pending, "analysing", pending[0].warm_up)
        return conclude(store, manifest, done, progress)


def _replace(
    store: RunStore,
    stored: SearchManifest,
    wanted: SearchManifest,
    create: Callable[[], SearchManifest],
    shard: Shard,
    progress: Progress,
) -> SearchManifest:
    """Begin the `wanted` search in the folder of the `stored` one, which is set aside."""
    with set_up(store, progress):
        manifest = store.read_manifest(SearchManifest)
        if manifest.fingerprint == wanted.fingerprint:  # another shard has just done this
            return manifest
        require_still_ours(store, SearchManifest, stored.fingerprint)
        if shard != WHOLE:
            require_open_to_shards(store, wanted, stored)
        touched = len(set(wanted.identities) - set(stored.identities))
        progress.note(
            f"the search in {store.folder} changes in {touched:,} of {wanted.chunk_count:,} "
            f"chunks, for {why_replaced(wanted, stored)}"
        )
        if place := replace_search(store, create):
            has_sets = (place / "injections.parquet").exists()
            sets = ", with its injections. The new one has only the sets that it is given"
            progress.note(f"the earlier search is kept in {place}{sets if has_sets else ''}")
        return store.read_manifest(SearchManifest)


def require_same_search(network: GivenStrain, folder: Path, method: Method) -> None:
    """Refuse a `folder` as a shard would, by its manifest and its first finished chunk."""
    store, config = RunStore(folder.resolve()), method.config
    wanted = manifest_of(network, config)
    check = partial(require_no_contradiction, store, network, config, wanted)
    if stored := require_open_to(store, SearchManifest, check):
        require_open_to_shards(store, wanted, stored)
        first = store.intact_records(stored, store.first_finished(stored)).values()
        require_same_samples(store, stored, first, network, config, Inline(), Progress(quiet=True))
