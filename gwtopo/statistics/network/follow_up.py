"""The evidence that other detectors hold a waveform which one detector has supplied.

That waveform is the signal plus some noise, so the signal's amplitude along it is known only
roughly. Given a source, each other detector's SNR ``z`` at that source's delay is therefore complex
normal. Its mean is that amplitude times the ratio of the two detectors' responses. Its variance is
the noise's, plus what is unknown of the signal. Here ``E|z|^2 = 1`` in noise.
"""

from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import kernel, vectorised
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.elementary import exp32, log32, phasor
from gwtopo.common.compiled.lanes import (
    LANES,
    PACKED,
    highest_lane,
    larger,
    last_lane,
    load,
    running_sum,
    spread,
    squared_modulus,
    store,
)
from gwtopo.statistics.network.sky import Sources, is_from_elsewhere

#: How many sources stand for the sky, with one other detector and with more. They fill whole lanes.
_FEW_SOURCES = 128
_MANY_SOURCES = 2048

#: Each source's ratio is taken as uncertain by this share, which fills the gaps between them.
_BLUR = 0.2

#: A term this far below the largest, in its logarithm, is left out of the sum.
_NEGLIGIBLE = np.float32(8)

#: In an aimed search: the `slack` of `is_from_elsewhere`, and the evidence of what it rejects.
_SLACK = 0.1
REJECTED = -100.0


class SkyFrom(NamedTuple):
    """What the others see of equally likely sources, given a signal in one detector."""

    delay: np.ndarray  #: (others, sources): samples after that detector, not rounded
    ratio: np.ndarray  #: likewise: of the complex responses, for equal sensitivities
    place: np.ndarray  #: likewise: the nearest whole delay, counted from ``-max(reaches)``
    early: np.ndarray  #: likewise: the samples by which that exceeds `delay`
    reaches: np.ndarray  #: the largest delay of each, in whole samples
    aimed: int  #: so many sources come first and are sought. Any others stand for the whole sky


def sky_from(
    detector: int, sources: Sources, sample_rate: float, aimed: Sources | None = None
) -> SkyFrom:
    """For `sources` all over the sky. If some are `aimed` at, the evidence is for those alone."""
    groups = [sources] if aimed is None else [aimed, sources]
    delays, ratios = zip(*(_heard(detector, each, sample_rate) for each in groups), strict=True)
    delay = np.hstack(delays)
    nearest = np.rint(delay).astype(np.int64)
    reaches = np.abs(nearest).max(axis=1, initial=0)
    return SkyFrom(
        delay=delay,
        ratio=np.hstack(ratios).astype(np.complex64),
        place=(reaches.max(initial=0) + nearest).astype(np.uint32),
        early=(nearest - delay).astype(np.float32),
        reaches=reaches,
        aimed=delays[0].shape[1],
    )


def _heard(detector: int, sources: Sources, sample_rate: float) -> tuple[np.ndarray, np.ndarray]:
    """`SkyFrom.delay` and `SkyFrom.ratio` of a few sources that stand for all.

    At a given SNR in `detector`, a source counts by the volume of space that could hold it.
    """
    own = sources.amplitude[:, [detector]]
    delay = np.delete(sources.delay - sources.delay[:, [detector]], detector, axis=1).T
    ratio = np.delete(sources.amplitude / own, detector, axis=1).T
    # Equal steps through the sources, in the order of their delays and phases, cover both evenly.
    keys = np.arange(len(own)), *np.angle(-ratio[:1]), *np.rint(delay[::-1] * sample_rate)
    order = np.lexsort(keys)
    volume = np.cumsum(np.abs(own[order, 0]) ** 3)
    count = _MANY_SOURCES if len(delay) > 1 else _FEW_SOURCES
    chosen = order[np.searchsorted(volume / volume[-1], (np.arange(count) + 0.5) / count)]
    return delay.take(chosen, axis=1) * sample_rate, ratio.take(chosen, axis=1)


class _Normals(NamedTuple):
    """The density of each other detector's ``z``, given each source."""

    mean: np.ndarray  #: (others, sources / `LANES`) of `PACKED`
    precision: np.ndarray  #: (others, sources)
    log_variance: np.ndarray  #: likewise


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
    normals = _Normals(
        unset_array((others, sources // LANES), PACKED),
        unset_array((others, sources), np.float32),
        unset_array((others, sources), np.float32),
    )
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
                _expect(normals, sky, other, turn, gain * amplitude, gain**2 * doubt)
            _add_log_ratios(terms, z[trial, other], sky, normals, other, seen)
        evidence[trial], likeliest[trial] = _log_mean(terms[: sky.aimed])
        if sky.aimed < sources:
            anywhere, _ = _log_mean(terms[sky.aimed :])
            if is_from_elsewhere(evidence[trial], anywhere, _SLACK):
                evidence[trial] = REJECTED
    return evidence, likeliest


@vectorised
def _expect(
    normals: _Normals, sky: SkyFrom, other: int, turn: float, amplitude: float, doubt: float
) -> None:
    """Fill one row of `normals`. A ratio of 1 gives the mean `amplitude`, and adds `doubt`."""
    one = spread(np.float32(1))
    log_variance = normals.log_variance[other]
    for k in range(0, len(log_variance), LANES):
        ratio = load(sky.ratio[other], k)
        turned = ratio * phasor(load(sky.early[other], k) * np.float32(turn))
        variance = one + squared_modulus(ratio) * np.float32(doubt)
        store(normals.mean[other], k // LANES, turned * np.float32(amplitude))
        store(normals.precision[other], k, one / variance)
        store(log_variance, k, variance)
    for k in range(len(log_variance)):
        log_variance[k] = log32(log_variance[k])


@vectorised
def _add_log_ratios(
    terms: np.ndarray, z: np.ndarray, sky: SkyFrom, normals: _Normals, other: int, seen: np.ndarray
) -> None:
    """Of the density of one `z` given each source, to that in noise. `seen` is working space."""
    for k in range(len(terms)):
        seen[k] = z[sky.place[other, k]]
    for k in range(0, len(terms), LANES):
        miss = squared_modulus(load(seen, k) - load(normals.mean[other], k // LANES))
        against = miss * load(normals.precision[other], k) + load(normals.log_variance[other], k)
        store(terms, k, load(terms, k) + (squared_modulus(load(seen, k)) - against))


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
