"""The share of injected signals that a search finds, by their SNR and the false-alarm rate."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

#: False alarms an hour, each with its words. A month has 30 days.
RATES = {1 / 720: "1 a month", 0.1: "0.1 an hour", 1.0: "1 an hour", 10.0: "10 an hour"}

_SNR_EDGES = (1, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 30, 50, 100)
_Z = float(ndtri(0.975))

#: A fit needs so many injections that were found, and so many that were missed.
_FEWEST = 5


def _found(injections: pd.DataFrame, background_time: float) -> dict[float, pd.Series]:
    """For each of the `RATES` that the background is long enough to tell."""
    resolved = (rate for rate in RATES if rate / 3600 * background_time >= 1)
    return {rate: injections["far_exclusive"] * 3600 <= rate for rate in resolved}


def shares_found(injections: pd.DataFrame, background_time: float) -> pd.DataFrame:
    """A row for each rate and range of SNR, with Wilson's 95 % interval."""
    ranges = pd.cut(injections["snr"], _SNR_EDGES, include_lowest=True)
    rows = []
    for rate, is_found in _found(injections, background_time).items():
        for snr, group in is_found.groupby(ranges, observed=True):
            count = len(group)
            share = group.mean()
            centre = (count * share + _Z**2 / 2) / (count + _Z**2)
            reach = _Z * np.sqrt(count * share * (1 - share) + _Z**2 / 4) / (count + _Z**2)
            interval = max(centre - reach, 0), min(centre + reach, 1)
            rows.append((rate, round(snr.left), snr.right, count, share, *interval))
    names = ["far_per_hour", "snr_from", "snr_to", "injected", "share", "low", "high"]
    return pd.DataFrame(rows, columns=names)


def snrs_at_half(injections: pd.DataFrame, background_time: float) -> pd.DataFrame:
    """For each rate, the SNR at which half are found, with its 95 % interval."""
    rows = [
        (rate, *half_found(injections["snr"].to_numpy(), is_found.to_numpy()))
        for rate, is_found in _found(injections, background_time).items()
    ]
    return pd.DataFrame(rows, columns=["far_per_hour", "snr", "low", "high"]).dropna()


def half_found(snr: np.ndarray, is_found: np.ndarray) -> tuple[float, float, float]:
    """Where a logistic curve in the SNR's logarithm passes a half; NaN if that is not measured."""
    unknown = np.nan, np.nan, np.nan
    if min(is_found.sum(), np.sum(~is_found)) < _FEWEST:
        return unknown
    centre = np.log(snr).mean()
    terms = np.column_stack([np.ones(len(snr)), np.log(snr) - centre])
    ridge = 1e-3  # keeps the slope finite where no found signal is fainter than a missed one
    weights = np.zeros(2)
    for _ in range(40):  # Newton's method
        chance = expit(terms @ weights)
        information = (terms.T * chance * (1 - chance)) @ terms + ridge * np.eye(2)
        weights += np.linalg.solve(information, terms.T @ (is_found - chance) - ridge * weights)
    intercept, slope = weights
    if slope <= 0 or not np.log(snr.min()) < centre - intercept / slope < np.log(snr.max()):
        return unknown
    gradient = np.array([-1, intercept / slope]) / slope
    error = np.sqrt(gradient @ np.linalg.solve(information, gradient))
    value, low, high = np.exp(centre - intercept / slope + _Z * error * np.array([0, -1, 1]))
    return value, low, high
