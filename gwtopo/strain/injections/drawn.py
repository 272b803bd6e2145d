"""Add simulated signals to a chunk's strain, each through its detector's whitening filter."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.fft

from gwtopo.spectral.spectrum import without_lines
from gwtopo.statistics.network.geometry import SITES
from gwtopo.strain.conditioning import White, longest_segment, noise_curves
from gwtopo.strain.config import InjectionSettings

#: Seconds: a signal is built in so long a buffer, with its time zero so far into it.
_BUFFER = 8
_TIME_ZERO = 5.5

#: Sources are uniform in volume: of so many directions, one is taken by the cube of its SNR.
_DIRECTIONS = 12

#: Keeps these random streams apart from all others.
_STREAM = 4


def inject(
    whites: Mapping[str, White],
    start: int,
    end: int,
    rate: int,
    settings: InjectionSettings,
    alone: bool,
) -> list[dict[str, float]]:
    """Change the samples in place, between two GPS seconds. Returns the truth of each signal.

    Signals go where two or more detectors are live, unless the search is of one `alone`.
    """
    rng = np.random.default_rng([_STREAM, settings.seed, abs(start)])
    frequency = scipy.fft.rfftfreq(_BUFFER * rate, 1 / rate)
    whites = {name: white for name, white in whites.items() if white.segments}
    if not whites:
        return []
    filters = _filters(list(whites.values()), start, end, frequency)
    epoch = next(iter(whites.values())).start
    spacing = settings.spacing
    truth = []
    for centre in np.arange(start + spacing / 2, end - spacing / 4, spacing):
        time = centre + rng.uniform(-0.1, 0.1) * min(spacing, 10)
        first = int((time - epoch - _TIME_ZERO) * rate)
        is_live = np.array([white.valid[int((time - epoch) * rate)] for white in whites.values()])
        if is_live.sum() < (1 if alone else 2):
            continue
        offset = time - epoch - first / rate
        heard = filters * is_live[:, None]
        signal, parameters = _draw(rng, settings, list(whites), frequency, heard, offset)
        for white, row in zip(whites.values(), signal, strict=True):
            place = slice(first, first + len(row))
            white.samples[place] += row * white.valid[place]
        energy = np.cumsum(np.sum(signal**2, axis=0))
        begins, ends = np.searchsorted(energy, energy[-1] * np.array([0.02, 0.98])) / rate - offset
        snrs = np.linalg.norm(signal, axis=1)
        known = {
            "time": time,
            "tstart": time + begins,
            "tend": time + ends,
            "snr": np.hypot.reduce(snrs),
        }
        known |= {f"snr_{name}": snr for name, snr in zip(whites, snrs, strict=True)}
        truth.append({name: float(value) for name, value in (known | parameters).items()})
    return truth


def _filters(whites: Sequence[White], start: int, end: int, frequency: np.ndarray) -> np.ndarray:
    """``(detectors, frequencies)``: what whitening does to a signal, up to a common factor."""
    filters = []
    for white, curve in zip(whites, noise_curves(whites, start, end), strict=True):
        segment = longest_segment(white, start, end)
        assert segment is not None
        lines = segment.asd / without_lines(segment.asd, segment.frequency[1])
        response = segment.band * curve.kept / (curve.asd * np.maximum(lines, 1))
        filters.append(np.interp(frequency, curve.frequency, response))
    return np.array(filters)


def _draw(
    rng: np.random.Generator,
    settings: InjectionSettings,
    names: Sequence[str],
    frequency: np.ndarray,
    filters: np.ndarray,
    time: float,
) -> tuple[np.ndarray, dict[str, float]]:
    """One whitened signal as ``(detectors, samples)``, and its source's parameters."""
    from gwtopo.simulation.populations import POPULATIONS
    from gwtopo.simulation.waveforms import Sky, project

    wave, parameters = POPULATIONS[settings.population].draw(rng, frequency)
    sites = names if len(names) > 1 else SITES[:1]  # where one detector stands makes no difference
    skies = [Sky.draw(rng) for _ in range(_DIRECTIONS)]
    seen = np.array([project(wave, frequency, sky, time, sites) * filters for sky in skies])
    volume = np.sum(np.abs(seen / np.abs(seen).max()) ** 2, axis=(1, 2)) ** 1.5
    signal = scipy.fft.irfft(seen[rng.choice(_DIRECTIONS, p=volume / volume.sum())])
    snr = np.exp(rng.uniform(*np.log(settings.snr)))
    return signal * snr / np.linalg.norm(signal), parameters
