"""A trigger's posterior on the sky, from what a search keeps of it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import scipy.fft

from gwtopo.errors import InputError
from gwtopo.strain.conditioning import curves_of
from gwtopo.strain.noise.spectra import Noise
from gwtopo.strain.sky.direction import require_bearings, sidereal_angle
from gwtopo.strain.sky.likelihood import Prior, SkyLikelihood
from gwtopo.strain.sky.modes import burst_modes, template_modes
from gwtopo.strain.sky.posterior import Posterior, refined

_BINARIES = Prior(elliptical=1.0, linear=0.0, unpolarised=0.0, reach=3.0, doubt=2.0, most=400.0)
_BURSTS = Prior(elliptical=0.5, linear=0.25, unpolarised=0.25, reach=1.5, doubt=2.0, most=400.0)

#: A detector is left out if its strain is missing for this share of the waveform's energy.
_MOST_MISSING = 0.05


def locate(trigger: pd.Series, waveforms: pd.DataFrame, noise: Mapping[str, Noise]) -> Posterior:
    """For a row of a search's triggers, with its `waveforms` and its detectors' `noise`."""
    require_bearings("a sky map", list(noise), [trigger["time"]])
    if np.isnan(trigger["far"]):
        raise InputError("a sky map needs independent noise, and these detectors share theirs")
    names, note = _whole_detectors(trigger, waveforms)
    rate = 2 * noise[names[0]].frequency[-1]
    length = 2 * scipy.fft.next_fast_len(-(-len(waveforms) // 2))
    frequency = scipy.fft.rfftfreq(length, 1 / rate)

    def spectra(prefix: str) -> np.ndarray:
        columns = waveforms[[prefix + name for name in names]].to_numpy(float)
        return scipy.fft.rfft(columns.T, length, norm="ortho")

    found, strain = spectra(""), spectra("whitened_")
    energies = np.sum(np.abs(found) ** 2, axis=1)
    smooth, lines = _responses([noise[name] for name in names], frequency)
    in_network = np.linalg.norm(smooth, axis=0).clip(1e-12 * smooth.max())
    if "chirp_mass" in trigger:
        template = found[0] * in_network / np.maximum(smooth[0], 1e-2 * in_network)
        modes, prior = template_modes(template, frequency, energies.sum()), _BINARIES
    else:
        delays = np.array([trigger[f"time_{name}"] - trigger[f"time_{names[0]}"] for name in names])
        aligned = strain * np.exp(2j * np.pi * np.outer(delays, frequency))
        modes, prior = burst_modes(found[0], aligned, energies / energies.sum(), frequency), _BURSTS
    tilts = smooth / in_network * lines
    likelihood = SkyLikelihood(names, frequency, strain, tilts, modes, prior)
    turned = sidereal_angle(trigger["time"])
    uniq, density = refined(lambda ra, dec: likelihood(ra - turned, dec))
    return Posterior(uniq, density, tuple(sorted(names)), float(trigger["time"]), note)


def _whole_detectors(trigger: pd.Series, waveforms: pd.DataFrame) -> tuple[list[str], str]:
    """Those whose strain holds the whole signal, with the seed's first, and words for any other."""
    seed = trigger["seed_detector"]
    names = sorted(trigger["detectors"].split(","), key=lambda name: name != seed)
    power = waveforms[seed] ** 2 / np.sum(waveforms[seed] ** 2)
    cut = [
        name for name in names if power[waveforms[f"whitened_{name}"] == 0].sum() > _MOST_MISSING
    ]
    whole = [name for name in names if name not in cut]
    if not cut:
        return whole, ""
    reason = f"part of the signal lies in a gap or a gate of {' and '.join(cut)}"
    if seed in cut or len(whole) < 2:
        raise InputError(f"a sky map needs the whole signal in two detectors, but {reason}")
    return whole, f"The map is of {' and '.join(sorted(whole))} alone, for {reason}."


def _responses(noise: Sequence[Noise], frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What whitening does to a signal in each detector: by the smooth curve, and by the rest."""
    smooth = [np.interp(frequency, c.frequency, c.kept / c.asd) for c in curves_of(noise)]
    rest = [
        np.interp(frequency, n.frequency, n.band * (n.smooth / n.asd).clip(max=1)) for n in noise
    ]
    return np.array(smooth), np.array(rest)
