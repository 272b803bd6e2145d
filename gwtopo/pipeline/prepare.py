"""What all the shards of a run share: its plan, its spectrum and its null."""

from contextlib import suppress

import numpy as np
import pyarrow as pa

from gwtopo import limits
from gwtopo.errors import InputError
from gwtopo.execution import Executor, Progress
from gwtopo.io.corpus import is_simulated
from gwtopo.io.settings import differences, flatten
from gwtopo.io.source import Listing, Source
from gwtopo.io.spectra import read_spectrum, write_spectrum
from gwtopo.pipeline.analysis import Analysis
from gwtopo.pipeline.config import NAMED_SPECTRA, Config
from gwtopo.pipeline.lifecycle import fingerprint, package_versions, refusal, set_up
from gwtopo.pipeline.noise import choose_spectrum
from gwtopo.pipeline.null import obtain_null, read_null, write_null
from gwtopo.pipeline.plan import difference
from gwtopo.pipeline.store import Manifest, RunStore
from gwtopo.spectral.spectrum import Spectrum


def create_run(
    store: RunStore,
    config: Config,
    corpus: tuple[Source, Listing],
    plan: pa.Table,
    chunk_size: int,
) -> Manifest:
    """Write the plan and the spectrum, but only once there is no objection to the settings."""
    spectrum, origin = choose_spectrum(config, *corpus)
    columns = len(Analysis(config, spectrum).method.names)
    if columns * min(chunk_size, len(plan)) > limits.CHUNK_VALUES:
        raise InputError(
            f"{chunk_size:,} events of {columns:,} columns exceed a chunk's limit of "
            f"{limits.CHUNK_VALUES:,} values: lower --chunk-size"
        )
    store.null_path.unlink(missing_ok=True)
    store.write_plan(plan)
    write_spectrum(store.spectrum_path, spectrum, config.data.detectors)
    settings = config.model_dump(mode="json")
    return Manifest(
        fingerprint=fingerprint(settings, chunk_size, corpus[1].ids, spectrum.asd.tolist()),
        input=str(corpus[0].path),
        simulated=is_simulated(corpus[0]),
        events=len(plan),
        chunk_size=chunk_size,
        config=settings,
        spectrum={"file": store.spectrum_path.name, "origin": origin},
        null={"file": store.null_path.name} | settings["null"],
        versions=package_versions(),
    )


def require_same_run(
    store: RunStore,
    config: Config,
    corpus: tuple[Source, Listing],
    plan: pa.Table,
    manifest: Manifest,
) -> None:
    if manifest.is_search:
        raise refusal(store, "it is a search")
    before, now = flatten(manifest.config), flatten(config.model_dump(mode="json"))
    if not {before["whitening.spectrum"], now["whitening.spectrum"]} & set(NAMED_SPECTRA):
        now["whitening.spectrum"] = before["whitening.spectrum"]  # it may move: compare its values
        stored = read_spectrum(store.spectrum_path, config.data.detectors)
        if not _equal(stored, choose_spectrum(config, *corpus)[0]):
            raise refusal(store, f"the noise curve in {config.whitening.spectrum} differs")
    if change := differences(before, now) or difference(store.read_plan(), plan):
        raise refusal(store, change)


def _equal(a: Spectrum, b: Spectrum) -> bool:
    return np.array_equal(a.frequency, b.frequency) and np.array_equal(a.asd, b.asd)


def ensure_null(store: RunStore, config: Config, executor: Executor, progress: Progress) -> None:
    if _has_null(store):
        return
    with set_up(store, progress):
        if not _has_null(store):
            spectrum = read_spectrum(store.spectrum_path, config.data.detectors)
            write_null(store.null_path, obtain_null(config, spectrum, executor, progress))


def _has_null(store: RunStore) -> bool:
    with suppress(OSError, pa.ArrowException):
        return bool(read_null(store.null_path))
    return False
