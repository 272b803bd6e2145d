"""What all the shards of a run share: its plan, its noise model and its null."""

from contextlib import suppress
from dataclasses import replace

import pyarrow as pa

from gwtopo.analysis.config import NAMED_SPECTRA, Config
from gwtopo.analysis.noise import check_noise, fit_noise, sample_events
from gwtopo.analysis.noise_advice import of_released_run
from gwtopo.analysis.null import obtain_null, read_null, write_null
from gwtopo.analysis.spectrum_choice import users_curve
from gwtopo.analysis.stages import Analysis
from gwtopo.common import limits
from gwtopo.corpus.noise_record import read_noise_model, write_noise
from gwtopo.corpus.own_null import NullSource
from gwtopo.corpus.plan import difference
from gwtopo.errors import InputError
from gwtopo.execution import Executor, Progress
from gwtopo.execution.process import tune_process
from gwtopo.io.events.source import Listing, Source
from gwtopo.io.settings import differences, flatten, validate
from gwtopo.io.spectra import read_written_spectrum
from gwtopo.noise.events.model import NoiseModel, SpectrumEstimate
from gwtopo.noise.findings import Finding
from gwtopo.runs.lifecycle import amend_manifest, fingerprint, package_versions, refusal, set_up
from gwtopo.runs.manifests import NullEntry, RunManifest, SpectrumEntry
from gwtopo.runs.store import RunStore
from gwtopo.spectral.spectrum import Spectrum
from gwtopo.templates.columns import MATCHED_FILTER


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
    strain = sample_events(config, source, listing)
    noise = fit_noise(config, strain, listing.whitened, own_null.noise() if own_null else None)
    spectrum = noise.model.spectrum
    columns = len(Analysis(config.without_bayes(), noise.model).method.names)
    if columns * min(chunk_size, len(plan)) > limits.CHUNK_VALUES:
        raise InputError(
            f"{chunk_size:,} events of {columns:,} columns exceed a chunk's limit of "
            f"{limits.CHUNK_VALUES:,} values: lower --chunk-size"
        )
    store.null_path.unlink(missing_ok=True)
    store.write_plan(plan)
    write_noise(store, config, noise)
    settings = config.model_dump(mode="json")
    null = settings["null"] | (own_null.describe() if own_null else {})
    has_curve = config.whitening.spectrum not in NAMED_SPECTRA
    return RunManifest(
        fingerprint=fingerprint(settings, chunk_size, listing.ids, spectrum.asd.tolist(), null),
        input=str(source.path),
        simulated=simulated,
        events=len(plan),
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
        noise=noise.findings,
        revisions=revisions_of(config, noise.model),
    )


def revisions_of(config: Config, noise: NoiseModel) -> dict[str, int]:
    """What `RunManifest.revisions` is for parts that are written now."""
    revisions = {}
    if "matched_filter" in config.extras.baselines:
        revisions[MATCHED_FILTER] = 2
    if noise.conditioning:
        revisions["nsm"] = 2
    return revisions


def revise_run(store: RunStore, revisions: dict[str, int], progress: Progress) -> RunManifest:
    """Disown the parts that define a column otherwise, so that no table mixes two statistics."""
    with set_up(store, progress):
        manifest = store.read_manifest(RunManifest)
        if manifest.revisions != revisions:  # or another shard has just done this
            renewed = fingerprint(manifest.fingerprint, revisions)
            manifest = replace(manifest, fingerprint=renewed, revisions=revisions)
            store.write_manifest(manifest)
    progress.note(f"doing every chunk again, with a new definition of {' and '.join(revisions)}")
    return manifest


def require_same_run(
    store: RunStore,
    config: Config,
    plan: pa.Table,
    own_null: NullSource | None,
    manifest: RunManifest,
) -> None:
    stored = validate(Config, manifest.config, store.manifest_path)  # it gains any later defaults
    before, now = (flatten(settings.model_dump(mode="json")) for settings in (stored, config))
    if not {before["whitening.spectrum"], now["whitening.spectrum"]} & set(NAMED_SPECTRA):
        now["whitening.spectrum"] = before["whitening.spectrum"]  # it may move: compare its values
        as_stored = _digest(read_written_spectrum(store.spectrum_path, config.data.detectors))
        if (manifest.spectrum.curve or as_stored) != _digest(users_curve(config)):
            raise refusal(store, f"the noise curve in {config.whitening.spectrum} differs")
    if change := differences(before, now) or difference(store.read_plan(), plan):
        raise refusal(store, change)
    source = manifest.null.source
    if source and not own_null:
        raise refusal(store, f"its null is from --null {source}")
    if own_null and not own_null.matches(manifest.null):
        raise refusal(store, f"its null is not from the events that are now in {own_null.path}")


def _digest(spectrum: Spectrum) -> str:
    return fingerprint(spectrum.frequency.tolist(), spectrum.asd.tolist())


def check_released_run(
    store: RunStore, config: Config, corpus: tuple[Source, Listing], progress: Progress
) -> list[Finding]:
    """A run of format 1 keeps its noise model, which was never checked. It is checked now."""
    strain = sample_events(config, *corpus)
    model = read_noise_model(store, config)
    if store.read_manifest(RunManifest).spectrum.origin.startswith("median"):
        model = replace(
            model, estimate=SpectrumEstimate("median", len(strain), repeated_in_null=False)
        )
    findings = [of_released_run(misfit) for misfit in check_noise(config, model, strain)]
    amend_manifest(store, progress, noise=findings)
    return findings


def ensure_null(
    store: RunStore,
    config: Config,
    own_null: NullSource | None,
    executor: Executor,
    progress: Progress,
) -> None:
    if _has_null(store):
        return
    with set_up(store, progress):
        if not _has_null(store):
            obtain = own_null.obtain if own_null else obtain_null
            noise = read_noise_model(store, config)
            write_null(store.null_path, obtain(config, noise, executor, progress))


def _has_null(store: RunStore) -> bool:
    with suppress(OSError, pa.ArrowException):
        return bool(read_null(store.null_path))
    return False
