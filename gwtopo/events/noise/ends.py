"""Measure the ends of whitened events: a taper that weakens them, or a transient that rings."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft

from gwtopo.spectral.conditioning import Conditioning, End, Stretches, each_stretch
from gwtopo.spectral.noise_band import resampled, seen_through
from gwtopo.spectral.tapers import rise

#: Half an event is measured in at most this many blocks, of at least this many samples.
_BLOCKS = 64
_FEWEST_SAMPLES = 8

#: The largest share of an event that a transient may claim.
_MOST_CUT = 0.25

#: Where a taper has left less amplitude than this, echoes of the middle outweigh the noise.
_FAINTEST = 0.06

#: A window leaves less amplitude than this somewhere. A signal in the middle, or a drift, makes
#: the ends look weak too, but far less so.
_WINDOWED = 0.5

#: A departure of the power must pass this share, and this many standard errors.
_TOLERANCE = 0.15
_SIGNIFICANT = 3.0

#: The end jumps if it has this many times the power of the start.
_JUMP = 4.0


class Fading(NamedTuple):
    """How an end is faded out, apart from whatever is measured there."""

    share: float  #: of an event: the outer half is lost, and the other half fades in
    is_optional: bool  #: if so, an end loses only what is spoilt, and fades in over no more

    @property
    def least_share(self) -> float:
        return 0.0 if self.is_optional else self.share

    def past(self, blocks: int, samples: int) -> np.ndarray:
        """The fade of an end at which some `blocks` are spoilt, in an event of `samples`."""
        cut = max(blocks * _block_length(samples), self.least_share / 2 * samples)
        inwards = np.arange((samples + 1) // 2)
        if not cut:
            return np.ones(len(inwards))
        return rise(inwards, cut, cut + min(cut, self.share / 2 * samples))


def measure_tapers(
    white: np.ndarray, stretches: list[Stretches], conditioning: Conditioning, fading: Fading
) -> Conditioning:
    """With any taper at each end of ``(events, detectors, samples)``, and the fade that it needs.

    A taper is measured in the upper part of the live band, where signals and leaks are weakest.
    """
    in_band = np.mean(conditioning.gain**2, axis=0)
    live_share = np.cumsum(in_band) / in_band.sum()
    upper = rise(live_share, 0.25, 0.4) - rise(live_share, 0.85, 0.95)
    samples = white.shape[2]
    ends = []
    profiles = _profiles(_band_power(white, upper), stretches)
    is_windowed = min(power.min() for power, _ in profiles) < _WINDOWED**2
    for power, error in profiles:
        taper = _taper(power, error) if is_windowed else np.ones(len(power))
        centres = (np.arange(len(taper)) + 0.5) * _block_length(samples)
        usable = np.interp(np.arange((samples + 1) // 2), centres, np.maximum(taper, _FAINTEST))
        ends.append(End(usable, fading.past(int(np.sum(taper < _FAINTEST)), samples)))
    return replace(conditioning, start=ends[0], end=ends[1])


def without_transients(
    white: np.ndarray,
    stretches: list[Stretches],
    conditioning: Conditioning,
    used_share: float,
    fading: Fading,
) -> Conditioning:
    """With the fades moved past whatever rings at the ends of `white`, which has no taper.

    The analysis uses the lowest `used_share` of the frequencies, so only transients there matter.
    """
    place = np.linspace(0, 1, conditioning.gain.shape[1])
    used = 1 - rise(place, used_share, 1.2 * used_share)
    profiles = _profiles(_band_power(white, used), stretches)
    ends = []
    for end, (power, error) in zip((conditioning.start, conditioning.end), profiles, strict=True):
        fade = fading.past(_ringing_blocks(power, error, fading.least_share), white.shape[2])
        ends.append(End(end.taper, np.minimum(end.fade, fade)))
    return replace(conditioning, start=ends[0], end=ends[1])


def _band_power(white: np.ndarray, response: np.ndarray) -> np.ndarray:
    """The squared envelope of `white` in a band. Unlike the square, it does not oscillate."""
    length = 2 * scipy.fft.next_fast_len(white.shape[2], real=True)
    gain = resampled(response[None], length // 2 + 1)
    analytic = scipy.fft.ifft(scipy.fft.rfft(white, length) * gain, length)
    return np.abs(analytic[..., : white.shape[2]]) ** 2


def _block_length(samples: int) -> int:
    return max(samples // (2 * _BLOCKS), _FEWEST_SAMPLES)


def _profiles(power: np.ndarray, stretches: list[Stretches]) -> list[tuple[np.ndarray, np.ndarray]]:
    """From the start and from the end: the typical power in each block, and its relative error.

    Each stretch counts relative to its own middle, so that neither its level nor a loud signal
    weighs in. The profiles stop at the middle of the median stretch.
    """
    block = _block_length(power.shape[2])
    pieces = [power[event, detector, span] for event, detector, span in each_stretch(stretches)]
    blocks = max(1, int(np.quantile([len(x) for x in pieces], 0.5, method="lower")) // (2 * block))
    reach = blocks * block
    both_ends = np.array([(x[:reach], x[::-1][:reach]) for x in pieces if len(x) >= reach])
    power = np.mean(both_ends.reshape(len(both_ends), 2, blocks, block), axis=3)
    log_power = np.log(np.maximum(power, 1e-300))
    log_power -= np.median(log_power[:, :, blocks // 2 :], axis=(1, 2), keepdims=True)
    # Nearby blocks differ by chance alone, nearly everywhere.
    scatter = (
        1.05 * np.median(np.abs(log_power[..., 3:] - log_power[..., :-3])) if blocks > 3 else 1.0
    )
    error = np.full(blocks, 1.25 * scatter / np.sqrt(len(log_power)))
    return [(np.exp(side), error) for side in np.median(log_power, axis=0)]


def _taper(power: np.ndarray, error: np.ndarray) -> np.ndarray:
    """A smooth amplitude that rises from the end inwards; or ones, if the end is not weakened."""
    from scipy.optimize import isotonic_regression  # slow to import, and seldom needed

    counts = np.arange(1, len(power) + 1)
    mean_deficit = -np.cumsum(np.log(power)) / counts
    needed = np.maximum(_TOLERANCE, (_SIGNIFICANT + 2) * error / np.sqrt(counts))
    if not np.any(mean_deficit > needed):
        return np.ones(len(power))
    rising = isotonic_regression(np.sqrt(power)).x
    # An odd reflection keeps the slope at the end, and an even one the plateau in the middle.
    reach = min(int(1 + 20 * error[0]), len(power) - 1)
    kernel = np.hanning(2 * reach + 3)[1:-1]
    padded = np.pad(np.pad(rising, (reach, 0), "reflect", reflect_type="odd"), (0, reach), "edge")
    return np.convolve(padded, kernel / kernel.sum(), "valid")


def _ringing_blocks(power: np.ndarray, error: np.ndarray, faded: float) -> int:
    """How many blocks from the end are too loud. A transient dies away, so a rise is a signal."""
    is_loud = np.log(power) > np.maximum(_TOLERANCE, _SIGNIFICANT * error)
    always_cut = int(faded * len(power))
    block = always_cut
    while block < 2 * _MOST_CUT * len(power) and is_loud[block]:
        if block > always_cut + 2 and power[block] > power[block - 3]:
            break
        block += 1
    return block


def without_ringing(
    white: np.ndarray, stretches: list[Stretches], conditioning: Conditioning, needs_start: bool
) -> Conditioning:
    """Remove the frequencies that still ring after the fades, if any do.

    A sharp filter rings for long but in a narrow band, which costs less than the time would. It
    always rings at the start, where signals are rare, so that is where the frequencies are found.
    Only an end that jumps can ring alone. Unless the analysis `needs_start`, the start is cut
    instead, at no cost.
    """
    at_start, error = _excess_by_frequency(white, stretches, conditioning, from_end=False)
    at_end, _ = _excess_by_frequency(white, stretches, conditioning, from_end=True)
    threshold = np.maximum(_TOLERANCE, (_SIGNIFICANT + 1) * error)
    rings = at_start > threshold
    if _end_jumps(white, stretches):
        rings |= at_end > threshold
    if not rings.any():
        return conditioning
    start = conditioning.start
    excess = np.maximum(at_start, at_end)
    if not needs_start:
        excess = at_end * (at_end > threshold)
        later = max(int(_MOST_CUT * white.shape[2]) - int(np.argmax(start.fade == 1)), 0)
        start = End(start.taper, np.r_[np.zeros(later), start.fade][: len(start.fade)])
    notches = np.exp(-resampled(excess * rings, conditioning.gain.shape[1]))
    return replace(conditioning, start=start, notches=notches)


def _end_jumps(white: np.ndarray, stretches: list[Stretches]) -> bool:
    """Whether the last samples are far louder than the first, and too late to be a signal."""
    count = max(white.shape[2] // 100, 1)
    pieces = [white[event, detector, span] for event, detector, span in each_stretch(stretches)]
    first, last = np.median([(x[:count] @ x[:count], x[-count:] @ x[-count:]) for x in pieces], 0)
    return bool(last > _JUMP * first)


def _central_mean(rows: list[np.ndarray]) -> np.ndarray:
    """A few events that ring far more than the others must not cost all of them a band."""
    middle = np.median(rows, axis=0)
    return np.mean(np.minimum(rows, middle + 3), axis=0)


def _excess_by_frequency(
    white: np.ndarray, stretches: list[Stretches], conditioning: Conditioning, from_end: bool
) -> tuple[np.ndarray, np.ndarray]:
    """``(detectors, bins)``: the log level just inside one end's fade, and its standard error."""
    fade = (conditioning.end if from_end else conditioning.start).fade
    first = int(np.argmax(fade > 0))
    length = 2 * max(min(white.shape[2] // 12, (len(fade) - first) // 2), 1)
    window = fade[first : first + length] * rise(np.arange(length), 0, length)[::-1]
    window /= np.linalg.norm(window)
    expected = seen_through(conditioning.gain**2, window)

    levels: list[list[np.ndarray]] = [[] for _ in expected]
    for event, detector, span in each_stretch(stretches):
        x = white[event, detector, span][:: -1 if from_end else 1][first : first + length]
        live = expected[detector] > 0.5
        if len(x) == length and live.any():
            power = np.abs(scipy.fft.rfft(x * window)) ** 2
            level = np.log(power / np.maximum(expected[detector], 0.3) + 1e-300)
            levels[detector].append(level - np.mean(level[live]))
    excess = [_central_mean(rows) if rows else np.zeros(length // 2 + 1) for rows in levels]
    counts = np.array([[max(len(rows), 1)] for rows in levels])
    return np.array(excess), np.pi / np.sqrt(6 * counts)
