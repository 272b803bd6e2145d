"""Give each run the nulls that its manifest asks for. Runs that can, draw and measure as one."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pyarrow as pa

from gwtopo.common.sharing import in_groups
from gwtopo.errors import InputError
from gwtopo.events import subsets
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import Live
from gwtopo.events.corpus_null import labelled_nulls, slid_nulls
from gwtopo.events.noise.record import read_noise_model
from gwtopo.events.null import (
    Obtain,
    nulls_for_scores,
    obtain_each,
    obtain_nulls,
    read_nulls,
    token_nulls,
    write_nulls,
)
from gwtopo.events.own_null import NoiseCorpus, NullSource
from gwtopo.events.prepare import Planned
from gwtopo.execution import Executor, Inline, Progress
from gwtopo.io.events.source import Listing, SomeDetectors, Source
from gwtopo.io.stored.lifecycle import require_still_ours, set_up, with_digests
from gwtopo.io.stored.manifests import RunManifest, Substitute
from gwtopo.io.stored.store import RunStore
from gwtopo.statistics.columns import Columns


class _Origin(NamedTuple):
    """Where the events of a null come from."""

    corpus: tuple[Source, Listing]
    own_null: NullSource | None
    substitute: Substitute | None

    @property
    def is_simulated(self) -> bool:
        return not (self.own_null or self.substitute)

    def nulls(
        self, analyses: Sequence[Analysis], executor: Executor, progress: Progress
    ) -> list[list[Columns]]:
        """The one or two of each analysis."""
        if self.own_null and not self.substitute:  # all of its events serve every statistic
            return [[null] for null in self.own_null.obtain(analyses, executor, progress)]
        sources: dict[Substitute | None, Obtain] = {
            None: obtain_nulls,
            Substitute.LABELLED: partial(labelled_nulls, self.corpus),
            Substitute.SLIDES: partial(slid_nulls, self.corpus),
            Substitute.WITHHELD: token_nulls,
        }
        return obtain_each(sources[self.substitute], analyses, executor, progress)

    def of_detectors(self, live: Live, detectors: int) -> "_Origin | None":
        """For events with a dead detector, if these events can give them a null."""
        if self.substitute == Substitute.WITHHELD:
            return None
        if self.substitute == Substitute.SLIDES and len(live) < 2:
            return None
        own = self.own_null
        if isinstance(own, NoiseCorpus):
            own = replace(own, source=SomeDetectors(own.source, live, detectors))
        elif own and not self.substitute:
            return None
        source, listing = self.corpus
        return _Origin((SomeDetectors(source, live, detectors), listing), own, self.substitute)


class _Lacking(NamedTuple):
    """A run without its nulls."""

    store: RunStore
    manifest: RunManifest
    analysis: Analysis
    origin: _Origin


def ensure_nulls(
    fingerprints: Mapping[Planned, str], executor: Executor, progress: Progress
) -> None:
    """Make those of some runs, unless they are there as they were written."""

    def manifest_if_lacking(run: Planned) -> RunManifest | None:
        manifest = require_still_ours(run.store, RunManifest, fingerprints[run])
        return None if _has_null(run.store, manifest) else manifest

    lacking = []
    with ExitStack() as leases:
        # In one order for all jobs, or two might wait for each other.
        for run in sorted(filter(manifest_if_lacking, fingerprints), key=lambda r: r.store.folder):
            leases.enter_context(set_up(run.store, progress))
            if manifest := manifest_if_lacking(run):
                analysis = Analysis(run.config, read_noise_model(run.store, run.config))
                origin = _Origin((run.source, run.listing), run.own_null, manifest.null.substitute)
                lacking.append(_Lacking(run.store, manifest, analysis, origin))
        write = partial(_write, executor=executor, progress=progress)
        in_groups(lacking, lambda run: (run.origin, run.manifest.subsets), write)


def _write(runs: list[_Lacking], executor: Executor, progress: Progress) -> list[_Lacking]:
    """The `runs` have one origin."""
    origin = runs[0].origin
    for run in runs:
        for stale in run.store.null_paths():
            stale.unlink(missing_ok=True)
    sampled = runs[0].manifest.subsets
    if not origin.is_simulated:
        sampled = sorted(subsets.sampled_subsets(runs[0].analysis.config, *origin.corpus))
    for live in sampled:
        _write_for_subset(runs, live, executor if origin.is_simulated else Inline(), progress)
    analyses = [run.analysis for run in runs]
    if origin.substitute:
        nulls_for_scores(analyses, executor, progress)  # workers then find them in the cache
    each = origin.nulls(analyses, executor, progress)
    for run, nulls in zip(runs, each, strict=True):
        write_nulls(run.store.null_path, nulls)
        run.store.write_manifest(with_digests(run.store, run.manifest, run.store.null_paths()))
    return runs


def _write_for_subset(
    runs: list[_Lacking], live: Live, executor: Executor, progress: Progress
) -> None:
    """So that no worker has to make it during the analysis."""
    detectors = runs[0].analysis.config.data.detectors
    analyses = {}
    for run in runs:
        with suppress(InputError):  # the settings leave nothing to measure with those detectors
            analyses[run.store] = subsets.analysis_of(run.analysis, live)
    origin = runs[0].origin.of_detectors(live, len(detectors))
    if not (origin and analyses):
        return
    names = ", ".join(detectors[row] for row in live)
    progress.note(f"some events have only {names}, and get a null of their own")
    try:
        each = origin.nulls(list(analyses.values()), executor, progress)
    except InputError:  # too few events for some of the runs, which must not stop the others
        for run in runs if len(runs) > 1 else ():
            _write_for_subset([run], live, executor, progress)
        return
    for store, nulls in zip(analyses, each, strict=True):
        write_nulls(subsets.null_path(store, live), nulls)


def _has_null(store: RunStore, manifest: RunManifest) -> bool:
    if manifest.digests:
        recorded = [store.folder / name for name in manifest.digests if name.startswith("null")]
        return bool(recorded) and not store.faults(manifest, recorded)
    with suppress(OSError, pa.ArrowException):
        return all(read_nulls(store.null_path))
    return False
