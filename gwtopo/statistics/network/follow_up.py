"""The evidence that other detectors hold a waveform which one detector has supplied.

That waveform is the signal plus some noise, so the signal's amplitude along it is known only
roughly. Given a source, each other detector's SNR ``z`` at that source's delay is therefore complex
normal. Its mean is that amplitude times the ratio of the two detectors' responses. Its variance is
the noise's, plus what is unknown of the signal. Here ``E|z|^2 = 1`` in noise.
"""

from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import kernel
from gwtopo.common.compiled.arrays import unset_array, zeroed_array
from gwtopo.statistics.network.sky import Sources

#: How many sources stand for the sky, with one other detector and with more.
_FEW_SOURCES = 128
_MANY_SOURCES = 2048

#: Each source's ratio is taken as uncertain by this share, which fills the gaps between them.
_BLUR = 0.2

#: A term this far below the largest, in its logarithm, is left out of the sum.
_NEGLIGIBLE = 8.0


class SkyFrom(NamedTuple):
    """What the others see of equally likely sources, given a signal in one detector."""

    delay: np.ndarray  #: (others, sources): samples after that detector, not rounded
    ratio: np.ndarray  #: (others, sources): of the complex responses, for equal sensitivities

    @property
    def reaches(self) -> np.ndarray:
        """The largest delay of each, in whole samples."""
        return np.rint(np.abs(self.delay).max(axis=1, initial=0)).astype(np.int64)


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
    return SkyFrom(delay.take(chosen, axis=1) * sample_rate, ratio.take(chosen, axis=1))


@kernel
def follow_up_evidence(
    z: np.ndarray, sky: SkyFrom, sensitivity: np.ndarray, turn: float, energy: float, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """The log Bayes factor of each trial, and its likeliest source.

    `z` is complex64 ``(trials, others, delays)``, with no delay in the middle. `sensitivity` has
    each other detector's to this waveform, relative to the one that supplied it. The waveform
    turns by `turn` radians a sample. It has so much `energy` there, of which `share` is signal.
    """
    others, sources = sky.delay.shape
    amplitude = share * np.sqrt(energy)
    place = unset_array((others, sources), np.uint32)
    mean = unset_array((others, sources), np.complex64)
    precision = unset_array((others, sources), np.float32)
    log_spread = zeroed_array(sources, np.float32)
    for other in range(others):
        for k in range(sources):
            nearest = round(sky.delay[other, k])
            ratio = sky.ratio[other, k] * sensitivity[other]
            unknown = (ratio.real**2 + ratio.imag**2) * (share + (_BLUR * amplitude) ** 2)
            early = turn * (nearest - sky.delay[other, k])
            place[other, k] = z.shape[2] // 2 + nearest
            mean[other, k] = amplitude * ratio * complex(np.cos(early), np.sin(early))
            precision[other, k] = 1 / (1 + unknown)
            log_spread[k] += np.log1p(unknown)

    evidence = unset_array(len(z), np.float64)
    likeliest = unset_array(len(z), np.int64)
    terms = unset_array(sources, np.float32)
    for trial in range(len(z)):
        for k in range(sources):
            terms[k] = -log_spread[k]
        for other in range(others):
            for k in range(sources):
                seen = z[trial, other, place[other, k]]
                miss = seen - mean[other, k]
                terms[k] += seen.real * seen.real + seen.imag * seen.imag
                terms[k] -= (miss.real * miss.real + miss.imag * miss.imag) * precision[other, k]
        likeliest[trial] = terms.argmax()
        top = terms[likeliest[trial]]
        total = 0.0
        for term in terms:
            if term >= top - _NEGLIGIBLE:
                total += np.exp(term - top)
        evidence[trial] = top + np.log(total / sources)
    return evidence, likeliest
