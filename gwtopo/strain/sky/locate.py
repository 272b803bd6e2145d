"""A trigger's posterior on the sky, from what a search keeps of it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import scipy.fft
from scipy.ndimage import maximum_filter1d

from gwtopo.errors import InputError
from gwtopo.strain.conditioning import curves_of
from gwtopo.strain.noise.spectra import Noise
from gwtopo.strain.sky.direction import require_bearings, sidereal_angle
from gwtopo.strain.sky.likelihood import Caution, Observation, SkyLikelihood
from gwtopo.strain.sky.modes import burst_modes, template_modes
from gwtopo.strain.sky.polarisations import Prior
from gwtopo.strain.sky.posterior import Posterior, refined

#: What is assumed of each kind of signal. A template finds binaries that fill space, and a chirp is
#: most likely one too. Nothing says how other sources lie, so all directions are nearly alike.
#: The caution was set on simulated signals, so that the 90 % region holds 90 % of them.
_BINARY = Prior(elliptical=1, linear=0, unpolarised=0, reach=3), Caution(1.5, 700)
_CHIRP = Prior(elliptical=0.85, linear=0, unpolarised=0.15, reach=2.5), Caution(1, 2000)
_BURST = Prior(elliptical=0.5, linear=0.25, unpolarised=0.25, reach=0.5), Caution(1.7, 1200)

#: A detector is left out if its strain is missing for this share of the waveform's energy.
_MOST_MISSING = 0.05

#: The waveform lacks what its own detector lacks. So there, these seconds beside a gap count too.
_BESIDE = 0.02

_WITHOUT_GAINS = (
    "The data are not in units of strain, so the detectors' sensitivities are unknown, which "
    "widens the map."
)


def locate(trigger: pd.Series, waveforms: pd.DataFrame, noise: Mapping[str, Noise]) -> Posterior:
    """For a row of a search's triggers, with its `waveforms` and its detectors' `noise`."""
    require_bearings("a sky map", list(noise), [trigger["time"]])
    if np.isnan(trigger["far"]):
        raise InputError("a sky map needs independent noise, and these detectors share theirs")
    names, note = _whole_detectors(trigger, waveforms)
    noise = {name: noise[name] for name in names}
    has_gains = all(each.is_strain for each in noise.values())
    likelihood = _likelihood(trigger, waveforms, noise, has_gains)
    turned = sidereal_angle(trigger["time"])
    uniq, density = refined(lambda ra, dec: likelihood(ra - turned, dec))
    note = note if has_gains else f"{note} {_WITHOUT_GAINS}".strip()
    return Posterior(uniq, density, tuple(sorted(names)), float(trigger["time"]), note)


def _whole_detectors(trigger: pd.Series, waveforms: pd.DataFrame) -> tuple[list[str], str]:
    """Those whose strain holds the whole signal, with the seed's first, and words for any other."""
    seed = trigger["seed_detector"]
    names = sorted(trigger["detectors"].split(","), key=lambda name: name != seed)
    power = waveforms[seed] ** 2 / np.sum(waveforms[seed] ** 2)
    is_missing = {name: waveforms[f"whitened_{name}"].to_numpy() == 0 for name in names}
    beside = round(_BESIDE / np.diff(waveforms.index).mean())
    is_missing[seed] = maximum_filter1d(is_missing[seed], 2 * beside + 1)
    cut = [name for name in names if power[is_missing[name]].sum() > _MOST_MISSING]
    whole = [name for name in names if name not in cut]
    if not cut:
        return whole, ""
    reason = f"part of the signal lies in a gap, a veto or a gate of {' and '.join(cut)}"
    if seed in cut or len(whole) < 2:
        raise InputError(f"a sky map needs the whole signal, but {reason}")
    return whole, f"The map is of {' and '.join(sorted(whole))} alone, for {reason}."


def _likelihood(
    trigger: pd.Series, waveforms: pd.DataFrame, noise: Mapping[str, Noise], has_gains: bool
) -> SkyLikelihood:
    """For the detectors of `noise`, with the seed's first."""
    names, spectra = list(noise), list(noise.values())
    length = 2 * scipy.fft.next_fast_len(-(-len(waveforms) // 2))
    frequency = np.linspace(0, spectra[0].frequency[-1], length // 2 + 1)
    found, strain = (
        scipy.fft.rfft(waveforms[columns].to_numpy(float).T, length, norm="ortho")
        for columns in (names, [f"whitened_{name}" for name in names])
    )
    energies = np.sum(np.abs(found) ** 2, axis=1)

    # The modes are those of a signal as the whole network whitens it.
    smooth, lines = _responses(spectra, frequency)
    in_network = np.linalg.norm(smooth, axis=0).clip(1e-12 * smooth.max())
    seen = Observation(names, frequency, strain, smooth / in_network * lines, has_gains)
    if "mass_1" in trigger:  # its waveform is a template
        template = found[0] * in_network / np.maximum(smooth[0], 1e-2 * in_network)
        modes = template_modes(template, frequency, energies.sum())
        return SkyLikelihood(seen, modes, *_BINARY)
    delays = [trigger[f"time_{name}"] - trigger[f"time_{names[0]}"] for name in names]
    aligned = strain * np.exp(2j * np.pi * np.outer(delays, frequency))
    modes = burst_modes(found[0], aligned, energies / energies.sum(), frequency)
    return SkyLikelihood(seen, modes, *(_CHIRP if modes.is_chirp else _BURST))


def _responses(noise: Sequence[Noise], frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What whitening does to a signal in each detector: by the smooth curve, and by the rest."""
    smooth = [np.interp(frequency, c.frequency, c.kept / c.asd) for c in curves_of(noise)]
    rest = [
        np.interp(frequency, each.frequency, each.band * (each.smooth / each.asd).clip(max=1))
        for each in noise
    ]
    return np.array(smooth), np.array(rest)
