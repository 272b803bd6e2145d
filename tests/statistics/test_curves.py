"""Whose noise curves shape the templates."""

from dataclasses import replace

import numpy as np
import pytest

from gwtopo.events.noise.model import NoiseModel
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.spectral.conditioning import bare_conditioning
from gwtopo.spectral.spectrum import Spectrum
from gwtopo.statistics.network.curves import detector_curves

NAMES = ["H1", "L1"]
FREQUENCY = np.arange(1, 1024.0)
G2NET = g2net_spectrum(NAMES).at(FREQUENCY)
EARLIER = 3 * G2NET * (1 + 1.5 / (1 + (FREQUENCY / 30) ** 4))
WALL = 1e-20 / (1 + (FREQUENCY / 8) ** 16)
DIP = 1 - 0.55 * (np.abs(FREQUENCY - 90) < 30)
LOW_PASS = 1 / (1 + (FREQUENCY / 250) ** 8)


@pytest.mark.parametrize(
    ("asd", "is_own"),
    [
        (EARLIER, True),
        (1e21 * (EARLIER + WALL), True),
        (DIP * G2NET + WALL, True),
        (DIP * G2NET, False),
        (LOW_PASS * (EARLIER + WALL), False),
        (G2NET * [[1], [1.5]], False),
        (1e21 * EARLIER * [[1], [3]], False),
        (np.ones_like(G2NET), False),
    ],
)
def test_a_few_events_take_their_own_curves_unless_they_were_processed(asd, is_own):
    spectrum = Spectrum(FREQUENCY, asd)
    bare = bare_conditioning(np.ones((2, 2049)), "odd", spectrum, 2048, 4096)
    conditioning = replace(bare, event_levels=True)  # as for any few events
    noise = NoiseModel(spectrum, 2048, 4096, (15, 20), conditioning=conditioning)
    curves = detector_curves(noise, NAMES, [0, 1]).at(FREQUENCY)
    np.testing.assert_allclose(curves, asd if is_own else G2NET)
