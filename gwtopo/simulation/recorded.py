"""Recorded noise for simulated events: which events of a corpus serve, and what their scene is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gwtopo.common.messages import note
from gwtopo.errors import BadEventError, InputError
from gwtopo.execution import Progress
from gwtopo.io.digest import digest
from gwtopo.io.events.source import Listing, Shape, Source
from gwtopo.simulation.noise import Curve, read_curves
from gwtopo.simulation.scene import Scene
from gwtopo.spectral.curves import LARGEST_ASD, level, own_curves, units
from gwtopo.spectral.spectrum import Spectrum, estimate_spectrum, without_lines
from gwtopo.spectral.stretches import has_silence

_STREAM = 0x2EC02D

#: The spectrum is the median of so many events, at least and at most, and of so many samples.
_FEWEST_EVENTS = 16
_MOST_EVENTS = 512
_MOST_VALUES = 2**23

#: Events that are read together.
_BATCH = 64

#: A line is this many times the continuum. Less is the scatter of the estimate.
_LINE = 1.5

#: Hertz. A high-pass filter sets in below this.
_HIGHEST_KNEE = 60.0

#: Under this share of its level, raw or whitened noise has been filtered away.
_FILTERED_RAW = 0.3
_FILTERED_WHITE = 0.85

#: Whitened noise is not in units of strain, and is within this factor of its level at these hertz.
_FLAT = 1.3
_LOW_BAND = (35.0, 45.0)


@dataclass(frozen=True, eq=False)
class RecordedNoise:
    """One event of `source` for each that is simulated."""

    source: Source
    listing: Listing  #: of those events, with what the new corpus can state of them
    scene: Scene


def pick_noise(
    source: Source,
    listing: Listing,
    shape: Shape,
    *,
    count: int,
    seed: int,
    curves: Sequence[Curve],
    progress: Progress,
) -> RecordedNoise:
    """`count` distinct events of noise, at random. `listing` must state its rate and detectors.

    `curves` are those by which the events were whitened, if they were.
    """
    assert listing.sample_rate
    candidates = _noise_rows(listing, shape[1] / listing.sample_rate)
    if len(candidates) < count:
        raise _too_few(source, len(candidates), listing, count)
    order = np.random.default_rng([_STREAM, seed]).permutation(candidates)
    for_spectrum = max(_FEWEST_EVENTS, min(_MOST_EVENTS, _MOST_VALUES // (shape[0] * shape[1])))
    wanted = min(max(count, for_spectrum), len(order))
    rows: list[int] = []
    sample: list[np.ndarray] = []
    with progress.stage("checking the noise", wanted) as advance:
        for row, strain in islice(_sound_events(source, listing, shape, order), wanted):
            rows.append(row)
            if len(sample) < for_spectrum:
                sample.append(strain)
            advance(1)
    if len(rows) < count:
        raise _too_few(source, len(rows), listing, count)
    if len(rows) < _FEWEST_EVENTS:
        raise InputError(
            f"{source.path}: a true SNR needs the spectrum of {_FEWEST_EVENTS} events of noise or "
            f"more, and it has {len(rows)}"
        )
    note(
        f"noise: {count:,} of the {len(listing.ids):,} events in {source.path}, under their own "
        "ids. Another corpus from it shares noise with this one, whatever its seed"
    )
    picked = listing.take(np.sort(rows[:count]))
    measured = estimate_spectrum(np.array(sample), listing.sample_rate)
    scene = _scene(source, picked, shape[1], measured, curves)
    return RecordedNoise(source, picked, scene)


def _too_few(source: Source, found: int, listing: Listing, count: int) -> InputError:
    return InputError(
        f"{source.path}: has noise for {found:,} events, not {count:,}. No noise is used twice. Of "
        f"its {len(listing.ids):,} events, none serves that may hold a signal, has a gap, or "
        "repeats or overlaps another"
    )


def _noise_rows(listing: Listing, duration: float) -> np.ndarray:
    """Those labelled as noise, or all if none has a label. None overlaps a signal, or another."""
    label = listing.truth["label"]
    is_noise = np.ones(len(label), bool) if np.isnan(label).all() else label == 0
    if "true_snr" in listing.truth:
        is_noise &= ~(listing.truth["true_snr"] > 0)
    if "gps_start" not in listing.truth:
        return np.flatnonzero(is_noise)

    start = listing.truth["gps_start"]
    apart = duration - 1e-6  # a GPS time is rounded to a tenth of that
    others = np.sort(start[~is_noise])
    is_noise &= np.searchsorted(others, start - apart) == np.searchsorted(others, start + apart)
    rows: list[int] = []
    for row in np.argsort(start, kind="stable"):
        if is_noise[row] and not (rows and start[row] - start[rows[-1]] < apart):
            rows.append(row)
    return np.array(rows, int)


def _sound_events(
    source: Source, listing: Listing, shape: Shape, order: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """The row and the strain of each event that is whole in every detector, and no copy."""
    seen = set()
    for first in range(0, len(order), _BATCH):
        batch = order[first : first + _BATCH]
        rows = np.sort(batch)  # which a file gives soonest
        events = source.read([listing.locations[row] for row in rows], shape)
        read = dict(zip(rows, events, strict=True))
        for row in batch:
            if isinstance(read[row], BadEventError):
                continue
            strain = np.ascontiguousarray(read[row], np.float64)
            key = digest(strain)
            if np.isfinite(strain).all() and not has_silence(strain).any() and key not in seen:
                seen.add(key)
                yield row, strain


def _scene(
    source: Source, listing: Listing, samples: int, measured: Spectrum, curves: Sequence[Curve]
) -> Scene:
    """Signals keep to the band that the noise has, and are scaled or whitened as it was."""
    assert listing.detectors
    assert listing.sample_rate
    frequency = measured.frequency
    smooth = np.array([without_lines(row, frequency[1]) for row in measured.asd])
    levels = np.array([level(frequency, row) for row in smooth])[:, None]
    if listing.whitened or _looks_white(Spectrum(frequency, smooth), levels):
        own = _whitening_curves(source, listing, curves)
        is_kept = (smooth > _FILTERED_WHITE * levels).all(axis=0)
        is_kept &= (own.frequency[0] <= frequency) & (frequency <= own.frequency[-1])
        asd = own.at(frequency)
        response = levels / asd
    elif curves:
        raise InputError(f"{source.path}: has a spectrum of its own, so give no noise curve")
    else:
        knee = frequency[smooth[:, frequency < _HIGHEST_KNEE].argmax(axis=1).max()]
        is_kept = (smooth > _FILTERED_RAW * levels).all(axis=0) & (frequency >= knee)
        response = np.broadcast_to(units(levels[:, 0].tolist())[:, None], smooth.shape)
        asd = np.where(measured.asd > _LINE * smooth, measured.asd, smooth) / response
    kept = np.flatnonzero(is_kept)
    if len(kept) < 2:
        raise InputError(f"{source.path}: has no band in which all its detectors have noise")
    band = slice(kept[0], kept[-1] + 1)
    return Scene(
        listing.detectors,
        Spectrum(frequency[band], asd[:, band]),
        listing.sample_rate,
        samples,
        response=Spectrum(frequency[band], response[:, band]),
    )


def _looks_white(smooth: Spectrum, levels: np.ndarray) -> bool:
    rise = np.median(smooth.at(np.linspace(*_LOW_BAND)) / levels, axis=1)
    return bool(np.all(levels > LARGEST_ASD) and np.all((rise < _FLAT) & (rise > 1 / _FLAT)))


def _whitening_curves(source: Source, listing: Listing, curves: Sequence[Curve]) -> Spectrum:
    if curves:
        return read_curves(curves, listing.detectors or ())
    if listing.spectrum:
        return own_curves(listing.spectrum)
    raise InputError(
        f"{source.path}: its events are whitened, so signals must be too. Pass the detectors' "
        "noise curve as --spectrum"
    )
