"""Turn events that were processed, or whose level drifts, into white noise of a known form.

That form is white noise times a gain in frequency and a fade in time. The null is drawn in the same
form, so whatever is left out of the events is left out of it too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft

from gwtopo.spectral.noise_band import Reflection, resampled
from gwtopo.spectral.prediction import Predictor, error_filters
from gwtopo.spectral.spectrum import Spectrum
from gwtopo.spectral.stretches import live_stretches
from gwtopo.spectral.tapers import rise

#: For each detector of an event, the first and the last-plus-one sample of each live stretch.
Stretches = list[list[tuple[int, int]]]

#: A live stretch under this share of an event would be all ends, and counts as silence.
SHORTEST_STRETCH = 1 / 16

#: An event's level is the mean of this many blocks of time, less those that are loud by this many
#: standard errors. They are sought so many times.
LEVEL_BLOCKS = 32
LOUD = 3.5
LEVEL_ROUNDS = 4

#: In squared blocks. It keeps a line level where its blocks are too close to show a slope.
DRIFT_RIDGE = 0.05

#: A prediction looks back over at most this many samples.
_MOST_TAPS = 4096


@dataclass(frozen=True, eq=False)
class End:
    """How one end of a stretch is treated. The arrays run inwards, over half an event."""

    taper: np.ndarray  #: the amplitude that the user's window has left, which is divided out
    fade: np.ndarray  #: rises from 0 to 1, past the part that cannot be used


@dataclass(frozen=True, eq=False)
class Conditioning:
    gain: np.ndarray  #: (detectors, frequencies), evenly spaced from 0 Hz to Nyquist
    reflection: Reflection
    start: End
    end: End
    event_levels: bool  #: whether each detector of each event is brought to unit level
    stretches: list[Stretches]  #: of a sample of events, for the null to copy
    notches: np.ndarray | None = None  #: like `gain`, but applied after the fades
    drift_width: float | None = None  #: in blocks: over how long a drifting level is averaged
    error_filters: np.ndarray | None = None  #: (detectors, taps), if the ends are predicted

    @property
    def total_gain(self) -> np.ndarray:
        return self.gain if self.notches is None else self.gain * self.notches

    @property
    def is_tapered(self) -> bool:
        return bool(min(self.start.taper.min(), self.end.taper.min()) < 1)

    @property
    def bandwidth(self) -> np.ndarray:
        """Each detector's variance in noise."""
        return np.mean(self.total_gain**2, axis=1)

    def stretched(self, samples: int) -> "Conditioning":
        """For events of another length. The ends keep their shares, and the null has no silence."""
        half = (samples + 1) // 2
        start, end = (End(*resampled(np.array(astuple(e)), half)) for e in (self.start, self.end))
        bins = samples // 2 + 1
        return replace(
            self,
            gain=resampled(self.gain, bins),
            notches=None if self.notches is None else resampled(self.notches, bins),
            start=start,
            end=end,
            stretches=[len(self.gain) * [[(0, samples)]]],
        )

    def at_lower_rate(self, samples: int, fewer: int) -> "Conditioning":
        """For drawing noise, if events that had so many `samples` are to have `fewer`."""
        share = fewer / samples

        def lower_part(gain: np.ndarray) -> np.ndarray:
            return resampled(gain, samples // 2 + 1)[:, : fewer // 2 + 1]

        def thinned(profile: np.ndarray) -> np.ndarray:
            return np.interp(np.arange(fewer) / share, np.arange(len(profile)), profile)

        start, end = (End(*map(thinned, astuple(e))) for e in (self.start, self.end))
        return replace(
            self,
            gain=lower_part(self.gain),
            notches=None if self.notches is None else lower_part(self.notches),
            start=start,
            end=end,
            stretches=[
                [[(round(share * a), round(share * b)) for a, b in spans] for spans in event]
                for event in self.stretches
            ],
        )

    def of_detectors(self, rows: Sequence[int]) -> "Conditioning":
        def some(table: np.ndarray | None) -> np.ndarray | None:
            return None if table is None else table[list(rows)]

        return replace(
            self,
            gain=self.gain[list(rows)],
            stretches=[[event[row] for row in rows] for event in self.stretches],
            notches=some(self.notches),
            error_filters=some(self.error_filters),
        )

    def apply(self, strain: np.ndarray, spectrum: Spectrum, sample_rate: float) -> np.ndarray:
        """The white form of ``(events, detectors, samples)``."""
        stretches = find_stretches(strain)
        white = self.whiten(strain, stretches, spectrum, sample_rate)
        return self.finish(self.untapered(white, stretches), stretches)

    def untapered(self, white: np.ndarray, stretches: list[Stretches]) -> np.ndarray:
        taper = _over_stretches(self.start.taper, self.end.taper, stretches, white.shape)
        return white / np.where(taper > 0, taper, 1)

    def response(self, spectrum: Spectrum, sample_rate: float, samples: int) -> np.ndarray:
        """``(detectors, bins)``: the filter that whitens a stretch with its two reflections."""
        length = 2 * scipy.fft.next_fast_len(samples, real=True)
        frequency = scipy.fft.rfftfreq(length, 1 / sample_rate)
        response = resampled(self.gain, len(frequency)) / spectrum.at(frequency)
        return response / np.sqrt(sample_rate / 2)

    def whiten(
        self, strain: np.ndarray, stretches: list[Stretches], spectrum: Spectrum, sample_rate: float
    ) -> np.ndarray:
        """Each live stretch is whitened alone, so that the step to a silence leaks nothing."""
        response = self.response(spectrum, sample_rate, strain.shape[2])
        length = 2 * (response.shape[1] - 1)
        white = np.zeros(strain.shape)
        for event, detector, span in each_stretch(stretches):
            x = strain[event, detector, span]
            pad = len(x) // 2
            ramp = rise(np.arange(pad), 0, pad)
            extended = self._padded(x - x.mean(), detector, spectrum, sample_rate)
            extended[:pad] *= ramp
            extended[-pad:] *= ramp[::-1]
            filtered = scipy.fft.irfft(scipy.fft.rfft(extended, length) * response[detector])
            white[event, detector, span] = filtered[pad : pad + len(x)]
        return white

    def _padded(
        self, x: np.ndarray, detector: int, spectrum: Spectrum, sample_rate: float
    ) -> np.ndarray:
        if self.reflection != "predicted":
            return np.pad(x, len(x) // 2, "reflect", reflect_type=self.reflection)
        predictor = self._predictors[detector]
        if len(x) < predictor.order:  # it would look back past the other end
            taps = error_filters(spectrum, sample_rate, max(len(x) // 2, 1))[detector]
            predictor = Predictor(taps, len(x))
        return predictor.padded(x)

    @cached_property
    def _predictors(self) -> list[Predictor]:
        filters = () if self.error_filters is None else self.error_filters
        return [Predictor(taps, samples=2 * self.gain.shape[1]) for taps in filters]

    def fades(self, stretches: list[Stretches], shape: tuple[int, ...]) -> np.ndarray:
        """The weight of every sample: 0 in silence, and rising from each end of a stretch."""
        return _over_stretches(self.start.fade, self.end.fade, stretches, shape)

    def finish(self, white: np.ndarray, stretches: list[Stretches]) -> np.ndarray:
        """The steps that events and the null's noise share: fades, notches and each one's level."""
        fades = self.fades(stretches, white.shape)
        faded = white * fades
        if self.notches is not None:
            transform = scipy.fft.rfft(faded)
            faded = scipy.fft.irfft(transform * self.notches, white.shape[2])
        faded /= self.drift(faded, fades)
        return faded / self._levels(faded, fades)[..., None] if self.event_levels else faded

    def drift(self, faded: np.ndarray, fades: np.ndarray) -> np.ndarray | float:
        """The amplitude of the noise at every sample, if it drifts.

        The log level of the blocks is smoothed by local lines, which follow a trend up to the very
        ends. Loud blocks may hold a signal, and are left out.
        """
        if self.drift_width is None:
            return 1.0
        energy, expected = self._in_blocks(faded, fades)
        is_live = (expected > 0) & (energy > 0)
        observed = np.log(np.divide(energy, expected, out=np.ones_like(energy), where=is_live))
        margin = np.log1p(LOUD * np.sqrt(2 / np.maximum(expected, 1e-12)))
        kept = is_live
        for _ in range(LEVEL_ROUNDS):
            smooth = _local_lines(observed, expected * kept, self.drift_width)
            kept = is_live & (observed <= smooth + margin)
        # A line that is carried far into a silence would magnify whatever has leaked there.
        lowest = np.min(observed, axis=2, keepdims=True, where=is_live, initial=np.inf)
        smooth = np.maximum(smooth, np.where(lowest < np.inf, lowest, 0))
        samples = faded.shape[2]
        place = (np.arange(samples) + 0.5) * LEVEL_BLOCKS / samples - 0.5
        before = np.clip(place.astype(int), 0, LEVEL_BLOCKS - 2)
        return np.exp((smooth[..., before] + (place - before) * np.diff(smooth)[..., before]) / 2)

    def _in_blocks(self, faded: np.ndarray, fades: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``(events, detectors, blocks)``: the energy, and that of noise at unit level."""
        starts = level_blocks(faded.shape[2])
        energy = np.add.reduceat(faded**2, starts, axis=2)
        return energy, np.add.reduceat(fades**2, starts, axis=2) * self.bandwidth[:, None]

    def _levels(self, faded: np.ndarray, fades: np.ndarray) -> np.ndarray:
        """``(events, detectors)`` amplitudes. Loud blocks may hold a signal, and are left out."""
        energy, expected = self._in_blocks(faded, fades)
        error = np.sqrt(2 / np.maximum(expected, 1e-12))  # of a mean of squared Gaussians
        kept = expected > 0
        for _ in range(LEVEL_ROUNDS):
            total = np.sum(expected * kept, axis=2, keepdims=True)
            level = np.sum(energy * kept, axis=2, keepdims=True) / np.maximum(total, 1e-12)
            kept = energy <= level * expected * (1 + LOUD * error)
        return np.sqrt(np.where(level > 0, level, 1))[..., 0]


def bare_conditioning(
    gain: np.ndarray,
    reflection: Reflection,
    spectrum: Spectrum,
    sample_rate: float,
    samples: int,
    memory: float = SHORTEST_STRETCH,
) -> Conditioning:
    """One that only whitens events of so many `samples`, and leaves their ends as they are.

    A prediction looks back over the share `memory` of an event.
    """
    untouched = End(taper=np.ones(samples), fade=np.ones(samples))
    bare = Conditioning(gain, reflection, untouched, untouched, event_levels=False, stretches=[])
    if reflection != "predicted":
        return bare
    order = min(int(memory * samples), _MOST_TAPS)
    return replace(bare, error_filters=error_filters(spectrum, sample_rate, order))


def _local_lines(values: np.ndarray, weights: np.ndarray, width: float) -> np.ndarray:
    """Local linear regression along the last axis, with a Gaussian kernel of that `width`."""
    offset = np.arange(LEVEL_BLOCKS) - np.arange(LEVEL_BLOCKS)[:, None]
    near = weights[..., None, :] * nearness(width)[np.abs(offset)]
    near /= np.maximum(near.sum(axis=-1, keepdims=True), 1e-300)
    centre = np.sum(near * offset, axis=-1)
    centred = offset - centre[..., None]
    weighted = near * values[..., None, :]
    spread = np.sum(near * centred**2, axis=-1) + DRIFT_RIDGE
    slope = np.sum(weighted * centred, axis=-1) / spread
    return weighted.sum(axis=-1) - slope * centre


def nearness(width: float) -> np.ndarray:
    """The weight of a block in the level of another, by their distance."""
    return np.exp(-0.5 * (np.arange(LEVEL_BLOCKS) / width) ** 2)


def level_blocks(samples: int) -> np.ndarray:
    """The first sample of each block of time."""
    return np.linspace(0, samples, LEVEL_BLOCKS, endpoint=False).astype(int)


def find_stretches(strain: np.ndarray) -> list[Stretches]:
    shortest = SHORTEST_STRETCH * strain.shape[2]
    return [
        [[(a, b) for a, b in live_stretches(x).tolist() if b - a >= shortest] for x in event]
        for event in strain
    ]


def each_stretch(stretches: list[Stretches]) -> Iterator[tuple[int, int, slice]]:
    """The event, the detector and the samples of every stretch."""
    for event, detectors in enumerate(stretches):
        for detector, spans in enumerate(detectors):
            for first, last in spans:
                yield event, detector, slice(first, last)


def _over_stretches(
    from_start: np.ndarray, from_end: np.ndarray, stretches: list[Stretches], shape: tuple[int, ...]
) -> np.ndarray:
    """Lay two profiles inwards from the ends of each stretch, until they meet. Silence gets 0."""
    result = np.zeros(shape)
    for event, detector, span in each_stretch(stretches):
        row = result[event, detector, span]
        half = len(row) // 2
        row[half:] = from_end[: len(row) - half][::-1]
        row[:half] = from_start[:half]
    return result
