"""One detector's side of a coincidence: where its strain is like a binary, and how far to trust it.

A *seed* is a moment at which some template is loud. Its *promise* is the largest
``|z|^2 / 2 + log(weight)`` over the bank, once `shapes` has lowered ``z`` for a poor fit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from gwtopo.spectral.peaks import CELL, RATE
from gwtopo.statistics.network.geometry import Patch
from gwtopo.strain.methods.binaries import shapes
from gwtopo.strain.methods.binaries.config import BinariesConfig
from gwtopo.strain.methods.binaries.correlation import QUIET, Peaks, Strain
from gwtopo.strain.slides import Circle

#: Gaussian noise gives a seed with this promise about every 8 s.
_LEAST_PROMISE = 7.0

#: Cells. A seed is the best within the first number. Its templates peak within the second.
_APART = 6
_TOGETHER = 3

#: A seed keeps so many of its best templates, and their SNR so many fine samples either way.
_TEMPLATES = 32
AROUND = 4


class Seeds(NamedTuple):
    """Each array has a row for each seed. Its templates are in order, from the best down."""

    cell: np.ndarray
    templates: np.ndarray
    mergers: np.ndarray  #: the sample at which each template is loudest. It may lie off the circle
    z: np.ndarray  #: (seeds, templates, fine samples): `AROUND` those, and lowered for a poor fit
    promises: np.ndarray  #: of each template
    trust: np.ndarray  #: the share of ``|z|^2`` that is left

    @property
    def promise(self) -> np.ndarray:
        return self.promises.max(axis=1)


@dataclass(frozen=True, eq=False)
class Side:
    name: str
    step: int  #: samples by which it moves from one slide to the next
    strain: Strain
    peaks: Peaks
    powers: np.ndarray  #: those as a table, by template and cell
    seeds: Seeds
    patch: Patch | None  #: of the sky in which its seeds are sought, if the search is aimed
    # The rest have a value for each cell.
    is_live: np.ndarray
    trust: np.ndarray  #: that of any seed nearby
    rival: np.ndarray  #: the promise of such a seed, if it is live
    ceiling: np.ndarray  #: no promise nearby is higher


def side_of(
    circle: Circle,
    number: int,
    config: BinariesConfig,
    peaks: Peaks | None = None,
    cells: np.ndarray | None = None,
) -> Side:
    """For one of the circle's detectors. Its `peaks` and its seeds' `cells` may be known."""
    detector = circle.detectors[number]
    strain = Strain.of(circle, number, config)
    peaks = peaks or strain.peaks(circle.engine.peak_powers)
    log_weights = np.log(strain.weights, dtype=np.float32)
    powers = np.full((len(log_weights), len(strain.in_gate)), QUIET, np.float32)
    at = peaks.cell % powers.shape[1]  # the circle may have been padded otherwise
    powers[peaks.template, at] = peaks.power
    promise = np.full(powers.shape[1], QUIET / 2 + log_weights.max())
    np.maximum.at(promise, at, peaks.power / 2 + log_weights[peaks.template])
    ceiling = maximum_filter1d(promise, 2 * _APART + 1, mode="wrap")
    if cells is None:
        cells = np.flatnonzero((promise == ceiling) & (promise >= _LEAST_PROMISE))
    seeds = _seeds(strain, powers, log_weights, cells)

    middles = (np.arange(len(promise)) * CELL + CELL // 2) * config.sample_rate // RATE
    is_live = detector.is_live.take(middles, mode="clip") | strain.in_gate
    nearby = (cells[:, None] + np.arange(-_APART, _APART + 1)) % len(promise)
    # What is loud but near no seed lies on the slope of a louder one, and is not trusted at all.
    trust = (ceiling < _LEAST_PROMISE).astype(np.float32)
    trust[nearby] = 1
    np.minimum.at(trust, nearby, seeds.trust[:, None])
    rival = np.full(len(promise), -np.inf)
    np.maximum.at(rival, nearby, np.where(is_live[cells], seeds.promise, -np.inf)[:, None])

    return Side(
        name=detector.name,
        step=circle.slides.step * RATE // config.sample_rate,
        strain=strain,
        peaks=peaks,
        powers=powers,
        seeds=seeds,
        patch=config.patch(circle.clock.start),
        is_live=is_live,
        trust=trust,
        rival=rival,
        ceiling=ceiling,
    )


def _seeds(strain: Strain, powers: np.ndarray, log_weights: np.ndarray, cells: np.ndarray) -> Seeds:
    """Those in some `cells`: their best templates, the SNR of each at its peak, and their trust."""
    near = cells[:, None] + np.arange(-_TOGETHER, _TOGETHER + 1)
    around = powers.take(near, axis=1, mode="wrap").transpose(1, 0, 2)
    order = np.argsort(-(around.max(axis=2) / 2 + log_weights), axis=1, kind="stable")
    templates = order[:, :_TEMPLATES]
    best_cells = near[:, :1] + np.take_along_axis(around.argmax(axis=2), templates, axis=1)

    middles = CELL * best_cells + CELL // 2
    z = strain.snr(cells, templates, middles, CELL + AROUND)
    loudest = (
        np.abs(z[..., AROUND:-AROUND]).argmax(axis=2) // 2
    )  # in samples, from the cell's start
    z = np.take_along_axis(z, 2 * loudest[..., None] + np.arange(2 * AROUND + 1), axis=2)
    mergers = CELL * best_cells + loudest
    power = np.abs(z).max(axis=2) ** 2

    taps = strain.filters.taps[templates[:, 0]]
    fitted = shapes.fit(strain.around(mergers[:, 0]), taps)
    trust = shapes.trust(fitted, log_weights[templates[:, 0]]).astype(np.float32)
    promises = trust[:, None] * power / 2 + log_weights[templates]
    return Seeds(cells, templates, mergers, z * np.sqrt(trust)[:, None, None], promises, trust)
