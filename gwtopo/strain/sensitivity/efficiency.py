"""The share of injections that a search finds, by their amplitude and the false-alarm rate."""

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from scipy.special import expit, ndtri

from gwtopo.errors import InputError, require_choice
from gwtopo.strain.sensitivity import amplitudes
from gwtopo.strain.sensitivity.rates import Rates, groups_of, is_found

_SNR_EDGES = (1, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 30, 50, 100)

#: Any other column is cut into about so many ranges, which hold equally many injections.
_RANGES = 12

#: A 95 % interval reaches so many standard deviations to either side.
Z = float(ndtri(0.975))

#: A fit needs so many injections that were found, and so many that were missed.
FEWEST = 5

#: The middle of a logistic curve, in its own argument: from 25 to 75 %, or else from 8 to 92 %.
_MIDDLES = (1.1, 2.5)

Estimate = tuple[float, float, float]  #: a value, and the ends of its 95 % interval
_UNKNOWN = np.nan, np.nan, np.nan


def measured(injections: pd.DataFrame, against: str, by: str | None = None) -> pd.DataFrame:
    """Those that have a value in the column `against`."""
    table = amplitudes.with_chirp_distance(injections)
    numeric = [name for name in table if is_numeric_dtype(table[name])]
    if against in amplitudes.POWERS and (against not in table or table[against].isna().all()):
        raise InputError(f"these injections have no {against}")
    require_choice("column", against, numeric)
    if by is not None:
        require_choice("column", by, list(table))
    return table.dropna(subset=against)


def shares_found(
    injections: pd.DataFrame, rates: Rates, against: str = "snr", by: str | None = None
) -> pd.DataFrame:
    """A row for each rate, group and range, with Wilson's 95 % interval."""
    table = measured(injections, against, by)
    amplitudes.require_every_direction(table, against)
    rows = [
        (rate, *group, *ends, len(found), found.mean(), *_wilson(found.mean(), len(found)))
        for rate in rates
        for group, own in groups_of(table, by)
        for ends, found in is_found(own, rate).groupby(_ranges(own[against]))
    ]
    names = [f"{against}_from", f"{against}_to", "injected", "share", "low", "high"]
    return pd.DataFrame(rows, columns=["far_per_hour", *filter(None, [by]), *names])


def _ranges(values: pd.Series) -> list[pd.Series]:
    """The two ends of each value's range. But for the SNR, they are its least and its most."""
    if values.name == "snr":
        edges = np.array([0, *_SNR_EDGES, np.inf])
        place = np.searchsorted(edges, values).clip(min=1) + (values == _SNR_EDGES[0])
        ends = edges[place - 1].astype(int), edges[place]
        return [pd.Series(end, values.index) for end in ends]
    ranges = min(_RANGES, max(1, len(values) // (2 * FEWEST)))
    place = ((values.rank(method="min") - 1) * ranges // len(values)).to_numpy()
    if values.nunique() <= _RANGES:  # such as a grid of amplitudes
        place = values.to_numpy()
    return [values.groupby(place).transform(end) for end in ("min", "max")]


def _wilson(share: float, count: int) -> tuple[float, float]:
    centre = (count * share + Z**2 / 2) / (count + Z**2)
    reach = Z * np.sqrt(count * share * (1 - share) + Z**2 / 4) / (count + Z**2)
    return max(centre - reach, 0), min(centre + reach, 1)


def halves(
    injections: pd.DataFrame, rates: Rates, against: str = "snr", by: str | None = None
) -> pd.DataFrame:
    """For each rate and group, the amplitude at which half are found, with its 95 % interval."""
    require_choice("measure of amplitude", against, ["snr", *amplitudes.POWERS])
    table = measured(injections, against, by).query(f"{against} > 0 and snr > 0")
    amplitudes.require_every_direction(table, against)
    rows = [
        (rate, *group, *_half(own, against, is_found(own, rate).to_numpy()))
        for rate in rates
        for group, own in groups_of(table, by)
    ]
    names = ["far_per_hour", *filter(None, [by]), against, "low", "high"]
    return pd.DataFrame(rows, columns=names).dropna()


def _half(injections: pd.DataFrame, against: str, found: np.ndarray) -> Estimate:
    if against == "snr":
        return half_found(injections["snr"].to_numpy(), found)
    of_amplitude, of_snr = (amplitudes.dependence(injections, x, against) for x in (against, "snr"))
    if against == "hrss" and of_snr < min(of_amplitude, amplitudes.SIGNIFICANT):
        return _hrss_by_snr(injections, found)
    if of_amplitude > amplitudes.SIGNIFICANT:
        raise InputError(
            f"the sources are not alike at each {against}, as when the faint ones are left out, so "
            f"no {against} at which half are found holds for them all"
        )
    power = amplitudes.POWERS[against]
    value, *ends = np.power(_half_of_skewed(injections[against].to_numpy() ** power, found), power)
    return value, min(ends), max(ends)


def _half_of_skewed(amplitude: np.ndarray, found: np.ndarray) -> Estimate:
    """Fit the curve, and then only its middle.

    Sources in the detectors' blind spots give it a long tail, for which one fit is 10 to 20 % high.
    """
    whole = half_found(amplitude, found)
    if np.isnan(whole[0]):
        return whole
    x = np.log(amplitude / whole[0])
    (_, slope), _ = _logistic(x, found)
    middles = (np.abs(slope * x) < reach for reach in _MIDDLES)
    estimates = (half_found(amplitude[is_in], found[is_in]) for is_in in middles)
    return next((each for each in estimates if not np.isnan(each[0])), whole)


def _hrss_by_snr(injections: pd.DataFrame, found: np.ndarray) -> Estimate:
    """For sources that were drawn by SNR: where the median one has the SNR that finds half."""
    snr, _, highest = half_found(injections["snr"].to_numpy(), found)
    response = np.log(amplitudes.responses(injections, "hrss"))
    error_of_median = np.sqrt(np.pi / 2 / len(response)) * response.std()
    error = np.hypot(np.log(highest / snr) / Z, error_of_median)
    return with_interval(snr / np.exp(response.median()), error)


def half_found(amplitude: np.ndarray, found: np.ndarray) -> Estimate:
    """Where a logistic curve in its logarithm passes a half; NaN if that is not measured."""
    if min(found.sum(), np.sum(~found)) < FEWEST:
        return _UNKNOWN
    centre = np.log(amplitude).mean()
    x = np.log(amplitude) - centre
    (intercept, slope), information = _logistic(x, found)
    if slope <= 0 or not x.min() < -intercept / slope < x.max():
        return _UNKNOWN
    gradient = np.array([-1, intercept / slope]) / slope
    error = np.sqrt(gradient @ np.linalg.solve(information, gradient))
    return with_interval(np.exp(centre - intercept / slope), error)


def _logistic(x: np.ndarray, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest intercept and slope, and their Fisher information."""
    terms = np.column_stack([np.ones(len(x)), x])
    ridge = 1e-3  # keeps the slope finite where no found signal is fainter than a missed one
    weights = np.zeros(2)
    for _ in range(40):  # Newton's method
        chance = expit(terms @ weights)
        information = (terms.T * chance * (1 - chance)) @ terms + ridge * np.eye(2)
        weights += np.linalg.solve(information, terms.T @ (found - chance) - ridge * weights)
    return weights, information


def with_interval(value: float, error: float) -> Estimate:
    """For a standard `error` of its logarithm."""
    return value, value * np.exp(-Z * error), value * np.exp(Z * error)
