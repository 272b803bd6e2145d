"""The noise curves of the detectors themselves, which say how whitening shapes a signal.

Whitening undoes whatever filter or factor was applied to the events. A signal thus ends up divided
by the detector's own curve, which the spectrum of processed events no longer shows.
"""

from collections.abc import Sequence

import numpy as np

from gwtopo.io.spectra import G2NET_DETECTORS, g2net_spectrum
from gwtopo.spectral.spectrum import Spectrum
from gwtopo.statistics.interface import Noise

#: A spectrum is set against G2Net's in these bands, given by their edges in hertz.
_BANDS = np.geomspace(20, 400, 14)

#: A band this far below the others, each relative to G2Net's, has been filtered or whitened.
_DEEPEST_DIP = 0.55

#: Strain as it was recorded is louder at this frequency, in hertz, than at the start of the bands.
#: G2Net's is not. Such detectors are others than G2Net's, so their own curves may dip further.
_SEISMIC = 7.0
_DEEPEST_REAL_DIP = 0.3

#: A spectrum has the shape of G2Net's if no band departs from the others by this factor.
_SAME_SHAPE = 1.5

#: In strain per root hertz, a detector lies within this factor of G2Net's. In any other unit, the
#: detectors must lie within the second factor of each other, or they were scaled one by one.
_STRAIN_LEVELS = 1e3
_COMMON_UNIT = 2.0


def detector_curves(
    noise: Noise, names: Sequence[str], rows: Sequence[int], choice: str = "auto"
) -> Spectrum:
    """For the detectors in some `rows` of the events: the ``"run"``'s curves, or ``"g2net"``'s."""
    if choice == "run" or (choice == "auto" and has_own_curves(noise, names, rows)):
        return (noise.curves or noise.spectrum).of_detectors(rows)
    return _shipped_curves(names)


def has_own_curves(noise: Noise, names: Sequence[str], rows: Sequence[int]) -> bool:
    """Whether the corpus states the detectors' curves, or the model's spectrum could be theirs."""
    if noise.curves:
        return True
    frequency = np.geomspace(_BANDS[:-1], _BANDS[1:], 15, axis=1)
    frequency = frequency[frequency[:, -1] <= noise.sample_rate / 2]
    if not len(frequency):
        return False
    own = noise.spectrum.at(frequency)[list(rows)]
    ratios = np.median(own / _shipped_curves(names).at(frequency), axis=2)
    levels = np.median(ratios, axis=1, keepdims=True)
    is_strain = np.all(np.abs(np.log(levels)) < np.log(_STRAIN_LEVELS))
    seismic, in_band = noise.spectrum.at(np.array([_SEISMIC, _BANDS[0]]))[list(rows)].T
    if is_strain and np.all(seismic > in_band):
        return bool(np.all(ratios > _DEEPEST_REAL_DIP * levels))

    # A few events each get a level of their own too, so that alone is no sign of scaling.
    conditioning = noise.conditioning
    is_levelled = conditioning and conditioning.event_levels and not conditioning.drift_width
    if is_levelled and np.all(np.abs(np.log(ratios / levels)) < np.log(_SAME_SHAPE)):
        return False
    is_unfiltered = np.all(ratios > _DEEPEST_DIP * levels)
    return bool(is_unfiltered and (is_strain or levels.max() < _COMMON_UNIT * levels.min()))


def _shipped_curves(names: Sequence[str]) -> Spectrum:
    """Virgo's stands in for any other detector's."""
    return g2net_spectrum([name if name in G2NET_DETECTORS else "V1" for name in names])
