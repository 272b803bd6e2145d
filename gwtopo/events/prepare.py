"""What all the shards of a run share: its plan, its noise model and its null."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import pyarrow as pa

from gwtopo.common import limits
from gwtopo.errors import InputError
from gwtopo.events import subsets
from gwtopo.events.analysis import Analysis
from gwtopo.events.corpus_null import labelled_null, slid_null
from gwtopo.events.noise.fitting import fit_noise, sample_events
from gwtopo.events.noise.record import read_noise_model, write_noise
from gwtopo.events.noise.spectrum_choice import users_curve
from gwtopo.events.null import Obtain, obtain_each, obtain_null, read_nulls, token_null, write_nulls
from gwtopo.events.null_choice import choose_null
from gwtopo.events.own_null import NoiseCorpus, NullSource
from gwtopo.events.plan import difference
from gwtopo.events.settings.config import NAMED_SPECTRA, Config
from gwtopo.execution import Executor, Inline, Progress
from gwtopo.execution.process import tune_process
from gwtopo.io.events.source import Listing, SomeDetectors, Source
from gwtopo.io.settings import differences, flatten, validate
from gwtopo.io.spectra import read_written_spectrum
from gwtopo.io.stored.lifecycle import (
    fingerprint,
    package_versions,
    refusal,
    require_still_ours,
    set_up,
    with_digests,
)
from gwtopo.io.stored.manifests import NullEntry, RunManifest, SpectrumEntry, Substitute
from gwtopo.io.stored.store import RunStore
from gwtopo.spectral.spectrum import Spectrum
from gwtopo.statistics.columns import Columns


def create_run(
    store: RunStore,
    config: Config,
    corpus: tuple[Source, Listing],
    plan: pa.Table,
    chunk_size: int,
    own_null: NullSource | None,
    simulated: bool,
) -> RunManifest:
    """Write the plan and the noise model, but only once there is no objection to the settings."""
    tune_process()
    source, listing = corpus
    strain, sampled, sampled_subsets = sample_events(config, source, listing)
    users = own_null.noise() if own_null else None
    noise = fit_noise(config, strain, listing.whitened, users, corpus_size=len(plan))
    spectrum = noise.model.spectrum
    analysis = Analysis(config, noise.model)
    columns = len(analysis.columns)
    if columns * min(chunk_size, len(plan)) > limits.CHUNK_VALUES:
        raise InputError(
            f"{chunk_size:,} events of {columns:,} columns exceed a chunk's limit of "
            f"{limits.CHUNK_VALUES:,} values: lower --chunk-size"
        )
    choice = choose_null(config, noise, sampled, corpus, is_given=own_null is not None)
    store.null_path.unlink(missing_ok=True)
    store.write_plan(plan)
    write_noise(store, config, noise)
    settings = config.model_dump(mode="json")
    null = config.null.model_dump(exclude={"from_corpus", "paper_size"})
    null |= (own_null.describe() if own_null else {}) | choice.entry
    has_curve = config.whitening.spectrum not in NAMED_SPECTRA
    definition = analysis.definition
    work = settings, definition, chunk_size, listing.ids, spectrum.asd.tolist(), null
    return RunManifest(
        fingerprint=fingerprint(*work),
        input=str(source.path),
        simulated=simulated,
        events=len(plan),
        subset_of=listing.corpus_size,
        chunk_size=chunk_size,
        config=settings,
        spectrum=SpectrumEntry(
            file=store.spectrum_path.name,
            origin=noise.origin,
            model=store.noise_path.name,
            curve=_digest(users_curve(config)) if has_curve else None,
        ),
        null=NullEntry(file=store.null_path.name, **null),
        versions=package_versions(),
        noise=choice.findings,
        definition=definition,
        subsets=sampled_subsets,
    )


def require_same_run(
    store: RunStore,
    config: Config,
    plan: pa.Table,
    own_null: NullSource | None,
    manifest: RunManifest,
) -> None:
    store.require_unchanged(store.spectrum_path, store.noise_path, store.sample_path)
    stored = validate(Config, manifest.config, store.manifest_path)  # it gains any later defaults
    before, now = (flatten(settings.model_dump(mode="json")) for settings in (stored, config))
    if not {before["whitening.spectrum"], now["whitening.spectrum"]} & set(NAMED_SPECTRA):
        now["whitening.spectrum"] = before["whitening.spectrum"]  # it may move: compare its values
        as_stored = _digest(read_written_spectrum(store.spectrum_path, config.data.detectors))
        if (manifest.spectrum.curve or as_stored) != _digest(users_curve(config)):
            raise refusal(store, f"the noise curve in {config.whitening.spectrum} differs")
    if manifest.events != len(plan) and (manifest.subset_of or "row" in plan.column_names):
        limit = f"--limit {manifest.events}" if manifest.subset_of else "no --limit"
        raise refusal(store, f"it was begun with {limit}, and its noise model is of those events")
    if change := differences(before, now) or difference(store.read_plan(), plan):
        raise refusal(store, change)
    source = manifest.null.source
    if source and not own_null:
        raise refusal(store, f"its null is from --null {source}")
    if own_null and not own_null.matches(manifest.null):
        raise refusal(store, f"its null is not from the events that are now in {own_null.path}")


def _digest(spectrum: Spectrum) -> str:
    return fingerprint(spectrum.frequency.tolist(), spectrum.asd.tolist())


def ensure_null(
    store: RunStore,
    fingerprint: str,
    config: Config,
    corpus: tuple[Source, Listing],
    own_null: NullSource | None,
    executor: Executor,
    progress: Progress,
) -> None:
    """Make the null, unless it is there as it was written."""
    if _has_null(store, require_still_ours(store, RunManifest, fingerprint)):
        return
    with set_up(store, progress):
        manifest = require_still_ours(store, RunManifest, fingerprint)
        if _has_null(store, manifest):
            return
        for stale in store.null_paths():
            stale.unlink(missing_ok=True)
        whole = Analysis(config, read_noise_model(store, config))
        substitute = manifest.null.substitute
        if manifest.null.is_simulated:
            subsets.simulate_nulls(store, whole, manifest.subsets, executor, progress)
        else:
            _write_subsets_nulls(store, whole, corpus, own_null, substitute, progress)
        nulls = _nulls(whole, corpus, own_null, substitute, executor, progress)
        write_nulls(store.null_path, nulls)
        store.write_manifest(with_digests(store, manifest, store.null_paths()))


def _nulls(
    analysis: Analysis,
    corpus: tuple[Source, Listing],
    own_null: NullSource | None,
    substitute: Substitute | None,
    executor: Executor,
    progress: Progress,
) -> list[Columns]:
    work = analysis.config, analysis.noise, executor, progress
    if own_null and not substitute:  # all of its events serve every statistic
        return [own_null.obtain(*work)]
    sources: dict[Substitute | None, Obtain] = {
        None: obtain_null,
        Substitute.LABELLED: partial(labelled_null, corpus),
        Substitute.SLIDES: partial(slid_null, corpus),
        Substitute.WITHHELD: token_null,
    }
    return obtain_each(sources[substitute], *work)


def _write_subsets_nulls(
    store: RunStore,
    whole: Analysis,
    corpus: tuple[Source, Listing],
    own_null: NullSource | None,
    substitute: Substitute | None,
    progress: Progress,
) -> None:
    """For events with a dead detector, if the source of the run's null can give them one."""
    if not (substitute or isinstance(own_null, NoiseCorpus)) or substitute == Substitute.WITHHELD:
        return
    source, listing = corpus
    detectors = len(whole.config.data.detectors)
    for live in subsets.sampled_subsets(whole.config, source, listing):
        if substitute == Substitute.SLIDES and len(live) < 2:
            continue
        if isinstance(own := own_null, NoiseCorpus):
            own = replace(own, source=SomeDetectors(own.source, live, detectors))
        corpus = SomeDetectors(source, live, detectors), listing
        with suppress(InputError):
            analysis = subsets.analysis_of(whole, live)
            nulls = _nulls(analysis, corpus, own, substitute, Inline(), progress)
            write_nulls(subsets.null_path(store, live), nulls)


def _has_null(store: RunStore, manifest: RunManifest) -> bool:
    if manifest.digests:
        recorded = [store.folder / name for name in manifest.digests if name.startswith("null")]
        return bool(recorded) and not store.faults(manifest, recorded)
    with suppress(OSError, pa.ArrowException):
        return all(read_nulls(store.null_path))
    return False
