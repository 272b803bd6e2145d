"""One plane of a user's series: whitened, measured, checked, and searched for what it holds."""

from dataclasses import dataclass, replace

import numpy as np

from gwtopo.common.findings import Finding
from gwtopo.series.checks import cleaning_findings, misfits, model_corrections
from gwtopo.series.noise.colour import is_steep, useful_samples
from gwtopo.series.noise.misfit import zeros_fit
from gwtopo.series.noise.model import PLAIN, Extent, SeriesNoise, contrast
from gwtopo.series.noise.samples import place_in_whole
from gwtopo.series.noise.spectrogram import full_band
from gwtopo.series.prepare import CleanedSeries, NoiseSample
from gwtopo.series.results import Candidate
from gwtopo.series.statistics import SCAN_SHARPNESS, Measurement, Plane, planes_of

#: The most volumes that are reported for one plane.
_MOST_CANDIDATES = 32

#: A cell's loudness is its power above this multiple of the noise's mean.
_LOUD_CELL = 6.0

#: A candidate starts, is centred and ends where its summed loudness passes these shares.
_SHARES = 0.01, 0.5, 0.99


@dataclass(frozen=True, eq=False)
class Observation:
    """A series with its noise model, its whitened spectrogram and the statistics of that."""

    series: CleanedSeries
    model: SeriesNoise
    measurement: Measurement
    plane: Plane
    statistics: np.ndarray

    def findings(self, trials: int = 1) -> list[Finding]:
        """What was corrected in the noise, and what still does not fit.

        `trials` is the number of blocks that share the chance of a false warning.
        """
        u0, u1, v0, v1 = self.plane.stft.grid.box
        is_all_noisy = self.plane.noisy is None or self.plane.noisy.all()
        dense = not is_all_noisy or zeros_fit(len(self.plane.zeros), u1 - u0, v1 - v0)
        return [
            *cleaning_findings(self.series),
            *model_corrections(self.series, self.model),
            *misfits(self.series, self.model, trials, dense),
        ]

    def candidates(
        self, least: float, others: float, weight: np.ndarray | None = None
    ) -> list[Candidate]:
        """The volumes that hold a signal, best first.

        There are none if the evidence of the whole plane is below `least`. Otherwise the best
        volume is kept, and any other whose own evidence reaches `others`. If a `weight` is given
        for each sample, it multiplies the whitened series first.
        """
        plane = self.plane
        if weight is not None:
            white = self.model.whiten(self.series.samples) * weight
            plane = _plane(white, self.model, self.measurement)
        (evidence,), volumes = plane.scan(_MOST_CANDIDATES)
        if evidence < least:
            return []
        is_kept = SCAN_SHARPNESS * volumes["excess"] >= others
        is_kept[0] = True
        loudness = np.maximum(plane.power / plane.noise_power() - _LOUD_CELL, 0)
        kept = volumes[is_kept & (volumes["area"] > 0)]
        return [self._candidate(volume, loudness) for volume in kept]

    def _candidate(self, volume: np.void, loudness: np.ndarray) -> Candidate:
        grid = self.plane.stft.grid
        rate = self.series.settings.sample_rate
        u, v = _core(volume, loudness, grid.step)
        searched = np.flatnonzero(self.model.searched.samples)
        joined = searched[grid.time(u).round().astype(int).clip(0, len(searched) - 1)]
        tstart, time, tend = (place_in_whole(joined, self.series.stretches) / rate).tolist()
        lowest, highest = full_band(self.series.real)
        fstart, frequency, fend = (grid.frequency(v).clip(lowest, highest) * rate).tolist()
        return Candidate(time, frequency, tstart, tend, fstart, fend, float(volume["excess"]))


def _core(volume: np.void, loudness: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The start, middle and end of a volume's loud cells, in u and in v.

    The best volume often takes in some noise around its signal, which its box would include.
    The cells that are used are cleared from `loudness`, so that a fainter volume passes them by.
    """
    u = np.array([volume["tstart"], volume["time"], volume["tend"]])
    v = np.array([volume["fstart"], volume["frequency"], volume["fend"]])
    rows, columns = (slice(int(edges[0] / step), int(edges[2] / step) + 1) for edges in (u, v))
    box = loudness[rows, columns]
    if box.sum() * step**2 < volume["excess"] / 4 or not box.any():
        return u, v
    in_time = _spread(box.sum(axis=1))
    in_band = _spread(box.sum(axis=0))
    box[in_time[0] : in_time[2] + 1, in_band[0] : in_band[2] + 1] = 0
    edges = np.array([0, 0.5, 1])  # of the first cell, of the middle one and of the last
    return (rows.start + in_time + edges) * step, (columns.start + in_band + edges) * step


def _spread(weights: np.ndarray) -> np.ndarray:
    """The indices at which the running sum of `weights` passes each of `_SHARES`."""
    total = np.cumsum(weights, dtype=float)
    return np.searchsorted(total, np.multiply(_SHARES, total[-1]))


def observe(series: CleanedSeries, family: str, count: int = 0) -> Observation:
    """Model the noise of a series, whiten it, and measure the statistics of `family`.

    For the family ``"holes"``, they are those of the `count` most persistent holes.
    """
    model = series.noise_model()
    noise = series.settings.noise
    sample = len(noise.samples) if isinstance(noise, NoiseSample) else 0
    measurement = Measurement(
        family,
        samples=int(np.count_nonzero(model.searched.samples)),
        real=series.real,
        width=series.width,
        band=model.searched.band,
        own_colour=series.own_colour,
        count=count,
        noise_samples=min(sample, useful_samples(series.width)),
        refined=isinstance(noise, NoiseSample) and is_steep(noise.colour(series.width)),
        idle_share=series.idle_share,
        coloured=series.own_colour and contrast(model.response) > PLAIN,
        drifting=contrast(model.drift) > PLAIN,
        spiky=model.spikes is not None,
    )
    plane = _plane(model.whiten(series.samples), model, measurement)
    return Observation(series, model, measurement, plane, measurement.of(plane))


def _plane(white: np.ndarray, model: SeriesNoise, measurement: Measurement) -> Plane:
    stft = measurement.stft
    searched = model.searched.samples
    (plane,) = planes_of(stft, white[None, searched])
    noisy = Extent(model.noisy.samples[searched], model.noisy.band)
    return replace(plane, noisy=stft.cells(noisy))
