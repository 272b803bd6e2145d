"""Gaussian noise, and the curves that it follows: G2Net's, the user's files, and LAL's by name."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache, reduce
from pathlib import Path

import numpy as np

from gwtopo.common.lalsuite import lal, lalsimulation
from gwtopo.common.messages import note
from gwtopo.errors import InputError, suggest
from gwtopo.io.spectra import G2NET_DETECTORS, g2net_spectrum, read_spectrum
from gwtopo.simulation.scene import Scene
from gwtopo.spectral.curves import level
from gwtopo.spectral.spectrum import NoiseSource, Spectrum

G2NET_RATE = 2048.0
G2NET_SAMPLES = 4096

#: A file, ``"g2net"``, or the name of one of LAL's curves.
Curve = str | Path

#: The curves of detectors that G2Net lacks. Any other is as sensitive as its H1.
_DESIGNS = {"K1": "KAGRADesignSensitivityT1600593", "G1": "GEOHF"}
_DESIGNS |= dict.fromkeys(("E1", "E2", "E3"), "EinsteinTelescopeP1600143")

_LAL_PREFIX = "SimNoisePSD"

#: LAL reads these curves from tables. It has formulae for the others, some for one cause of noise.
_TABULATED = re.compile(r".*([PT]\d{7}|GWINC)")
_ONE_CAUSE = re.compile(r"Quantum|Thermal|Seismic|Shot")

#: Hertz: where LAL's curves are taken to start and end, and their step.
_LAL_LOW = 10.0
_LAL_HIGH = 8192.0
_LAL_STEP = 0.25

#: Hertz, and how many decades above its level a curve may lie there. A higher seismic wall would
#: leak over the whole band of a short event. Lines, at high frequencies, do not.
_CEILING = ((10, 20, 100, 150), (4, 3, 3, 5))


@cache
def g2net_scene() -> Scene:
    """Its buffer is fixed, because equal seeds give equal events in every release."""
    spectrum = g2net_spectrum()
    return Scene(G2NET_DETECTORS, spectrum, G2NET_RATE, G2NET_SAMPLES, buffer=4 * G2NET_SAMPLES)


def gaussian_scene(
    detectors: tuple[str, ...], curves: Sequence[Curve], sample_rate: float, samples: int
) -> Scene:
    """`curves` has one for each detector, one for all, or none."""
    is_g2nets = (detectors, sample_rate, samples) == (G2NET_DETECTORS, G2NET_RATE, G2NET_SAMPLES)
    if is_g2nets and set(curves) <= {"g2net"}:
        return g2net_scene()
    spectrum = read_curves(curves or [_DESIGNS.get(name, "g2net") for name in detectors], detectors)
    spectrum = _under_ceiling(spectrum, sample_rate)
    low, high = spectrum.frequency[[0, -1]]
    if high < 0.99 * sample_rate / 2 or low > _LAL_LOW:
        note(f"beyond the curve's {low:g} to {high:g} Hz, the noise is flat and there is no signal")
    return Scene(detectors, spectrum, sample_rate, samples)


def _under_ceiling(spectrum: Spectrum, sample_rate: float) -> Spectrum:
    frequency = spectrum.frequency
    levels = [level(frequency, asd) for asd in spectrum.asd]
    ceiling = np.outer(levels, 10 ** np.interp(frequency, *_CEILING))
    above = frequency[(spectrum.asd > ceiling).any(axis=0) & (frequency <= sample_rate / 2)]
    if len(above):
        note(
            f"the curve is lowered between {above[0]:g} and {above[-1]:g} Hz, where it is "
            "thousands of times its level"
        )
    return Spectrum(frequency, np.minimum(spectrum.asd, ceiling))


def whole_spectrum(scene: Scene) -> Spectrum:
    """That of the scene's Gaussian noise, which goes on flat beyond the ends of its curve."""
    known, nyquist = scene.spectrum.frequency, scene.sample_rate / 2
    if known[0] == 0 and known[-1] == nyquist:
        return scene.spectrum
    frequency = np.union1d(known[known < nyquist], [0, nyquist])
    return Spectrum(frequency, scene.spectrum.at(frequency))


@lru_cache(maxsize=2)
def gaussian_noise(scene: Scene) -> NoiseSource:
    return NoiseSource(whole_spectrum(scene), scene.sample_rate, scene.samples)


def read_curves(curves: Sequence[Curve], detectors: Sequence[str]) -> Spectrum:
    """One curve for all `detectors` or one for each, over the frequencies that all of them have."""
    if len(curves) == 1:
        spectra = [_read_curve(curves[0], detectors)]
    elif len(curves) == len(detectors):
        spectra = [_read_curve(c, [name]) for c, name in zip(curves, detectors, strict=True)]
    else:
        raise InputError(
            f"there are {len(curves)} noise curves for {', '.join(detectors)}: give one for all or "
            "one for each, or name other detectors"
        )
    low = max(0, *(spectrum.frequency[0] for spectrum in spectra))
    high = min(spectrum.frequency[-1] for spectrum in spectra)
    if low >= high:
        raise InputError(f"{', '.join(map(str, curves))}: have no frequencies in common")
    frequency = reduce(np.union1d, [spectrum.frequency for spectrum in spectra])
    frequency = frequency[(low <= frequency) & (frequency <= high)]
    return Spectrum(frequency, np.vstack([spectrum.at(frequency) for spectrum in spectra]))


def _read_curve(curve: Curve, detectors: Sequence[str]) -> Spectrum:
    if curve == "g2net":
        return g2net_spectrum([name if name in G2NET_DETECTORS else "H1" for name in detectors])
    path = Path(curve).expanduser()
    if path.exists():
        return read_spectrum(path, detectors, holds=None)
    name = str(curve).removeprefix(_LAL_PREFIX)
    if name not in lal_curves():
        hint = "" if path.suffix else f". {suggest(name, lal_curves())}"
        raise InputError(f"{curve}: is neither a file nor the name of one of LAL's curves{hint}")
    frequency, asd = _lal_curve(name)
    return Spectrum(frequency, np.tile(asd, (len(detectors), 1)))


@cache
def lal_curves() -> list[str]:
    """The names of LAL's curves of a whole detector's noise."""
    functions = (name for name in dir(lalsimulation) if name.startswith(_LAL_PREFIX))
    names = [name.removeprefix(_LAL_PREFIX) for name in functions]
    usable = (name for name in names if _TABULATED.fullmatch(name) or f"{name}Ptr" in names)
    return [name for name in usable if not _ONE_CAUSE.search(name)]


def _lal_curve(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Its frequencies and its ASD."""
    frequency = np.arange(0, _LAL_HIGH + 2 * _LAL_STEP, _LAL_STEP)  # LAL zeroes the last
    psd = lal.CreateREAL8FrequencySeries(
        name, 0, 0.0, _LAL_STEP, lal.DimensionlessUnit, len(frequency)
    )
    if _TABULATED.fullmatch(name):
        getattr(lalsimulation, f"{_LAL_PREFIX}{name}")(psd, _LAL_LOW)
    else:
        lalsimulation.SimNoisePSD(psd, _LAL_LOW, getattr(lalsimulation, f"{_LAL_PREFIX}{name}Ptr"))
    is_known = np.isfinite(psd.data.data) & (psd.data.data > 0) & (frequency >= _LAL_LOW)
    return frequency[is_known], np.sqrt(psd.data.data[is_known])
