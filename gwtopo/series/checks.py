"""What the user is told about the noise of a series: what was corrected, and what does not fit."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gwtopo.common.findings import Finding
from gwtopo.series.noise import misfit
from gwtopo.series.noise.colour import filtered, low_pass_edge, ringing, useful_samples, wall_edge
from gwtopo.series.noise.model import PLAIN, STRONG, SeriesNoise, contrast
from gwtopo.series.noise.samples import place_in_whole
from gwtopo.series.noise.spectrogram import Spectrogram
from gwtopo.series.prepare import CleanedSeries, NoiseSample, SeriesSettings, clipped_share

_HARMONICS = "That raises no false alarm, but adds harmonics to a signal"
_OWN_NULL = "pass recordings of the noise alone as null (--null)"
_UNSURE = "Noise cannot be told from signal"


def _band_in_words(band: tuple[float, float], settings: SeriesSettings) -> str:
    rate = settings.sample_rate
    unit = "cycles per sample" if rate == 1 else "Hz"
    return f"from {band[0] * rate:.5g} to {band[1] * rate:.5g} {unit}"


def _span_in_words(span: tuple[float, float], series: CleanedSeries) -> str:
    rate = series.settings.sample_rate
    start, end = place_in_whole(np.array(span), series.stretches)
    if rate == 1:
        return f"from sample {start:,.0f} to {end:,.0f}"
    return f"from {start / rate:.6g} to {end / rate:.6g} s"


def _in_decibels(amplitude: np.ndarray | None) -> str:
    return f"{10 * np.log10(contrast(amplitude)):.0f} dB"


def cleaning_findings(series: CleanedSeries) -> list[Finding]:
    """What was done to the samples before their noise was modelled."""
    found = []
    if series.too_short:
        cause = "Too little lies between the silences to measure its noise"
        action = f"{_UNSURE}: record more of it, or choose a narrower window"
        found.append(Finding("silence", cause, action, warning=True))
    elif series.silent_samples:
        cause = f"{series.silent_samples:,} samples are digital silence or padding"
        found.append(Finding("silence", cause, "They are left out"))
    if series.offset:
        offset = series.offset.real if series.real else series.offset
        cause = f"There is an offset of {offset:.3g}"
        found.append(Finding("offset", cause, "It is not counted as signal"))
    if series.drift is not None:
        span = np.hypot(np.ptp(series.drift.real), np.ptp(series.drift.imag))
        cause = f"The baseline drifts by {span:.3g}, more slowly than the window can resolve"
        found.append(Finding("baseline", cause, "That is not counted as signal"))
    if series.idle_share:
        cause = "The noise is so coarsely quantised that most samples have one value"
        found.append(Finding("quantisation", cause, "A null is quantised likewise"))
    return found


def model_corrections(series: CleanedSeries, model: SeriesNoise) -> list[Finding]:
    """The ways in which the model differs from white, steady noise."""
    found = []
    if model.hum is not None:
        found.append(Finding("hum", "There is a steady hum of the mains", "It is subtracted"))
    if model.spikes is not None:
        cause = f"The noise is spiky, in {model.spikes.sum():,} samples"
        found.append(Finding("spikes", cause, "They are cut out, with any click among them"))
    if model.wall:
        band = _band_in_words((0, model.wall), series.settings)
        cause = f"The noise is too steep to whiten {band}"
        found.append(Finding("wall", cause, "That is left out"))
    if model.peak:
        band = _band_in_words((0, model.peak), series.settings)
        cause = f"The noise peaks too sharply to whiten {band}"
        found.append(Finding("peak", cause, "That is left out, unless it holds something loud"))
    if model.mirror:
        band = _band_in_words((model.mirror, 0.5), series.settings)
        cause = f"The series was upsampled, and holds only mirror images {band}"
        found.append(Finding("images", cause, "They are left out, unless they are loud"))
    elif model.passband:
        cause = f"There is noise only {_band_in_words(model.passband, series.settings)}"
        action = "The rest is left out, unless it holds something loud"
        found.append(Finding("passband", cause, action))
    if model.envelope is not None:
        action = "Its level is evened out, and the faintest part is left out"
        found.append(Finding("fade", "The noise fades in or out", action))
    if series.own_colour and not model.passband and contrast(model.response) > PLAIN:
        cause = f"The noise is coloured, by {_in_decibels(model.response)}"
        found.append(Finding("colour", cause, "It is whitened"))
    if contrast(model.drift) > PLAIN:
        cause = f"The level of the noise drifts by {_in_decibels(model.drift)}"
        found.append(Finding("level", cause, "It is evened out"))
    if share := clipped_share(series):
        cause = f"The series looks clipped: {share:.0%} of it is at its extremes"
        # Clipping spreads the loud bands over the quiet ones, in bursts. White noise has neither.
        is_harmful = contrast(model.response) > STRONG
        action = f"{_UNSURE}: record at a lower gain" if is_harmful else _HARMONICS
        found.append(Finding("clipping", cause, action, warning=is_harmful))
    return found


def misfits(
    series: CleanedSeries, model: SeriesNoise, trials: int = 1, zeros_fit: bool = True
) -> list[Finding]:
    """The ways in which the whitened series still differs from white noise, signals apart.

    `trials` is the number of blocks that share the chance of a false warning.
    """
    if series.too_short:
        return []
    band = model.noisy.band
    if band and model.peak and series.settings.trusts_noise:
        band = 0.0, band[1]  # a high peak is the plainest sign that the noise is red beyond it too

    def in_noise(x: np.ndarray) -> Spectrogram:
        whole = Spectrogram.of(x, series.width, band)
        return whole.during(model.noisy.samples[whole.time])

    spectrogram = in_noise(model.whiten(series.samples))
    unwhitened = in_noise(series.samples)
    found = []
    if uneven := misfit.contrast_by_band(spectrogram, trials):
        loud = _band_in_words(uneven.loud, series.settings)
        quiet = _band_in_words(uneven.quiet, series.settings)
        cause = (
            f"The noise is coloured, with {uneven.factor:,.1f} times the power {loud} as {quiet}"
        )
        action = f"{_UNSURE}: {_remedy_for_colour(series)}"
        found.append(Finding("band", cause, action, warning=True))
    if uneven := misfit.contrast_by_time(spectrogram, trials):
        loud = _span_in_words(uneven.loud, series)
        quiet = _span_in_words(uneven.quiet, series)
        cause = f"The level drifts, with {uneven.factor:,.1f} times the power {loud} as {quiet}"
        action = f"{_UNSURE}: use a steadier stretch, or {_OWN_NULL}"
        found.append(Finding("time", cause, action, warning=True))
    if not zeros_fit:
        cause = "The spectrogram's zeros are not as dense as those of noise"
        action = f"{_UNSURE}: choose a band and a stretch that hold noise, or {_OWN_NULL}"
        found.append(Finding("zeros", cause, action, warning=True))
    # A rich signal passes in part for colour, so it may stand out only before whitening.
    if found and any(map(misfit.is_mostly_signal, (spectrogram, unwhitened))):
        return []
    if found or series.settings.trusts_noise:
        return found
    if peak := misfit.resonance(unwhitened):
        cause = (
            f"A band {_band_in_words(peak.loud, series.settings)} has {peak.factor:,.1f} times the "
            "power of its sides throughout, and fluctuates as narrow-band noise does"
        )
        action = f"{_UNSURE}: choose a wider window or a band without it, or {_OWN_NULL}"
        found.append(Finding("band", cause, action, warning=True))
    return found


def withholds(findings: Iterable[Finding], settings: SeriesSettings) -> bool:
    """Whether `findings` leave a doubt about the noise, so that no p-value may be given."""
    return not settings.trusts_noise and any(finding.warning for finding in findings)


@lru_cache(maxsize=1)  # every block of a series asks
def sample_misfits(settings: SeriesSettings, width: float) -> tuple[Finding, ...]:
    """Warn of a line in the user's sample of noise that its smooth spectrum misses."""
    noise = settings.noise
    if not isinstance(noise, NoiseSample):
        return ()
    colour = noise.colour(width)
    white = filtered(noise.samples[: useful_samples(width)], 1 / colour)
    white = white[ringing(colour) : len(white) - ringing(colour)]
    spectrogram = Spectrogram.of(white, width, settings.band)
    if white.dtype.kind == "f":
        spectrogram = spectrogram.within((wall_edge(colour, width), low_pass_edge(colour)))
    uneven = misfit.narrow_peak(spectrogram)
    if uneven is None:
        return ()
    cause = (
        f"Whitened by its own spectrum, the sample of noise keeps {uneven.factor:,.1f} times "
        f"the usual power {_band_in_words(uneven.loud, settings)}"
    )
    action = f"{_UNSURE}: choose a band that leaves this out, or {_OWN_NULL}"
    return (Finding("sample", cause, action, warning=True),)


def _remedy_for_colour(series: CleanedSeries) -> str:
    if isinstance(series.settings.noise, NoiseSample):
        return f"give a longer sample of this same noise, choose a narrower band, or {_OWN_NULL}"
    sample = "a sample of the noise alone (--noise FILE)"
    if series.own_colour:
        return f"its spectrum is too steep to estimate here, so choose a band or pass {sample}"
    return f'leave out noise="white" (--noise white), or pass {sample}'


class BlockFindings:
    """Collects the findings of many blocks: the first of each kind, and how often it came."""

    def __init__(self) -> None:
        self._first: dict[tuple[str, bool], Finding] = {}
        self._counts: dict[tuple[str, bool], int] = {}
        self._blocks = 0

    def add(self, findings: Iterable[Finding]) -> None:
        """Add the findings of one more block."""
        self._blocks += 1
        for finding in findings:
            key = finding.kind, finding.warning
            self._first.setdefault(key, finding)
            self._counts[key] = self._counts.get(key, 0) + 1

    def share(self, kind: str) -> float:
        """The share of the blocks that have a warning of this kind."""
        return self._counts.get((kind, True), 0) / max(self._blocks, 1)

    def findings(self) -> list[Finding]:
        if self._blocks == 1:
            return list(self._first.values())
        return [
            replace(first, cause=f"{first.cause}, in {self._which(self._counts[key])}")
            for key, first in self._first.items()
        ]

    def _which(self, count: int) -> str:
        if count == 1:
            return f"one of {self._blocks:,} blocks"
        return f"the first of {count:,} such blocks out of {self._blocks:,}"
