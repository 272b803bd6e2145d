"""The check of a noise model: do the whitened events look like the noise of the null?

A signal is short, and the noise's faults are not. So a band is only at fault if it is so in every
quarter of the time, and a time only if it is so in the lower and in the upper frequencies. Every
rule asks for a departure that is both significant and large enough to move a p-value.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from gwtopo.common.findings import Finding
from gwtopo.events.noise.levels import BLOCKS, MEASURABLE, Levels

_EVENTS, _DETECTORS, _TIME, _BANDS = range(4)

#: Departures that are let pass, in the logarithm of the power.
_LEVEL_TOLERANCE = 0.025
_BAND_TOLERANCE = 0.07
_TIME_TOLERANCE = 0.08
_DRIFT_TOLERANCE = 0.06
_EVENT_TOLERANCE = 0.035
_OUTLIER_TOLERANCE = 0.2
_SHAPE_TOLERANCE = 0.2
_LINE_TOLERANCE = 0.1
_END_TOLERANCE = 0.35

#: A part agrees with a departure if it shows this share of it, or departs grossly itself.
_AGREEING_SHARE = 0.6
_GROSS = 1.0

#: Signals in most events raise a spectrum that is estimated from them. That makes the test a
#: little conservative, and is no fault: such a spectrum may be too high by this much.
_RAISED_LEVEL = 0.15
_RAISED_BAND = 1.0

#: Faint inspirals in every event raise the lowest octave by up to this much, at all times.
_INSPIRALS = 0.15

#: A Hann window makes about this many neighbouring bins as good as one.
_BINS_PER_VALUE = 1.5

#: The relative departure that is let pass in the density of zeros.
_ZEROS_TOLERANCE = 0.04

#: With less than this share of the zeros of noise, events get a finding of this kind.
_NOISELESS = 0.7
NO_NOISE = "no noise"


@dataclass(frozen=True)
class CheckSettings:
    """What the check must know of the events and of the analysis."""

    detectors: tuple[str, ...]
    duration: float  #: seconds
    nyquist: float  #: hertz
    band: tuple[float, float]  #: hertz: where the analysis looks
    highest: float | None = None  #: hertz: what it reads at all, if that is more
    earliest: float = 0.0  #: seconds: where in an event it starts to look
    has_steady_lines: bool = True  #: if not, a tone that some events hold throughout is a signal
    scans_ends: bool = False  #: if so, a correction may cut only what it finds spoilt there
    may_even_levels: bool = True  #: if not, the events' levels and drifts are left as they are
    estimated_from: int | None = None  #: events, if the spectrum was estimated from these
    significance: float = 4.2  #: standard errors; a sum of many tests is judged to match

    @property
    def error_factor(self) -> float:
        """An estimated spectrum brings an error of its own, which the null allows for."""
        return 2.0 if self.estimated_from else 1.0

    @property
    def bias(self) -> float:
        """Dividing by a noisy estimate raises the mean level."""
        return 3 / self.estimated_from if self.estimated_from else 0.0


def find_misfits(levels: Levels, settings: CheckSettings) -> list[Finding]:
    """Every way in which `levels` depart from 1, within the band that the analysis uses."""
    used = used_bands(levels, settings)
    overall, _ = levels.in_bands(used).mean(_EVENTS, _TIME, _BANDS)
    # Bands beyond the analysis make the other tests more precise, if the model holds there too.
    level, error = levels.mean(_EVENTS, _TIME)
    agrees = np.abs(level - overall[:, None]) < _BAND_TOLERANCE + 3 * error
    trusted = levels.in_bands(used | agrees)
    quiet = levels.in_bands(used).clear_of_signals()
    return [
        *_unchecked(levels, settings),
        *(list(_shape(levels.in_bands(used), settings)) or _level(trusted, settings)),
        *(list(_drift(trusted, settings)) or _times(trusted, settings)),
        *_ends(levels, settings),
        *_event_levels(trusted, settings),
        *(list(_event_shapes(quiet, settings)) or _event_lines(levels, settings)),
    ]


def differences_from(levels: Levels, reference: Levels, settings: CheckSettings) -> list[Finding]:
    """How `levels` depart from those of the user's own noise, whose scatter sets the errors."""
    used = used_bands(levels, settings)
    expected, _ = reference.mean(_EVENTS, _TIME)
    each, error = reference.mean(_TIME)
    scatter = np.std(((each - expected) / error)[..., used], axis=0).max()
    factor = max(scatter, 1) * np.sqrt(1 + len(levels.sums) / len(reference.sums))
    settings = replace(settings, significance=settings.significance * factor)
    relative = levels.less(expected[:, None]).in_bands(used)
    return list(_shape(relative, settings)) or _level(relative, settings)


def used_bands(levels: Levels, settings: CheckSettings) -> np.ndarray:
    edges = levels.edges * settings.nyquist
    return (edges[:-1] < settings.band[1]) & (edges[1:] > settings.band[0])


def _unchecked(levels: Levels, settings: CheckSettings) -> Iterator[Finding]:
    """Where nothing is measured, nothing departs. That must not pass for a fit."""
    frequency = np.linspace(0, settings.nyquist, levels.expected.shape[1])
    reach = frequency[1] / 2
    inside = (frequency + reach > settings.band[0]) & (frequency - reach < settings.band[1])
    power = levels.expected[:, inside]
    is_faint = np.sum(power * (power > MEASURABLE), axis=1) < power.sum(axis=1) / 2
    cells = levels.in_bands(used_bands(levels, settings)).counts.sum(axis=(_EVENTS, _TIME, _BANDS))
    if (unchecked := is_faint | (cells == 0)).any():
        name = settings.detectors[unchecked.argmax()]
        yield Finding("unchecked", f"Too little of the noise in {name} is left to check its model")


def _departs(
    level: np.ndarray,
    error: np.ndarray,
    parts: np.ndarray,
    tolerance: tuple[float, float | np.ndarray],
    significance: float,
) -> np.ndarray:
    """Whether each level is too low or too high, and all of its `parts` (last axis) agree.

    An empty part, which has the level 0, does not object.
    """
    departs = np.zeros(level.shape, bool)
    for sign, allowed in zip((-1, 1), tolerance, strict=True):
        least = np.maximum(allowed / 2, _AGREEING_SHARE * sign * level - 0.5 * error)[..., None]
        all_agree = np.all((sign * parts > np.minimum(least, _GROSS)) | (parts == 0), axis=-1)
        departs |= (sign * level > np.maximum(allowed, significance * error)) & all_agree
    return departs


def _tolerance(usual: float, raised: float, settings: CheckSettings) -> tuple[float, float]:
    """Downwards, and upwards."""
    return (raised if settings.estimated_from else usual) + settings.bias, usual + settings.bias


def _level(levels: Levels, settings: CheckSettings) -> list[Finding]:
    """Each detector's level over the whole band; and, since that is more precise, all together."""
    levels = levels.in_bands(levels.clear[:, None] | _upper_bands(levels))
    quarters = levels.in_parts(4)
    tolerance = _tolerance(_LEVEL_TOLERANCE, _RAISED_LEVEL, settings)
    departs = np.zeros(len(settings.detectors), bool)
    # These are fewer tests than those of the bands, so fewer standard errors suffice.
    for pooled, lowered in (((), 0.5), ((_DETECTORS,), 0.9)):
        level, error = levels.mean(_EVENTS, *pooled, _TIME, _BANDS)
        parts, _ = quarters.mean(_EVENTS, *pooled, _BANDS)
        needed = (settings.significance - lowered) * settings.error_factor
        if not departs.any():
            departs |= _departs(level, error, parts, tolerance, needed)
    if not departs.any():
        return []
    level, _ = levels.mean(_EVENTS, _TIME, _BANDS)
    factors = zip(settings.detectors, np.exp(level / 2), departs, strict=True)
    told = ", ".join(f"{factor:.3g} in {name}" for name, factor, wrong in factors if wrong)
    return [Finding("level", f"The noise's amplitude over that of the spectrum is {told}")]


def _shape(levels: Levels, settings: CheckSettings) -> Iterator[Finding]:
    """Bands that depart from the level of their detector.

    A loud inspiral fills the low bands for a whole event, so it cannot show them to be too loud.
    """
    overall, _ = levels.mean(_EVENTS, _TIME, _BANDS)
    if settings.estimated_from:  # a low overall level is then the work of signals, and no baseline
        overall = np.maximum(overall, 0)
    is_high = levels.mean(_EVENTS, _TIME)[0] > overall[:, None]
    levels = levels.in_bands(levels.clear[:, None] | ~is_high)
    level, error = levels.mean(_EVENTS, _TIME)
    error = error * settings.error_factor
    parts = levels.in_parts(4).mean(_EVENTS)[0].swapaxes(1, 2)
    below, above = _tolerance(_BAND_TOLERANCE, _RAISED_BAND, settings)
    in_first_octave = levels.edges[1:] * settings.nyquist <= 2 * settings.band[0]
    tolerance = below, above + _INSPIRALS * in_first_octave
    relative = (level - overall[:, None]) * np.isfinite(error)
    relative_parts = (parts - overall[:, None, None]) * (parts != 0)

    def departing(significance: float) -> np.ndarray:
        return _departs(relative, error, relative_parts, tolerance, significance)

    # Many mild departures are as telling as one strong one.
    mild = departing(1.0)
    chance = chdtrc(max(np.isfinite(error).sum(), 1), np.sum((relative / error)[mild] ** 2))
    together = chance < chdtrc(1, settings.significance**2) * 10
    departs = departing(settings.significance) | (mild & together)
    if departs.any():
        # The band that is named is the one that is surely furthest off.
        size = np.abs(level) - settings.significance * np.where(np.isfinite(error), error, 1e9)
        size[~departs.any(axis=1)] = -np.inf
        detector, band = np.unravel_index(np.argmax(size), size.shape)
        low, high = levels.edges[band : band + 2] * settings.nyquist
        yield Finding(
            "band",
            "The noise does not have the spectrum's shape: from "
            f"{low:.4g} to {high:.4g} Hz in {settings.detectors[detector]}, its amplitude is "
            f"{np.exp(level[detector, band] / 2):.3g} times the spectrum's",
        )


def _centred(levels: Levels) -> Levels:
    """Without the corpus's level in each band, so that no fault is told twice."""
    return levels.less(levels.mean(_EVENTS, _TIME)[0][:, None])


def _upper_bands(levels: Levels) -> np.ndarray:
    """Those that hold the upper two thirds of the cells, where signals are weakest."""
    cells = np.cumsum(levels.counts.sum(axis=(_EVENTS, _DETECTORS, _TIME)))
    return cells > cells[-1] / 3


def _times(levels: Levels, settings: CheckSettings) -> Iterator[Finding]:
    levels = _centred(levels)
    levels = levels.less(levels.mean(_TIME, _BANDS)[0][..., None, None])
    upper = _upper_bands(levels)
    level, error = levels.in_bands(upper).mean(_EVENTS, _BANDS)
    halves = [levels.in_bands(half).mean(_EVENTS, _BANDS)[0] for half in (upper, ~upper)]
    tolerance = _TIME_TOLERANCE, _TIME_TOLERANCE
    departs = _departs(level, error, np.stack(halves, axis=-1), tolerance, settings.significance)
    if departs.any():
        detector, block = np.unravel_index(np.argmax(np.abs(level) * departs), level.shape)
        start, end = np.array([block, block + 1]) * settings.duration / BLOCKS
        yield Finding(
            "time",
            f"The noise's level changes within the events: from {start:.3g} to {end:.3g} s in "
            f"{settings.detectors[detector]}, its amplitude is "
            f"{np.exp(level[detector, block] / 2):.3g} times the usual",
        )


def _drift(levels: Levels, settings: CheckSettings) -> Iterator[Finding]:
    """A slow change of level, whether all events share it or each has its own.

    It shows alike in two pairs of blocks. No short signal can reach into both pairs.
    """
    level, error = _centred(levels.in_bands(_upper_bands(levels))).mean(_BANDS)
    early, late = [0, 2], [BLOCKS - 3, BLOCKS - 1]
    change = level[..., late] - level[..., early]
    change_error = np.hypot(error[..., late], error[..., early])
    by_detector = _lasting_variance(change.swapaxes(1, 2), change_error.swapaxes(1, 2))
    pooled = _lasting_variance(change.reshape(-1, 2, 1), change_error.reshape(-1, 2, 1))
    variance, variance_error = np.concatenate([by_detector, pooled], axis=1)
    # A product of two Gaussians has long tails, unless it is averaged over many events.
    significance = settings.significance + 1 + 4 / np.sqrt(len(level))
    if np.any(variance > np.maximum(_DRIFT_TOLERANCE**2, significance * variance_error)):
        seconds = (late[0] - early[0]) * settings.duration / BLOCKS
        factor = np.exp(np.sqrt(variance.max()) / 2)
        cause = f"its amplitude changes by a factor of {factor:.3g} in {seconds:.3g} s"
        yield Finding("drift", f"The noise's level drifts within the events: {cause}")


def _ends(levels: Levels, settings: CheckSettings) -> Iterator[Finding]:
    """A transient from an end is loudest in the outermost frame, and a signal further in.

    A notch rings in one bin, and a filter's edge in a few. A filter always rings at the start, so
    what is loud only at the end is taken for mergers.
    """
    frequency = np.linspace(0, settings.nyquist, levels.ends.shape[2])
    used = (frequency >= settings.band[0]) & (frequency <= settings.band[1])
    harmless = np.log(np.clip(levels.expected.mean(axis=0), 0.01, 1))  # where the gain is low
    for bins in (1, 4):
        ends = np.apply_along_axis(np.convolve, 2, levels.ends, np.ones(bins) / bins, "same")
        outermost = ends[:, 0]
        inner = ends[:, 1:]
        excess = outermost + harmless
        error = levels.ends_error / np.sqrt(bins) * (1.0 if bins == 1 else 1.2)
        needed = np.maximum(_END_TOLERANCE, (settings.significance + 0.5) * error)
        dies_away = outermost > inner.max(axis=1) - error
        rings = (excess - levels.null_ends > needed) & dies_away & used
        rings[1] &= excess[0] > needed / 2
        if rings.any():
            end, peak = np.unravel_index(np.argmax(excess * rings), rings.shape)
            yield Finding(
                "ends",
                f"The events ring at their {('start', 'end')[end]} once they are whitened: "
                f"near {frequency[peak]:.4g} Hz, the amplitude there is "
                f"{np.exp(excess[end, peak] / 2):.3g} times the usual",
            )
            return


def _lasting_variance(halves: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the first axis: the variance that two halves (second axis) share, and its error."""
    both = np.isfinite(error).all(axis=1)
    count = np.maximum(both.sum(axis=0), 1)
    chance = np.where(both[:, None], error, 0).prod(axis=1)
    covariance = np.sum(halves.prod(axis=1) * both, axis=0) / count
    return covariance, np.linalg.norm(chance, axis=0) / count


def _event_levels(levels: Levels, settings: CheckSettings) -> Iterator[Finding]:
    """A level that is an event's own shows in both of its halves, and a signal in only one."""
    levels = _centred(levels.in_bands(_upper_bands(levels)))
    halves, error = (x.reshape(-1, 2) for x in levels.in_parts(2).mean(_BANDS))
    variance, variance_error = _lasting_variance(halves, error)
    significance = settings.significance + 1  # products have longer tails than sums
    level, level_error = (x.ravel() for x in levels.mean(_TIME, _BANDS))
    apart = _departs(
        level, level_error, halves, (_OUTLIER_TOLERANCE, _OUTLIER_TOLERANCE), significance + 1
    )
    if apart.any() or variance > max(_EVENT_TOLERANCE**2, significance * variance_error):
        low, high = np.exp(np.array([level.min(), level.max()]) / 2)
        cause = f"The events differ in level: their amplitudes are {low:.3g} to {high:.3g} times"
        yield Finding("event levels", f"{cause} the typical one")


def _event_shapes(levels: Levels, settings: CheckSettings) -> Iterator[Finding]:
    """A spectrum that is an event's own shows in both its first and its last quarter."""
    levels = _centred(levels)
    levels = levels.less(levels.mean(_TIME, _BANDS)[0][..., None, None])
    quarters, error = (x[:, :, [0, 3]].swapaxes(1, 2) for x in levels.in_parts(4).mean())
    variance, variance_error = _lasting_variance(quarters, error)
    needed = np.maximum(_SHAPE_TOLERANCE**2, (settings.significance + 2) * variance_error)
    if np.any(variance > needed):
        detector, band = np.unravel_index(np.argmax(variance / needed), variance.shape)
        low, high = levels.edges[band : band + 2] * settings.nyquist
        yield Finding(
            "event spectra",
            f"The events do not share one spectrum: from {low:.4g} to {high:.4g} Hz in "
            f"{settings.detectors[detector]}, their amplitudes scatter by a factor of "
            f"{np.exp(np.sqrt(variance[detector, band]) / 2):.3g}",
        )


def _event_lines(levels: Levels, settings: CheckSettings) -> Iterator[Finding]:
    """Lines and narrow peaks, as of another day, are lost in a band. So this pools single bins."""
    frequency = np.linspace(0, settings.nyquist, levels.by_bin.shape[3])
    used = (frequency > 2 * settings.band[0]) & (frequency <= settings.band[1])  # above inspirals
    power = np.ma.masked_invalid(levels.by_bin[..., used])
    early, late = power - power.mean(axis=(0, 1))
    lasting = (early * late).compressed()
    if not (settings.has_steady_lines and lasting.size):
        return
    error = np.var(early - late) / 2 * np.sqrt(_BINS_PER_VALUE / lasting.size)
    if lasting.mean() > max(_LINE_TOLERANCE**2, (settings.significance + 2) * error):
        yield Finding("event spectra", "The events do not share one spectrum: their lines differ")


def zeros_misfit(observed: np.ndarray, expected: np.ndarray) -> list[Finding]:
    """Compare the numbers of zeros in the events' planes with those in the null's.

    The zeros of any Gaussian noise have the same density, and a signal only pushes them aside. So
    this sees what levels cannot: data that are no noise at all.
    """
    ratio = observed.mean() / max(expected.mean(), 1)
    scatter = max(expected.std(), 1) / max(expected.mean(), 1)
    error = scatter * np.sqrt(1 / observed.size + 1 / expected.size)
    if abs(ratio - 1) < _ZEROS_TOLERANCE + 4 * error:
        return []
    cause = f"spectrograms have {ratio:.2f} times as many zeros as noise has"
    if ratio < _NOISELESS:
        return [Finding(NO_NOISE, f"The events seem to hold no noise, for their {cause}")]
    return [Finding("zeros", f"The {cause}")]
