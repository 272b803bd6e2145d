"""Any binary that LALSimulation can make, by the parameters of PyCBC's injection files."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from gwtopo.common.lalsuite import lal, lalsimulation
from gwtopo.errors import refusing
from gwtopo.simulation.sampled import transform_of
from gwtopo.simulation.waveforms import Polarisations
from gwtopo.spectral.tapers import rise

SPINS = tuple(f"spin{body}{axis}" for body in "12" for axis in "xyz")
_ORBIT = ("long_asc_nodes", "eccentricity", "mean_per_ano")

#: LAL's name for each further parameter, and its type.
_OPTIONS = {
    "lambda1": ("TidalLambda1", float),
    "lambda2": ("TidalLambda2", float),
    "phase_order": ("PNPhaseOrder", int),
    "amplitude_order": ("PNAmplitudeOrder", int),
    "spin_order": ("PNSpinOrder", int),
    "tidal_order": ("PNTidalOrder", int),
}

#: The numbers that a binary may have, besides its masses, its angles and its distance.
OPTIONAL = (*SPINS, *_ORBIT, *_OPTIONS, "f_lower", "f_ref")

#: A model in the frequency domain fades in from this share of ``f_lower``, as it does in PyCBC.
_FADE = 0.85

#: Hertz: models in the time domain must resolve the ringdown, even of neutron stars.
_RATE = 16_384

#: Seconds for each solar mass: no merger and ringdown take longer.
_RINGDOWN = 2e-3


@cache
def approximants() -> dict[str, int]:
    """LAL's number for each of its models."""
    return {
        lalsimulation.SimInspiralGetStringFromApproximant(number): number
        for number in range(lalsimulation.NumApproximants)
        if lalsimulation.SimInspiralImplementedFDApproximants(number)
        or lalsimulation.SimInspiralImplementedTDApproximants(number)
    }


def has_aligned_spins(approximant: str) -> bool:
    """Whether a model takes spins only along the orbit's axis, or takes none."""
    support = lalsimulation.SimInspiralGetSpinSupportFromApproximant(approximants()[approximant])
    return support in (lalsimulation.SIM_INSPIRAL_SPINLESS, lalsimulation.SIM_INSPIRAL_ALIGNEDSPIN)


def chirp_mass(mass1: Any, mass2: Any) -> Any:
    return (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2


def lasts(binary: Any) -> tuple[Any, Any]:
    """The most seconds before its merger, and after it. Of one binary, or of a table of them."""
    mass1, mass2 = binary["mass1"], binary["mass2"]
    seconds = chirp_mass(mass1, mass2) * lal.MTSUN_SI
    inspiral = 5 / 256 * seconds ** (-5 / 3) * (np.pi * _FADE * binary["f_lower"]) ** (-8 / 3)
    ringdown = _RINGDOWN * (mass1 + mass2)
    return 1.2 * inspiral + ringdown, ringdown


def polarisations(binary: Mapping[str, Any], frequency: np.ndarray) -> Polarisations:
    """Their Fourier transforms at 1 Mpc, for a merger at time zero.

    `frequency` rises evenly from 0 Hz. Any of `OPTIONAL` but ``f_lower`` may be absent.
    """
    model = approximants()[binary["approximant"]]
    lowest = binary["f_lower"]
    source = (
        *(binary[name] * lal.MSUN_SI for name in ("mass1", "mass2")),
        *(binary.get(name, 0.0) for name in SPINS),
        1e6 * lal.PC_SI,
        binary["inclination"],
        binary["coa_phase"],
        *(binary.get(name, 0.0) for name in _ORBIT),
    )
    complaint = f"{binary['approximant']} cannot make this binary, and LAL has printed why"
    with refusing(complaint, RuntimeError):
        settings = binary.get("f_ref") or lowest, _options(binary), model
        if lalsimulation.SimInspiralImplementedFDApproximants(model):
            band = frequency[1], _FADE * lowest, frequency[-1]
            waves = lalsimulation.SimInspiralChooseFDWaveform(*source, *band, *settings)
            onset = rise(frequency, _FADE * lowest, lowest)
            plus, cross = (onset * wave.data.data[: len(onset)] for wave in waves)
            return plus, cross
        waves = lalsimulation.SimInspiralChooseTDWaveform(*source, 1 / _RATE, lowest, *settings)
    for wave in waves:
        lalsimulation.SimInspiralREAL8WaveTaper(wave.data, lalsimulation.SIM_INSPIRAL_TAPER_START)
    samples = np.array([wave.data.data for wave in waves])
    return transform_of(samples, float(waves[0].epoch), 1 / _RATE, frequency)


def _options(binary: Mapping[str, Any]) -> Any:
    options = lal.CreateDict()
    for name, (own_name, kind) in _OPTIONS.items():
        if name in binary:
            insert = getattr(lalsimulation, f"SimInspiralWaveformParamsInsert{own_name}")
            insert(options, kind(binary[name]))
    if modes := binary.get("mode_array", "").split():
        chosen = lalsimulation.SimInspiralCreateModeArray()
        for mode in modes:
            lalsimulation.SimInspiralModeArrayActivateMode(chosen, int(mode[0]), int(mode[1:]))
        lalsimulation.SimInspiralWaveformParamsInsertModeArray(options, chosen)
    return options
