"""What the columns of a table of sources may be called, and the units that they may be in."""

import difflib
import math
from collections import Counter
from collections.abc import Collection, Sequence

from gwtopo.errors import InputError, some
from gwtopo.io.tables.headings import SECONDS, fold, name_of, unit_in_brackets

#: Our name, which is PyCBC's where it has one, and then the others by order of preference.
_NAMES = {
    "time": ("tc", "geocent_time", "gps_time", "gps", "gpstime", "time_gps", "time", "t"),
    "mass1": ("mass1", "mass_1", "m1"),
    "mass2": ("mass2", "mass_2", "m2"),
    "distance": ("distance", "luminosity_distance", "dist", "d_l"),
    "ra": ("ra", "right_ascension"),
    "dec": ("dec", "declination"),
    "polarization": ("polarization", "polarisation", "psi", "pol"),
    "inclination": ("inclination", "iota", "incl", "inc"),
    "coa_phase": ("coa_phase", "phase"),
    **{
        f"spin{body}{axis}": (f"spin{body}{axis}", f"spin_{body}{axis}", f"s{body}{axis}")
        for body in "12"
        for axis in "xy"
    },
    **{f"spin{b}z": (f"spin{b}z", f"spin_{b}z", f"s{b}z", f"chi_{b}", f"chi{b}") for b in "12"},
    **{f"lambda{body}": (f"lambda{body}", f"lambda_{body}") for body in "12"},
    "f_lower": ("f_lower", "f_low", "f_min", "minimum_frequency"),
    "f_ref": ("f_ref", "reference_frequency"),
    "approximant": ("approximant", "waveform_approximant"),
    "chirp_mass": ("chirp_mass", "mchirp"),
    "snr": ("snr", "network_snr", "optimal_snr"),
    "hrss": ("hrss", "h_rss"),
    "hplus": ("hplus", "h_plus", "hp", "h+", "plus"),
    "hcross": ("hcross", "h_cross", "hc", "hx", "h\N{MULTIPLICATION SIGN}", "cross"),
}

#: LIGO_LW's table sim_inspiral, which is known by the first of these.
_SIM_INSPIRAL = {
    "geocent_end_time": "tc",
    "geocent_end_time_ns": "tc_ns",
    "longitude": "ra",
    "latitude": "dec",
    "waveform": "approximant",
}

ANGLES = ("ra", "dec", "polarization", "inclination", "coa_phase")

#: A line with one of these is the header.
IN_THE_HEADER = ("mass1", "mass_1", "m1", "shape", "waveform", *_NAMES["hplus"], *_NAMES["time"])

_RADIANS = dict.fromkeys(("rad", "radian", "radians"), 1.0)
_RADIANS |= dict.fromkeys(("deg", "degree", "degrees", "\N{DEGREE SIGN}"), math.pi / 180)
_MEGAPARSECS = {"pc": 1e-6, "kpc": 1e-3, "mpc": 1.0, "gpc": 1e3}

#: For the columns that may be in several units: how many of ours each one is.
_UNITS = {
    **dict.fromkeys(ANGLES, _RADIANS),
    **dict.fromkeys(("distance", "waveform_distance", "chirp_distance"), _MEGAPARSECS),
    "time": SECONDS,
}
_SUFFIXES = {*_RADIANS, *_MEGAPARSECS, "s", "ms", "msun", "hz"}


def _name_and_unit(heading: str) -> tuple[str, str]:
    """Of ``RA (deg)`` or ``ra_deg``."""
    name = name_of(heading).replace("-", "_")
    stem, _, suffix = name.rpartition("_")
    if suffix in _SUFFIXES and (stem in _UNITS or any(stem in own for own in _NAMES.values())):
        return stem, suffix
    return name, fold(unit_in_brackets(heading))


def our_names(headings: Sequence[str], origin: object) -> list[str]:
    """For each heading. A column that means nothing to us keeps its name, in lower case."""
    names = [_name_and_unit(heading)[0] for heading in headings]
    if "geocent_end_time" in names:
        names = [_SIM_INSPIRAL.get(name, name) for name in names]
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"{origin}: more than one column is named {some(repeated)}")
    for ours, others in _NAMES.items():
        if taken := next((name for name in others if name in names), None):
            renamed = {ours: f"given_{ours}"} | {taken: ours, f"{taken}_ns": f"{ours}_ns"}
            names = [renamed.get(name, name) for name in names]
    return names


def meant_by(name: str, absent: Collection[str]) -> str | None:
    """Which of our `absent` columns an unknown `name` seems to misspell, if any.

    That is by a letter or two. ``optimal_snr_h1`` and ``maximum_frequency`` are other quantities.
    """
    spellings = [other for ours in absent for other in _NAMES.get(ours, [ours])]
    alike = [own for own in spellings if own[:2] == name[:2] and abs(len(own) - len(name)) <= 2]
    return next(iter(difflib.get_close_matches(name, alike, cutoff=0.85)), None)


def factor_of(heading: str, name: str, origin: object) -> float:
    """What turns the column of that `heading` into radians, megaparsecs or seconds."""
    unit = _name_and_unit(heading)[1]
    if name not in _UNITS or unit in ("", "gps"):
        return 1.0
    if unit not in _UNITS[name]:
        raise InputError(
            f"{origin}: the unit of {heading!r} is not one of {some(list(_UNITS[name]), 7)}"
        )
    return _UNITS[name][unit]
