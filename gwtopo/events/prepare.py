"""What all the shards of a run share: its plan and its noise model."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from gwtopo.common import limits
from gwtopo.common.messages import note
from gwtopo.common.sharing import shared
from gwtopo.errors import InputError
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import Live
from gwtopo.events.noise.fitting import FittedNoise, fit_noise, sample_events
from gwtopo.events.noise.record import write_noise
from gwtopo.events.noise.spectrum_choice import Stated, users_curve
from gwtopo.events.null_choice import choose_null
from gwtopo.events.own_null import NullSource, open_null, require_enough
from gwtopo.events.plan import difference, in_order_of, make_plan
from gwtopo.events.rerun import WatchedSource
from gwtopo.events.results import Results
from gwtopo.events.settings.config import NAMED_SPECTRA, Config
from gwtopo.events.settings.inputs import open_input
from gwtopo.execution.process import tune_process
from gwtopo.io.events.corpus import Labels, Location, is_simulated
from gwtopo.io.events.source import Listing, Source, whole_source
from gwtopo.io.settings import differences, flatten, validate
from gwtopo.io.spectra import read_written_spectrum
from gwtopo.io.stored.lifecycle import fingerprint, package_versions, refusal, with_digests
from gwtopo.io.stored.manifests import NullEntry, RunManifest, SpectrumEntry
from gwtopo.io.stored.store import RunStore
from gwtopo.spectral.spectrum import Spectrum


class Corpus(NamedTuple):
    """The events of a run, and what comes with them."""

    location: Location
    labels: Labels | None = None
    limit: int | None = None  #: the most that are taken
    null: Location | Results | None = None  #: noise-only events, or their run


@dataclass(frozen=True, eq=False)
class Planned:
    """A run that is asked for. Its folder may hold nothing yet, or other work."""

    store: RunStore
    config: Config
    source: Source
    listing: Listing
    plan: pa.Table
    own_null: NullSource | None


def plan_run(corpus: Corpus, folder: Path, config: Config, sharded: bool = False) -> Planned:
    store = RunStore(folder.resolve())
    source, whole = open_input(corpus.location, corpus.labels, config.data)
    listing = _subset(whole, corpus.limit)
    if store.manifest_path.exists() and store.plan_path.exists():
        listing = in_order_of(store.read_plan(), listing)
    plan = make_plan(listing)
    picked = f" picked from {listing.corpus_size:,}" if listing.corpus_size else ""
    note(f"events: {len(plan):,}{picked}, of which {plan['label'].null_count:,} have no label")
    own_null = None if corpus.null is None else open_null(corpus.null, config, source, sharded)
    return Planned(store, config, source, listing, plan, own_null)


_subset = shared(Listing.subset)


class _Survey(NamedTuple):
    """What a sample of the events has shown."""

    noise: FittedNoise
    sampled: Listing
    subsets: list[Live]
    source: WatchedSource  #: which has the digests of those that were read


@shared
def _survey(
    outlook: Config, source: Source, listing: Listing, own_null: NullSource | None
) -> _Survey:
    watched = WatchedSource(source)
    strain, sampled, subsets = sample_events(outlook, watched, listing.with_off_source())
    users = own_null.noise() if own_null else None
    stated = Stated(listing.whitened, listing.spectrum)
    noise = fit_noise(outlook, strain, stated, users, corpus_size=len(listing.ids))
    return _Survey(noise, sampled, subsets, watched)


def create_run(planned: Planned, chunk_size: int) -> RunManifest:
    """Write the plan and the noise model, but only once there is no objection to the settings."""
    tune_process()
    store, config, own_null = planned.store, planned.config, planned.own_null
    source, listing, plan = planned.source, planned.listing, planned.plan
    noise, sampled, sampled_subsets, watched = _survey(config.outlook, source, listing, own_null)
    spectrum = noise.model.spectrum
    analysis = Analysis(config, noise.model)
    columns = len(analysis.columns)
    if columns * min(chunk_size, len(plan)) > limits.CHUNK_VALUES:
        raise InputError(
            f"{chunk_size:,} events of {columns:,} columns exceed a chunk's limit of "
            f"{limits.CHUNK_VALUES:,} values: lower --chunk-size"
        )
    choice = choose_null(config, noise, sampled, (watched, listing), own_null is not None)
    described = own_null.describe() if own_null else {}
    if own_null:
        require_enough(own_null.path, described["size"], config)
    store.null_path.unlink(missing_ok=True)
    store.write_plan(plan)
    write_noise(store, config, noise)
    store.write_sample_digests(watched.digests_by_id(listing))
    settings = config.model_dump(mode="json")
    null = config.null.model_dump(exclude={"from_corpus", "paper_size"})
    null |= described | choice.entry
    has_curve = config.whitening.spectrum not in NAMED_SPECTRA
    definition = analysis.definition
    work = settings, definition, chunk_size, listing.ids, spectrum.asd.tolist(), null
    manifest = RunManifest(
        fingerprint=fingerprint(*work),
        input=str(source.path),
        simulated=bool(listing.recipe) or is_simulated(whole_source(source)),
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
    written = store.plan_path, store.spectrum_path, store.noise_path, store.sample_path
    return with_digests(store, manifest, written)


def require_same_run(planned: Planned, manifest: RunManifest) -> None:
    store, config, plan, own_null = planned.store, planned.config, planned.plan, planned.own_null
    store.require_unchanged(store.spectrum_path, store.noise_path, store.sample_path)
    stored = validate(Config, manifest.config, store.manifest_path)  # it gains any later defaults
    before, now = (flatten(settings.model_dump(mode="json")) for settings in (stored, config))
    if not {before["whitening.spectrum"], now["whitening.spectrum"]} & set(NAMED_SPECTRA):
        now["whitening.spectrum"] = before["whitening.spectrum"]  # it may move: compare its values
        as_stored = _digest(read_written_spectrum(store.spectrum_path, config.data.detectors))
        if (manifest.spectrum.curve or as_stored) != _digest(users_curve(config)):
            raise refusal(store, f"the noise curve in {config.whitening.spectrum} differs")
    if manifest.events != len(plan) and (manifest.subset_of or planned.listing.corpus_size):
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
