"""Set up a run folder, or make sure that an existing one is for this same work."""

import hashlib
import json
import platform
from contextlib import AbstractContextManager, suppress
from functools import partial
from importlib import metadata

import numpy as np
import pyarrow as pa

import gwtopo
from gwtopo.errors import InputError
from gwtopo.execution import Executor, Progress
from gwtopo.files import remove_abandoned_drafts
from gwtopo.io.corpus import is_simulated
from gwtopo.io.settings import differences, flatten
from gwtopo.io.source import Listing, Source
from gwtopo.io.spectra import read_spectrum, write_spectrum
from gwtopo.lease import lease
from gwtopo.pipeline.analysis import Analysis
from gwtopo.pipeline.config import NAMED_SPECTRA, Config
from gwtopo.pipeline.noise import choose_spectrum
from gwtopo.pipeline.null import obtain_null, read_null, write_null
from gwtopo.pipeline.plan import difference
from gwtopo.pipeline.status import Status, survey
from gwtopo.pipeline.store import Manifest, Receipt, RunStore
from gwtopo.spectral.spectrum import Spectrum

_PACKAGES = ("numpy", "scipy", "numba", "gudhi", "pyarrow", "h5py", "dask", "distributed")


def package_versions() -> dict[str, str]:
    ours = {"gwtopo": gwtopo.__version__, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in _PACKAGES}


def require_unused(store: RunStore) -> None:
    store.parts_folder.mkdir(exist_ok=True)
    if any(store.parts_folder.iterdir()):
        raise InputError(f"{store.parts_folder}: holds files of no known run; choose a new folder")


def create_run(
    store: RunStore,
    config: Config,
    corpus: tuple[Source, Listing],
    plan: pa.Table,
    chunk_size: int,
) -> Manifest:
    require_unused(store)
    spectrum, origin = choose_spectrum(config, *corpus)
    Analysis(config, spectrum)  # any objection to the settings comes before a file is written
    settings = config.model_dump(mode="json")
    digest = hashlib.sha256(json.dumps([settings, chunk_size, corpus[1].ids]).encode())
    digest.update(spectrum.asd.tobytes())
    manifest = Manifest(
        fingerprint=digest.hexdigest()[:32],
        input=str(corpus[0].path),
        simulated=is_simulated(corpus[0]),
        events=len(plan),
        chunk_size=chunk_size,
        config=settings,
        spectrum={"file": store.spectrum_path.name, "origin": origin},
        null={"file": store.null_path.name} | settings["null"],
        versions=package_versions(),
    )
    store.null_path.unlink(missing_ok=True)
    store.write_plan(plan)
    write_spectrum(store.spectrum_path, spectrum, config.data.detectors)
    store.write_manifest(manifest)
    return manifest


def refusal(store: RunStore, change: str) -> InputError:
    return InputError(
        f"{store.folder} holds a run of other work: {change}. Nothing in it was changed; "
        "choose a new folder."
    )


def require_same_run(
    store: RunStore, config: Config, corpus: tuple[Source, Listing], plan: pa.Table
) -> Manifest:
    manifest = store.read_manifest()
    before, now = flatten(manifest.config), flatten(config.model_dump(mode="json"))
    if not {before["whitening.spectrum"], now["whitening.spectrum"]} & set(NAMED_SPECTRA):
        now["whitening.spectrum"] = before["whitening.spectrum"]  # it may move: compare its values
        stored = read_spectrum(store.spectrum_path, config.data.detectors)
        if not _equal(stored, choose_spectrum(config, *corpus)[0]):
            raise refusal(store, f"the noise curve in {config.whitening.spectrum} differs")
    if change := differences(before, now) or difference(store.read_plan(), plan):
        raise refusal(store, change)
    return manifest


def _equal(a: Spectrum, b: Spectrum) -> bool:
    return np.array_equal(a.frequency, b.frequency) and np.array_equal(a.asd, b.asd)


def set_up(store: RunStore, progress: Progress) -> AbstractContextManager[None]:
    """Within this, no other shard writes the files that all of them share."""
    if store.folder.exists() and not store.folder.is_dir():
        raise InputError(f"{store.folder}: is a file, and a run is a folder")
    store.folder.mkdir(parents=True, exist_ok=True)
    waiting = partial(progress.note, "waiting for another job, which is setting up this run")
    return lease(store.folder / ".lease", waiting)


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


def conclude(store: RunStore, done: dict[int, Receipt], progress: Progress) -> Status:
    """Bring the run's summaries up to date with the parts of all shards."""
    known = survey(store, done).receipts  # the slow part, before other shards have to wait
    with set_up(store, progress):
        status = survey(store, known)
        status.summarise()
    for folder in (store.folder, store.parts_folder):
        remove_abandoned_drafts(folder)
    return status
