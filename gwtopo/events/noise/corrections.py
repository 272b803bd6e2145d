"""Measure the conditioning that some events need: their band, their ends and their drift."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gwtopo.events.noise.check import CheckSettings, find_misfits
from gwtopo.events.noise.ends import Fading, measure_tapers, without_ringing, without_transients
from gwtopo.events.noise.levels import measure_levels
from gwtopo.events.noise.model import NoiseModel, Whitened
from gwtopo.spectral.conditioning import (
    SHORTEST_STRETCH,
    Conditioning,
    bare_conditioning,
    find_stretches,
)
from gwtopo.spectral.noise_band import Reflection, live_band
from gwtopo.spectral.tapers import rise

#: The kinds of misfit that evening out the level may mend.
UNSTEADY = frozenset({"time", "drift"})

#: In blocks of time. A narrower average follows the level more closely, but is less precise.
_DRIFT_WIDTHS = (4.0, 1.5)

#: A prediction that looks back over this share of an event follows even a steep high-pass filter.
_LONG_MEMORY = 0.25

#: Stray zeros do not matter if less than this share of the analysed band is empty.
_EMPTIED = 0.05


def conditionings(
    model: NoiseModel, reflection: Reflection, strain: np.ndarray, settings: CheckSettings
) -> Iterator[Conditioning]:
    """For ``(events, detectors, samples)``: from a steady level, to one that changes quickly."""
    stretches = find_stretches(strain)
    is_unbroken = all(spans == [(0, model.samples)] for event in stretches for spans in event)
    memory = _LONG_MEMORY if settings.scans_ends and is_unbroken else SHORTEST_STRETCH
    draft = _in_live_band(model, reflection, memory, settings)
    white = draft.whiten(strain, stretches, model.spectrum, model.sample_rate)
    # A reflection always rings. A prediction does so only if the ends were processed.
    fading = Fading(model.faded, is_optional=settings.scans_ends and reflection == "predicted")
    draft = measure_tapers(white, stretches, draft, fading)
    white = draft.untapered(white, stretches)
    fades = draft.fades(stretches, white.shape)

    # The loud end of a drift would pass for a transient, and be cut out with the evidence.
    levels = measure_levels(Whitened(white * fades, fades, draft.gain))
    drifts = any(misfit.kind == "drift" for misfit in find_misfits(levels, settings))
    used_share = settings.band[1] / settings.nyquist
    needs_start = settings.earliest < settings.duration / 2
    all_alike = all(event == stretches[0] for event in stretches)
    widths = _DRIFT_WIDTHS if drifts else (None, *_DRIFT_WIDTHS)
    for width in widths if settings.may_even_levels else [None]:
        evening = replace(draft, drift_width=width, event_levels=width is not None)
        steady = white / evening.drift(white * fades, fades)
        cut = without_transients(steady, stretches, evening, used_share, fading)
        final = without_ringing(steady, stretches, cut, needs_start)
        if final.is_tapered and _has_emptied_band(final, model, settings):
            final = _kept_in_band(final)
        yield replace(final, stretches=stretches[:1] if all_alike else stretches)


def _has_emptied_band(
    conditioning: Conditioning, model: NoiseModel, settings: CheckSettings
) -> bool:
    frequency = np.linspace(0, settings.nyquist, conditioning.gain.shape[1])
    is_analysed = (frequency > model.highpass[1]) & (frequency < settings.band[1])
    return bool(np.mean(conditioning.gain[:, is_analysed] == 0) > _EMPTIED)


def _kept_in_band(conditioning: Conditioning) -> Conditioning:
    """Dividing by a measured taper spreads a trace of the noise into any emptied band.

    However faint, it would have zeros there, and the null has none.
    """
    notches = 1.0 if conditioning.notches is None else conditioning.notches
    return replace(conditioning, notches=notches * (conditioning.gain > 0))


def _in_live_band(
    model: NoiseModel, reflection: Reflection, memory: float, settings: CheckSettings
) -> Conditioning:
    """One that only whitens, wherever there is noise."""
    frequency = np.linspace(0, settings.nyquist, model.samples // 2 + 1)
    gain = live_band(model.spectrum, frequency, settings.duration, reflection, model.highpass[1])
    # Rounded, it is the same for any level of one curve, so those runs share a cached null.
    gain = np.round(gain * rise(frequency, *model.highpass), 4)
    return bare_conditioning(
        gain, reflection, model.spectrum, model.sample_rate, model.samples, memory
    )
