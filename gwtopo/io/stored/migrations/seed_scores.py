"""The scores of the seeds in a coherent search of format 1 or 2, which did not store them.

Its parts hold only the other detectors' support in each slide. A seed's own score was a prior, less
the logarithm of the rate of seeds *like* it: those of its detector, view and kind that are near in
frequency and as loud. Every number here is as it was in those releases, and must stay so.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

_KEYS = ["detector", "view", "kind"]
COLUMNS = (*_KEYS, "time", "frequency", "loudness", "evidence")

#: With which the scores of a trigger's seeds were summed.
SOFTNESS = 1.5

_GAUSSIAN_RATE = 6.6e-4  # per second and hertz, at a loudness of zero
_GLITCH_FLOOR = 1e-4  # per second
_KNEE = 120.0  # hertz, above which signals were taken to be rarer

_LIKE_FREQUENCY = 0.2  # in its logarithm
_LIKE_LOUDNESS = 9.0  # all above it are as loud as each other
_SAME_SIGNAL = 1.0  # seconds
_CROWD = 6.0  # seconds
_SIGNAL_EVIDENCE = 5.0  # with more, a seed was not counted as noise

#: Of the rates that were counted in a seed's crowd, in its chunk and in the whole search.
_WEIGHTS = (0.3, 0.3, 0.4)

_LOG_FREQUENCIES = np.arange(np.log(8), np.log(8192), 0.05)
_LOUDNESSES = np.arange(-1, _LIKE_LOUDNESS + 0.1, 0.25)

#: A chunk's `COLUMNS`, and the usable seconds of each of its detectors.
Chunk = tuple[pd.DataFrame, Mapping[str, float]]


class SeedScores:
    """Of a search of two or more detectors, with the `config` of its manifest."""

    def __init__(self, config: Mapping[str, Any], chunks: Iterable[Chunk]) -> None:
        self._priors = {name: view["prior"] for name, view in config["seeds"].items()}
        self._counts: dict[object, np.ndarray] = {}
        self._live_times = pd.Series(dtype=float)
        for seeds, live_times in chunks:
            self._live_times = self._live_times.add(pd.Series(live_times), fill_value=0)
            for key, noise in _noise_among(seeds).groupby(_KEYS):
                self._counts[key] = self._counts.get(key, 0) + _histogram(noise)

    def of(self, seeds: pd.DataFrame, live_times: Mapping[str, float]) -> np.ndarray:
        """For one of the chunks."""
        frequency = seeds["frequency"]
        band = np.sqrt(2 * np.pi) * _LIKE_FREQUENCY * frequency
        rate = _GAUSSIAN_RATE * band * np.exp(-seeds["loudness"]) + _GLITCH_FLOOR
        all_noise = _noise_among(seeds)
        for key, own in seeds.groupby(_KEYS):
            noise = all_noise[(all_noise[_KEYS] == list(key)).all(axis=1)]
            elsewhere = self._counts.get(key, 0) - _histogram(noise)
            in_crowd, in_chunk = _like_nearby(own, noise)
            counted = (
                in_crowd / (2 * (_CROWD - _SAME_SIGNAL)),
                in_chunk / max(live_times[key[0]], _SAME_SIGNAL),
                (in_chunk + _like_in_histogram(own, elsewhere)) / self._live_times[key[0]],
            )
            rate[own.index] += np.dot(_WEIGHTS, counted)
        prior = seeds["view"].map(self._priors) - np.log(np.maximum(frequency / _KNEE, 1))
        return (prior - np.log(rate)).to_numpy(float)


def _noise_among(seeds: pd.DataFrame) -> pd.DataFrame:
    signals = seeds.loc[seeds["evidence"] > _SIGNAL_EVIDENCE, "time"].to_numpy()
    gaps = np.abs(seeds[["time"]].to_numpy() - signals)
    return seeds[gaps.min(axis=1, initial=np.inf) > _SAME_SIGNAL / 2]


def _likeness(log_ratio: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * (log_ratio / _LIKE_FREQUENCY) ** 2)


def _like_nearby(seeds: pd.DataFrame, noise: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """How many of a chunk's `noise` are like each seed: in its crowd, and in all."""
    measures = ["time", "frequency", "loudness"]
    time, frequency, loudness = seeds[measures].to_numpy().T[..., None]
    their_time, their_frequency, their_loudness = noise[measures].to_numpy().T
    gap = np.abs(time - their_time)
    alike = _likeness(np.log(frequency / their_frequency)) * (gap >= _SAME_SIGNAL)
    alike *= their_loudness >= np.minimum(loudness, _LIKE_LOUDNESS)
    return np.sum(alike * (gap < _CROWD), axis=1), alike.sum(axis=1)


def _bins(seeds: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    frequency = np.searchsorted(_LOG_FREQUENCIES[1:], np.log(seeds["frequency"]))
    return frequency, np.searchsorted(_LOUDNESSES[1:], seeds["loudness"], side="right")


def _histogram(seeds: pd.DataFrame) -> np.ndarray:
    counts = np.zeros((len(_LOG_FREQUENCIES), len(_LOUDNESSES)))
    np.add.at(counts, _bins(seeds), 1)
    return counts


def _like_in_histogram(seeds: pd.DataFrame, counts: np.ndarray) -> np.ndarray:
    as_loud = counts[:, ::-1].cumsum(axis=1)[:, ::-1]
    return (_likeness(_LOG_FREQUENCIES[:, None] - _LOG_FREQUENCIES) @ as_loud)[_bins(seeds)]
