"""The sensitive volume: the sum of the volumes for which the found injections stand.

Volumes are kept as cubes of a radius, so without the factor 4 pi / 3. Space is Euclidean in the
luminosity distance, and the population is that which was injected.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gwtopo.errors import InputError
from gwtopo.strain.config import YEAR
from gwtopo.strain.sensitivity import amplitudes
from gwtopo.strain.sensitivity.efficiency import FEWEST, measured, with_interval
from gwtopo.strain.sensitivity.rates import Rates, is_found

_QUANTITIES = ("distance", "volume", "volume_time")
_COLUMNS = [f"{name}{end}" for name in _QUANTITIES for end in ("", "_low", "_high")]

#: The sources beyond this share of the farthest one's distance are its outer shell.
_OUTER = 0.9

#: A volume is a lower limit if more than this share of it may lie beyond the sources, or within.
_NEGLIGIBLE = 0.05

#: So many of the nearest sources, if all but one are found, show that nearer ones would be too.
_NEAREST = 10

#: Among fewer sources, it may not show that the faint ones were left out.
_FEWEST_SHELLS = 50

#: Over the cube of a distance, the most that the weights within it sum to must lie between these.
_PLAUSIBLE = (0.1, 2.5)


class _Sum(NamedTuple):
    volume: float
    variance: float
    is_limit: bool


def sensitive_volumes(injections: pd.DataFrame, rates: Rates, live_time: float) -> pd.DataFrame:
    """A row for each rate at which enough are found. Lengths are in Mpc, and times in years.

    Sources in one direction tell a distance, and no volume.
    """
    table = measured(injections, "distance")
    rows = []
    if len(table) >= FEWEST:
        has_weights = "weight" in table and table["weight"].notna().any()
        sources = _Weighted(table) if has_weights else _Shells(table)
        for rate in rates:
            found = is_found(sources.table, rate).to_numpy()
            if found.sum() >= FEWEST:
                total = sources.sum(found)
                rows.append((rate, found.sum(), *_in_units(total, live_time), total.is_limit))
    volumes = pd.DataFrame(rows, columns=["far_per_hour", "found", *_COLUMNS, "is_limit"])
    if rows and amplitudes.is_of_one_direction(table):
        volumes[[name for name in _COLUMNS if name.startswith("volume")]] = np.nan
    return volumes


def _in_units(total: _Sum, live_time: float) -> list[float]:
    cubes = np.array(with_interval(total.volume, np.sqrt(total.variance) / total.volume))
    volumes = 4 * np.pi / 3 * cubes
    return [*np.cbrt(cubes), *volumes, *(volumes * live_time / YEAR)]


class _Weighted:
    """Sources that say for what volume they stand. The faint ones may have been left out."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self._is_whole = amplitudes.is_by_volume(table)
        if not self._is_whole:
            _require_volumes(table)

    def sum(self, found: np.ndarray) -> _Sum:
        parts = self.table["weight"].to_numpy() * found
        # Where sources may be lacking, their number is a matter of chance too.
        variance = len(parts) * parts.var(ddof=1) if self._is_whole else parts @ parts
        faintness = 1 / self.table["snr"].to_numpy().clip(min=1)
        edges = [faintness] if self._is_whole else [faintness, self.table["distance"].to_numpy()]
        return _Sum(parts.sum(), variance, any(_reaches_the_edge(x, parts) for x in edges))


def _require_volumes(sources: pd.DataFrame) -> None:
    """Weights of another kind, or in another unit, would give a wrong volume without a sign."""
    sources = sources.sort_values("distance")
    weight = pd.to_numeric(sources["weight"], errors="coerce")
    filled = (weight.cumsum() / sources["distance"] ** 3).iloc[len(sources) // 4 :].max()
    if not (weight >= 0).all() or not _PLAUSIBLE[0] < filled < _PLAUSIBLE[1]:
        raise InputError(
            "the column 'weight' does not give each source a volume: those within a distance in "
            "Mpc must sum to about its cube. Scale the weights to that, or give them another name"
        )


class _Shells:
    """Each source stands for the shell that reaches halfway to its neighbours in distance.

    So their distances may follow any law. If it is a law of the chirp distance, then those make
    the shells, and each is scaled by its own source's mass.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        if len(table) < _FEWEST_SHELLS:
            raise InputError(
                f"without a column 'weight', a volume needs {_FEWEST_SHELLS} sources, to show that "
                "they are alike at each distance"
            )
        law = amplitudes.fairly_drawn(table, "distance")
        if law is None:
            raise InputError(
                "the sources are not alike at each distance, as when they are drawn by SNR or the "
                "faint ones are left out. So a volume needs a column 'weight'"
            )
        self.table = table.sample(frac=1, random_state=0).sort_values(law)  # ties in no order
        self._radii = self.table[law].to_numpy()
        self._scales = (self.table["distance"].to_numpy() / self._radii) ** 3
        radii, place, counts = np.unique(self._radii, return_inverse=True, return_counts=True)
        if len(radii) < FEWEST:
            raise InputError(f"a volume needs sources at {FEWEST} different distances or more")
        edges = np.r_[radii[0], (radii[1:] + radii[:-1]) / 2, radii[-1]]
        self._shells = (np.diff(edges**3) / counts)[place]

    def sum(self, found: np.ndarray) -> _Sum:
        values = self._scales * found
        parts = self._shells * values
        # Neighbours have the same chance, so half the square of their difference is the variance.
        steps = np.pad(np.diff(values) ** 2 / 2, 1, mode="edge")
        variance = self._shells**2 @ (steps[1:] + steps[:-1]) / 2
        ball = self._radii[0] ** 3 * self._scales.mean()
        is_ball_known = found[:_NEAREST].sum() >= _NEAREST - 1
        volume = parts.sum() + ball * found[:_NEAREST].mean() * is_ball_known
        lacks_ball = not is_ball_known and ball > _NEGLIGIBLE * volume
        return _Sum(volume, variance, bool(lacks_ball) or _reaches_the_edge(self._radii, parts))


def _reaches_the_edge(radii: np.ndarray, parts: np.ndarray) -> bool:
    return bool(parts[radii > _OUTER * radii.max()].sum() > _NEGLIGIBLE * parts.sum())
