"""How the amplitudes of a set of injections were drawn, as far as its table shows.

A source's *response* is its SNR for a unit of amplitude. It follows from its masses or shape, its
direction and its orientation. An hrss at 50 % or a sensitive volume is an average over those, so
the sources at each amplitude must be a fair sample of them. They are not if they were drawn by SNR,
or if the faint ones were left out. Then amplitude and response are correlated.
"""

import numpy as np
import pandas as pd

from gwtopo.errors import InputError

#: For each measure of amplitude, the power of it to which the SNR is proportional.
POWERS = {"hrss": 1, "distance": -1, "chirp_distance": -1}

#: Standard deviations of a rank correlation, which chance passes in one set of 370.
SIGNIFICANT = 3.0

#: The mean of directions that fill a fifth of the sky has this length.
_ALIGNED = 0.8

#: Rayleigh's statistic of directions from all the sky passes this in one set of 10,000.
_RAYLEIGH = 21.1

#: Solar masses: the chirp mass of two neutron stars of 1.4, by which a chirp distance is defined.
_REFERENCE_MASS = 1.4 / 2**0.2


def with_chirp_distance(injections: pd.DataFrame) -> pd.DataFrame:
    """That at which the inspiral of two neutron stars would have the same amplitude."""
    if "chirp_distance" in injections or not {"distance", "chirp_mass"} <= set(injections):
        return injections
    scale = (injections["chirp_mass"] / _REFERENCE_MASS) ** (5 / 6)
    return injections.assign(chirp_distance=injections["distance"] / scale)


def is_by_volume(injections: pd.DataFrame) -> bool:
    """Whether they were drawn as sources that fill space would be heard: mostly from overhead."""
    return "by_volume" in injections and bool(injections["by_volume"].any())


def is_of_one_direction(injections: pd.DataFrame) -> bool:
    """Whether they lie in one part of the sky, as for a gamma-ray burst."""
    if not {"ra", "dec"} <= set(injections):
        return False
    ra, dec = injections["ra"], injections["dec"]
    mean = np.hypot(abs(np.mean(np.cos(dec) * np.exp(1j * ra.to_numpy()))), np.sin(dec).mean())
    return bool(mean > _ALIGNED or 3 * len(ra) * mean**2 > _RAYLEIGH)


def require_every_direction(injections: pd.DataFrame, against: str) -> None:
    if against in POWERS and is_by_volume(injections):
        raise InputError(
            f"these sources were drawn as they would be heard, mostly from overhead, so the share "
            f"found at each {against} would flatter the search. Give --injections a table of "
            "sources, or --population a standard shape such as SG153Q9"
        )


def fairly_drawn(injections: pd.DataFrame, amplitude: str | None) -> str | None:
    """The `amplitude`, if it was drawn without regard to the response; or the chirp distance."""
    if amplitude is None or is_by_volume(injections):
        return None
    table = with_chirp_distance(injections).dropna(subset=amplitude)
    laws = [amplitude]
    if amplitude == "distance" and "chirp_distance" in table:
        laws += ["chirp_distance"] * bool(table["chirp_distance"].notna().all())
    dependences = {law: dependence(table, law, law) for law in laws}
    law = min(laws, key=dependences.__getitem__)
    return law if dependences[law] <= SIGNIFICANT else None


def responses(injections: pd.DataFrame, amplitude: str) -> pd.Series:
    return injections["snr"] / injections[amplitude] ** POWERS[amplitude]


def dependence(injections: pd.DataFrame, column: str, amplitude: str) -> float:
    """How many standard deviations from zero a `column`'s rank correlation with the response is."""
    if column == amplitude and "by_volume" in injections and not is_by_volume(injections):
        return 0.0  # drawn here, without regard to direction; the range follows the noise's drift
    ranks = [_ranks(injections[column]), _ranks(responses(injections, amplitude))]
    if any(rank.nunique() < 2 for rank in ranks):
        return 0.0
    return float(abs(np.corrcoef(*ranks)[0, 1]) * np.sqrt(len(injections) - 1))


def _ranks(values: pd.Series) -> pd.Series:
    """Values that differ only by rounding are tied."""
    with np.errstate(divide="ignore"):
        return np.log(values).round(5).rank()
