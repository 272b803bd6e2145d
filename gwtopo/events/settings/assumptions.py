"""Test against some of the events whatever nobody has stated about them. Labels play no part.

An assumption that fails is put right where the events show how, and refused where they do not.
"""

import math
from collections.abc import Collection
from pathlib import Path

import numpy as np

from gwtopo.common import defaults, limits
from gwtopo.common.messages import note
from gwtopo.common.sharing import shared
from gwtopo.errors import InputError
from gwtopo.events.settings.config import Config, Data
from gwtopo.events.settings.presets import Settings, searched_regions
from gwtopo.events.settings.recognition import Spectra, has_kaggle_layout
from gwtopo.events.settings.signal_times import Interval, find_signals_elsewhere
from gwtopo.io.events.glimpse import Glimpse
from gwtopo.io.events.source import spread
from gwtopo.io.settings import flatten
from gwtopo.spectral.spectrum import neighbourhoods
from gwtopo.spectral.stretches import has_silence, runs, silences

_VIRGO = "V1"

#: A user's changes to these mean the same in the default preset and in the one for any time.
_OF_ANY_PRESET = {"data", "whitening", "scan", "null", "extras", "engine"}

#: Seams are sought in so many series. A jump is compared with those within so many samples.
_SERIES_FOR_SEAMS = 64
_NEARBY = 24

#: At a seam it is this many times theirs, and this much more in a single series.
_JUMP = 2.5
_JUMP_OF_ONE = 4.0

#: In fewer events than this, a jump may be a glitch, unless it divides them evenly.
_FEWEST_FOR_A_SEAM = 4

#: The default preset is given up if it has less than this share of its times to look at.
_LEAST_OF_TIMES = 0.5


def tested_format(data: Data, known: Collection[str], glimpse: Glimpse, corpus: Path) -> Data:
    """`data`, of which only the `known` keys were stated, as far as the events bear it out."""
    _require_no_seams(glimpse.strain, corpus)
    needs_rate = "sample_rate" not in known and "duration" not in known
    if "detectors" in known and not needs_rate:
        return data
    spectra = Spectra(glimpse.strain, data.sample_rate)
    if not spectra.has_noise:
        return data  # reading the events will give the reason
    are_g2nets = spectra.are_g2nets()
    if needs_rate and not (are_g2nets or has_kaggle_layout(glimpse.places)):
        raise InputError(
            f"{corpus}: states no sample rate, and its spectrum is not that of G2Net's events at "
            f"{data.sample_rate:g} Hz. Pass its --sample-rate, or set data.sample_rate"
        )
    if "detectors" in known:
        return data
    if not are_g2nets:
        _require_virgo_noisiest(spectra, data, corpus)
        return data
    names = _g2net_names(spectra, tuple(data.detectors))
    if names != tuple(data.detectors):
        note(f"by their spectra, the detectors are {', '.join(names)}")
    return data.model_copy(update={"detectors": names})


def _g2net_names(spectra: Spectra, assumed: tuple[str, ...]) -> tuple[str, ...]:
    """H1 and L1 have one spectrum in G2Net, so they keep their order."""
    if _VIRGO not in assumed:
        return (_VIRGO,) if spectra.is_virgo_alone() else assumed
    names = [name for name in assumed if name != _VIRGO]
    names.insert(spectra.place_of_virgo(assumed.index(_VIRGO)), _VIRGO)
    return tuple(names)


def _require_virgo_noisiest(spectra: Spectra, data: Data, corpus: Path) -> None:
    """That is all that is known of the detectors' strain in general."""
    if _VIRGO not in data.detectors:
        return
    noisiest = spectra.noisier_than(data.detectors.index(_VIRGO))
    if noisiest is not None:
        raise InputError(
            f"{corpus}: its channels would be taken for {', '.join(data.detectors)}, but "
            f"number {noisiest + 1} is noisier than Virgo's. Name them in a file for "
            '--config, as in data.detectors = ["H1", "V1", "L1"]'
        )


def _require_no_seams(strain: np.ndarray, corpus: Path) -> None:
    events, channels, samples = strain.shape
    seams = _seams(strain)
    if not seams:
        return
    length = math.gcd(samples, *seams)
    pieces = samples // length
    is_even = pieces <= limits.COHERENT_DETECTORS
    if events < _FEWEST_FOR_A_SEAM and not is_even:
        return
    remedy = "Pass the events as they were before they were joined, or shifted in a circle"
    if is_even and channels == 1:
        remedy = (
            f"If these are {pieces} detectors end to end, reshape the array to "
            f"(events, {pieces}, {length})"
        )
    places = ", ".join(f"{seam:,}" for seam in seams[:8])
    raise InputError(f"{corpus}: its events have seams, for they jump at sample {places}. {remedy}")


def _seams(strain: np.ndarray) -> list[int]:
    """The samples at which most series jump. The noise model cuts off those near an end."""
    samples = strain.shape[2]
    series = strain.reshape(-1, samples)
    series = series[spread(range(len(series)), _SERIES_FOR_SEAMS)]
    series = series[~has_silence(series)]
    margin = max(samples // 20, _NEARBY + 2)
    if not len(series) or samples <= 4 * margin:
        return []
    # A step stands out of slow noise in the first difference, and of a filtered band in the third.
    prominence = np.maximum(_prominence(series, 1), _prominence(series, 3))
    is_seam = prominence > _JUMP + _JUMP_OF_ONE / np.sqrt(len(series))
    peaks = [first + int(prominence[first:last].argmax()) for first, last in runs(is_seam).tolist()]
    return [peak for peak in peaks if margin < peak < samples - margin]


def _prominence(series: np.ndarray, order: int) -> np.ndarray:
    """At each sample: a difference that most series reach, over those nearby."""
    jumps = np.abs(np.diff(series, order))
    common = np.quantile(jumps / (jumps.mean(axis=1, keepdims=True) + 1e-300), 0.4, axis=0)
    nearby = np.quantile(neighbourhoods(common, _NEARBY), 0.75, axis=1)
    return np.pad(common / (nearby + 1e-300), (order // 2 + 1, order // 2))


def suitable_preset(preset: Settings, changes: Settings, data: Data, glimpse: Glimpse) -> str:
    """For a user who named none: the default `preset`, unless it would look in the wrong place."""
    says_where = any(key.endswith((".time", ".band")) for key in flatten(changes))
    reason = None if says_where else _why_it_would_miss(preset, data, glimpse)
    if reason is None:
        return defaults.PRESET
    if of_default := sorted(changes.keys() & preset.keys() - _OF_ANY_PRESET):
        raise InputError(
            f"{reason}. The preset {defaults.ANY_TIME_PRESET!r} looks at all times, but your "
            f"[{of_default[0]}] is for {defaults.PRESET!r}. Name one of the two as the base"
        )
    note(f"{reason}. So the preset {defaults.ANY_TIME_PRESET!r} is used, which looks at all times")
    return defaults.ANY_TIME_PRESET


@shared
def _why_it_would_miss(preset: Settings, data: Data, glimpse: Glimpse) -> str | None:
    strain = glimpse.strain
    regions = searched_regions(preset, data.duration)
    start = min(time[0] for time, _ in regions)
    end = max(time[1] for time, _ in regions)
    name = f"the preset {defaults.PRESET!r}"
    if end < _LEAST_OF_TIMES * (end - start):
        return f"events of {data.duration:g} s are too short for {name}"
    span = f"{max(start, 0):g} to {end:g} s"
    if _silent_share(strain, (start, end), data.sample_rate) > 1 - _LEAST_OF_TIMES:
        return f"{name} looks at {span}, where the events are padded or silent"
    if glimpse.signal_times:
        first, last = glimpse.signal_times
        if first < start or last > end:
            return (
                f"{name} looks at {span}, but the corpus's signals are at {first:g} to {last:g} s"
            )
        if len(data.detectors) == 1:
            return None  # whatever is loud at other times is a glitch
    if missed := find_signals_elsewhere(strain, data.sample_rate, regions):
        return (
            f"{name} looks for binaries at {span}, but {missed.events:,} of {len(strain):,} "
            f"sampled events hold a signal that it would miss, at about {missed.time[0]:.2f} to "
            f"{missed.time[1]:.2f} s and {missed.band[0]:.0f} to {missed.band[1]:.0f} Hz"
        )
    return None


def require_something_to_search(config: Config, glimpse: Glimpse, corpus: Path) -> None:
    """Refuse events that are silent at all the times from which their score would come."""
    start, end = config.searched_time
    if _silent_share(glimpse.strain, (start, end), config.data.sample_rate) > 0.99:
        raise InputError(
            f"{corpus}: its events are padded or silent from {start:g} to {end:g} s, which is all "
            f"that these settings search. Cut the padding off, or use the preset "
            f"{defaults.ANY_TIME_PRESET!r} with its own times, which span the event"
        )


def _silent_share(strain: np.ndarray, time: Interval, sample_rate: float) -> float:
    """How much of a span of `time` is silent, in the series that are not so throughout."""
    first, last = (max(round(seconds * sample_rate), 0) for seconds in time)
    live = np.ptp(strain, axis=2) > 0
    parts = strain[..., first:last][live]
    silent = sum(np.diff(silences(part)).sum() for part in parts[has_silence(parts)])
    return float(silent / max(parts.size, 1))
