"""The evidence that other detectors hold a waveform which one detector has supplied.

That waveform is the signal plus some noise, so the signal's amplitude along it is known only
roughly. Given a source, each other detector's SNR ``z`` at that source's delay is therefore complex
normal. Its mean is that amplitude times the ratio of the two detectors' responses. Its variance is
the noise's, plus what is unknown of the signal. Here ``E|z|^2 = 1`` in noise.
"""

from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import fused, kernel, vectorised
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.elementary import cos_sin32, exp32, log32
from gwtopo.common.compiled.lanes import (
    LANES,
    highest_lane,
    larger,
    last_lane,
    load,
    running_sum,
    spread,
)
from gwtopo.statistics.network.sky import Sources

#: How many sources stand for the sky, with one other detector and with more. They fill whole lanes.
_FEW_SOURCES = 128
_MANY_SOURCES = 2048

#: Each source's ratio is taken as uncertain by this share, which fills the gaps between them.
_BLUR = 0.2

#: A term this far below the largest, in its logarithm, is left out of the sum.
_NEGLIGIBLE = np.float32(8)


class SkyFrom(NamedTuple):
    """What the others see of equally likely sources, given a signal in one detector."""

    delay: np.ndarray  #: (others, sources): samples after that detector, not rounded
    ratio: np.ndarray  #: likewise: of the complex responses, for equal sensitivities
    place: np.ndarray  #: likewise: the nearest whole delay, counted from ``-max(reaches)``
    early: np.ndarray  #: likewise: the samples by which that exceeds `delay`
    reaches: np.ndarray  #: the largest delay of each, in whole samples


def sky_from(detector: int, sources: Sources, sample_rate: float) -> SkyFrom:
    """At a given SNR in `detector`, a source counts by the volume of space that could hold it."""
    own = sources.amplitude[:, [detector]]
    delay = np.delete(sources.delay - sources.delay[:, [detector]], detector, axis=1).T
    ratio = np.delete(sources.amplitude / own, detector, axis=1).T
    # Equal steps through the sources, in the order of their delays and phases, cover both evenly.
    keys = np.arange(len(own)), *np.angle(-ratio[:1]), *np.rint(delay[::-1] * sample_rate)
    order = np.lexsort(keys)
    volume = np.cumsum(np.abs(own[order, 0]) ** 3)
    count = _MANY_SOURCES if len(delay) > 1 else _FEW_SOURCES
    chosen = order[np.searchsorted(volume / volume[-1], (np.arange(count) + 0.5) / count)]
    delay = delay.take(chosen, axis=1) * sample_rate
    nearest = np.rint(delay).astype(np.int64)
    reaches = np.abs(nearest).max(axis=1, initial=0)
    return SkyFrom(
        delay=delay,
        ratio=ratio.take(chosen, axis=1).astype(np.complex64),
        place=(reaches.max(initial=0) + nearest).astype(np.uint32),
        early=(nearest - delay).astype(np.float32),
        reaches=reaches,
    )


@kernel
def follow_up_evidence(
    z: np.ndarray, sky: SkyFrom, sensitivity: np.ndarray, turn: float, energy: float, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """The log Bayes factor of each trial, and its likeliest source.

    `z` is complex64 ``(trials, others, delays)``, with no delay in the middle. `sensitivity` is
    ``(trials, others)``: theirs to this waveform, relative to the detector that supplied it. The
    waveform turns by `turn` radians a sample, which is at most pi. It has so much `energy` there,
    of which `share` is signal.
    """
    others, sources = sky.place.shape
    amplitude = share * np.sqrt(energy)
    doubt = share + (_BLUR * amplitude) ** 2
    normals = unset_array((others, 4, sources), np.float32)
    seen = unset_array(sources, np.complex64)
    terms = unset_array(sources, np.float32)
    evidence = unset_array(len(z), np.float64)
    likeliest = unset_array(len(z), np.int64)
    for trial in range(len(z)):
        for k in range(sources):
            terms[k] = 0
        for other in range(others):
            gain = sensitivity[trial, other]
            if trial == 0 or gain != sensitivity[trial - 1, other]:
                scales = np.float32(gain * amplitude), np.float32(gain**2 * doubt)
                _expect(
                    sky.ratio[other], sky.early[other], np.float32(turn), scales, normals[other]
                )
            _add_log_ratios(z[trial, other], sky.place[other], normals[other], seen, terms)
        evidence[trial], likeliest[trial] = _log_mean(terms)
    return evidence, likeliest


@vectorised
def _expect(
    ratio: np.ndarray, early: np.ndarray, turn: np.float32, scales: tuple, normals: np.ndarray
) -> None:
    """The normal density of one detector's ``z``, given each source.

    The rows of `normals` get the real and the imaginary part of its mean, its precision, and the
    logarithm of its variance. `scales` are the mean and the added variance for a `ratio` of 1.
    """
    amplitude, doubt = scales
    real, imag, precision, log_variance = normals[0], normals[1], normals[2], normals[3]
    for k in range(len(ratio)):
        cosine, sine = cos_sin32(turn * early[k])
        real[k] = amplitude * (ratio[k].real * cosine - ratio[k].imag * sine)
        imag[k] = amplitude * (ratio[k].real * sine + ratio[k].imag * cosine)
    for k in range(len(ratio)):
        variance = np.float32(1) + doubt * _squared(ratio[k].real, ratio[k].imag)
        precision[k] = np.float32(1) / variance
        log_variance[k] = log32(variance)


@vectorised
def _add_log_ratios(
    z: np.ndarray, place: np.ndarray, normals: np.ndarray, seen: np.ndarray, terms: np.ndarray
) -> None:
    """Of the density of `z` given each source, to that in noise. `seen` is working space."""
    real, imag, precision, log_variance = normals[0], normals[1], normals[2], normals[3]
    for k in range(len(terms)):  # apart, so that the next loop is vectorised
        seen[k] = z[place[k]]
    for k in range(len(terms)):
        x, y = seen[k].real, seen[k].imag
        miss = _squared(x - real[k], y - imag[k])
        terms[k] += _squared(x, y) - miss * precision[k] - log_variance[k]


@fused
def _squared(real: np.float32, imag: np.float32) -> np.float32:
    return real * real + imag * imag


@vectorised
def _log_mean(terms: np.ndarray) -> tuple[float, int]:
    """The logarithm of the mean of ``exp(terms)``, and the largest's place. `terms` is spoilt."""
    tops = load(terms, 0)
    for k in range(0, len(terms), LANES):
        tops = larger(tops, load(terms, k))
    top = highest_lane(tops)
    place = 0
    while terms[place] < top:
        place += 1
    for k in range(len(terms)):
        below = terms[k] - top
        terms[k] = exp32(max(below, -_NEGLIGIBLE)) * np.float32(below >= -_NEGLIGIBLE)
    totals = spread(np.float32(0))
    for k in range(0, len(terms), LANES):
        totals += load(terms, k)
    return top + np.log(last_lane(running_sum(totals)) / len(terms)), place
