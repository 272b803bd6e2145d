"""Go back from a run's table to its events, and reconstruct their whitened waveforms."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import scipy.fft

from gwtopo.errors import BadEventError, InputError
from gwtopo.execution import Progress
from gwtopo.files import atomic
from gwtopo.io.spectra import read_spectrum
from gwtopo.pipeline.inputs import open_input
from gwtopo.pipeline.status import Status
from gwtopo.series.masks import Block, Recipe
from gwtopo.spectral.whitening import CROPPED_SHARE, plan_whitening, whiten


class Whitened:
    """A run's events, whitened as the run whitened them: noise has unit variance over all bands."""

    def __init__(self, status: Status) -> None:
        self.config = config = status.config
        data, self.view = config.data, next(iter(config.expanded_views().values()))
        self._source, listing = open_input(Path(status.manifest.input), None, data)
        self._locations = dict(zip(listing.ids, listing.locations, strict=True))
        spectrum = read_spectrum(status.store.spectrum_path, data.detectors)
        highpass = config.whitening.highpass
        self._whitener = plan_whitening(spectrum, data.sample_rate, data.shape[1], highpass)

    def events(self, ids: Sequence[str]) -> Iterator[np.ndarray]:
        """``(detectors, samples)`` for each id, with the noisy ends faded out."""
        shape, pad = self.config.data.shape, len(self._whitener.ramp)
        place = np.linspace(0, 1, shape[1])
        fade = np.sin(np.interp(np.minimum(place, 1 - place), CROPPED_SHARE, (0, np.pi / 2))) ** 2
        if absent := [name for name in ids if name not in self._locations]:
            raise InputError(f"{self._source.path}: has no event {absent[0]!r}")
        locations = [self._locations[name] for name in ids]
        for name, event in zip(ids, self._source.read(locations, shape), strict=True):
            if isinstance(event, BadEventError) or not np.isfinite(event).all():
                raise InputError(f"the event {name!r} cannot be analysed; see unreadable.csv")
            white = whiten(np.array([event], np.float64), self._whitener)[0]
            yield scipy.fft.irfft(white).astype(float)[:, pad : pad + shape[1]] * fade

    def recipe(self) -> Recipe:
        """For reconstruction: the first view's window, and its band with room for a ringdown."""
        rate, (low, high) = self.config.data.sample_rate, self.view.frequency
        width = min(self.view.width * rate, 256.0)
        return Recipe("scan", width, (low / rate, min(2 * high / rate, 0.5)), "white", variance=1.0)


def ranked_events(status: Status) -> pa.Table:
    """Ids, scores and p-values, loudest first."""
    table = pa.concat_tables(status.parts(["id", "label", "score", "p_value", "detected"]))
    return table.sort_by([("score", "descending")])


def write_waveforms(status: Status, path: Path, progress: Progress) -> int:
    """The reconstruction in each detector of every detected event. Returns their number."""
    table, whitened = ranked_events(status), Whitened(status)
    table = table.filter(table["detected"])
    ids, data, recipe = table["id"].to_pylist(), whitened.config.data, whitened.recipe()
    with atomic(path) as draft, h5py.File(draft, "w", locking=False) as file:
        file.attrs.update(format_version=1, sample_rate=data.sample_rate, detectors=data.detectors)
        file.create_dataset("id", data=ids, shape=len(ids), dtype=h5py.string_dtype())
        file["score"] = table["score"].to_numpy()
        waveforms = file.create_dataset("waveform", (len(ids), *data.shape), np.float32)
        with progress.stage("rebuilding", len(ids)) as advance:
            for row, event in enumerate(whitened.events(ids)):
                waveforms[row] = [Block(x, recipe).waveform() for x in event]
                advance(1)
    return len(ids)
