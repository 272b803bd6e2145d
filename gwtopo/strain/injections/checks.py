"""From a user's table to sources that can be made, or to the reason why one of them cannot."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gwtopo.common import limits
from gwtopo.common.messages import note
from gwtopo.errors import InputError, some, suggest
from gwtopo.io.digest import digest
from gwtopo.io.sources.names import ANGLES, meant_by
from gwtopo.io.sources.tables import TEXT, GivenTable, read_given, samples_of
from gwtopo.io.stored.lifecycle import fingerprint
from gwtopo.simulation import binaries, shapes
from gwtopo.simulation.sampled import Sampled
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.injections.listed import Listed
from gwtopo.strain.sky.direction import Direction

_BINARY_DEFAULTS = {"approximant": "IMRPhenomXPHM", "f_lower": 20.0}

#: The values that each number may have, and the unit that a message reminds of.
_TURN = (-2 * np.pi - 1e-2, 2 * np.pi + 1e-2, "radians; for degrees, add (deg) to the heading")
_RANGES = {
    "time": (0, 2**31 - 2, "GPS seconds"),
    **dict.fromkeys(ANGLES, _TURN),
    "dec": (-np.pi / 2 - 1e-2, np.pi / 2 + 1e-2, _TURN[2]),
    **dict.fromkeys(("mass1", "mass2"), (0.1, 1e4, "solar masses")),
    **dict.fromkeys(("distance", "waveform_distance"), (1e-6, 1e7, "Mpc")),
    "hrss": (1e-30, 1e-12, "strain per root hertz"),
    "snr": (1e-3, limits.SIMULATED_SNR, "over the network"),
    "weight": (0, 1e300, "Mpc^3"),
    **dict.fromkeys(binaries.OPTIONAL, (-1, 1e5, "as in PyCBC")),
    **dict.fromkeys(binaries.SPINS, (-1, 1, "dimensionless")),
    "f_lower": (1, 500, "Hz"),
}

#: Columns that tell of spins in other terms, which would be lost without the Cartesian ones.
_OTHER_SPINS = re.compile(r"a_?[12]|spin_?[12](_a)?|chi_?(eff|p)")

#: PyCBC's parameters that change a waveform in ways that we do not follow.
_UNSUPPORTED = re.compile(
    r"d(chi|alpha|beta)\d+l?|dquad_mon\d|lambda_octu\d|(quad|octu)fmode\d|numrel_data"
    r"|frame_axis|modes_choice|side_bands"
)

#: Columns that repeat what the name of a shape says, with the attribute that each is of it.
_OF_A_SHAPE = {name: name for name in ("frequency", "quality", "bandwidth", "duration")}
_OF_A_SHAPE |= {"f0": "frequency", "q": "quality"}

#: Columns that the table of results has too.
_RESULTS = re.compile(r"score|far|far_exclusive|gated|by_volume|recovered_.*")


def checked_sources(given: GivenTable, name: str, config: SearchConfig) -> Listed:
    """With every angle that is absent drawn at random."""
    seed = config.injections.seed
    table = _Checked(given)
    table.require_spelling()
    table.require_numbers()
    table.require_one_kind_each()
    if table.is_binary.any():
        table.complete_binaries()
    table.complete_angles(seed, config.sky)
    cells = table.frame.get("waveform", ())
    files = sorted({Path(cell) for cell in cells if isinstance(cell, str) and cell})
    waves = table.read_waves()
    lasts = table.lasts(waves)
    if unused := table.unused:
        note(f"{given.origin}: these columns are kept, and play no part: {some(unused, 12)}")
    frame = table.frame.rename(
        columns=lambda own: f"given_{own}" if _RESULTS.fullmatch(own) else own
    )
    rows = pd.util.hash_pandas_object(frame.sort_index(axis=1)).to_numpy().view(np.uint32)
    samples = [(digest(wave.samples), wave.step) for wave in waves.values()]
    stamp = fingerprint(sorted(frame), digest(rows), samples, seed)
    return Listed(name, stamp, str(given.origin), frame, lasts, waves, files, seed)


def read_wave(given: GivenTable) -> Sampled:
    return Sampled.of(*samples_of(given), given.origin)


class _Checked:
    """A table on its way. Each step refuses the first row that fails it."""

    def __init__(self, given: GivenTable) -> None:
        self._given = given
        self.frame = given.frame.dropna(axis=1, how="all").copy()
        self.is_binary = self._has("mass1") | self._has("mass2")

    def _has(self, name: str) -> np.ndarray:
        """A flag for each row."""
        cells = self.frame.get(name, pd.Series(np.nan, self.frame.index))
        if not pd.api.types.is_numeric_dtype(cells):
            return np.array([not isinstance(cell, str) or cell != "" for cell in cells])
        return cells.notna().to_numpy()

    def _refuse(self, is_wrong: Any, fault: str) -> None:
        if np.any(is_wrong):
            raise InputError(f"{self._given.where(int(np.argmax(is_wrong)))}: {fault}")

    @property
    def unused(self) -> list[str]:
        return [name for name in self.frame if name not in (*_RANGES, *TEXT, "chirp_mass")]

    def require_spelling(self) -> None:
        """Or a default would take the place of what the user gave."""
        absent = [name for name in (*_RANGES, *TEXT) if name not in self.frame]
        for name in self.unused:
            is_known = _UNSUPPORTED.fullmatch(name) or _OTHER_SPINS.fullmatch(name)
            if not is_known and (meant := meant_by(name, absent)):
                raise InputError(
                    f"{self._given.origin}: the column {name!r} means nothing. Did you mean "
                    f"{meant!r}? If not, give it a name that is less like that"
                )

    def require_numbers(self) -> None:
        frame = self.frame
        if "time" not in frame:
            raise InputError(
                f"{self._given.origin}: has no column 'time'. Found: {some(list(frame), 12)}"
            )
        self._refuse(~self._has("time"), "has no time")
        for name in frame.columns.intersection(list(_RANGES)):
            low, high, unit = _RANGES[name]
            values = pd.to_numeric(frame[name].where(self._has(name)), errors="coerce")
            if (is_wrong := self._has(name) & ~values.between(low, high)).any():
                cell = frame[name][is_wrong].iloc[0]
                self._refuse(
                    is_wrong, f"{name} is {cell}, and not from {low:.2g} to {high:.2g} ({unit})"
                )
            frame[name] = values.astype(float)
        if "weight" in frame:
            self._refuse(~self._has("weight"), "has no weight, though others have")
        time = np.sort(frame["time"])
        crowd = np.searchsorted(time, time + 100) - np.arange(len(time))
        if crowd.max() > limits.INJECTED_TOGETHER:
            raise InputError(
                f"{self._given.origin}: has {crowd.max():,} sources in the 100 s from GPS "
                f"{time[crowd.argmax()]:.0f}, and may have {limits.INJECTED_TOGETHER:,}"
            )

    def require_one_kind_each(self) -> None:
        is_burst, is_own = self._has("shape"), self._has("waveform")
        kinds = np.sum([self.is_binary, is_burst, is_own], axis=0)
        self._refuse(
            kinds != 1,
            "a source has either mass1 and mass2 (in the detector's frame), or a shape, or a "
            f"waveform. The columns are {some(list(self.frame), 12)}",
        )
        has_distance = self._has("distance")
        is_scaled = self._has("hrss") | self._has("snr")
        self._refuse(is_burst & ~is_scaled, "a burst needs an hrss or an snr")
        self._refuse(self.is_binary & ~has_distance & ~is_scaled, "needs a distance or an snr")
        self._refuse(
            is_own & has_distance & ~self._has("waveform_distance") & ~self._has("hrss"),
            "to move a waveform to a distance, give the one that it is at as waveform_distance",
        )

    def complete_binaries(self) -> None:
        frame, is_binary = self.frame, self.is_binary
        self._refuse(self._has("mass1") != self._has("mass2"), "needs both mass1 and mass2")
        precesses = self._checked_spins()
        for name in filter(_UNSUPPORTED.fullmatch, frame):
            self._refuse(self._has(name) & (frame[name] != 0), f"{name} is not supported")
        for name, default in _BINARY_DEFAULTS.items():
            if (is_absent := is_binary & ~self._has(name)).any():
                note(f"{self._given.origin}: took {name} = {default}")
                frame[name] = frame.get(name, "" if isinstance(default, str) else np.nan)
                frame.loc[is_absent, name] = default
        models = binaries.approximants()
        for model in set(frame["approximant"][is_binary]) - set(models):
            fault = f"LAL has no approximant {model!r}. {suggest(model, models)}"
            self._refuse(frame["approximant"] == model, fault)
        for model in filter(binaries.has_aligned_spins, set(frame["approximant"][precesses])):
            fault = f"{model} takes no spin in the orbit's plane, as IMRPhenomXPHM does"
            self._refuse(precesses & (frame["approximant"] == model), fault)
        if "mode_array" in frame:
            is_list = frame["mode_array"].str.fullmatch(r"([2-8]-?[0-8]\s*)*")
            self._refuse(~is_list, "mode_array must list modes as in '22 2-2 33'")
        frame["chirp_mass"] = binaries.chirp_mass(frame["mass1"], frame["mass2"])

    def _checked_spins(self) -> np.ndarray:
        """Whether each has a spin in the plane of its orbit."""
        spins = self.frame.reindex(columns=binaries.SPINS).fillna(0).to_numpy().reshape(-1, 2, 3)
        self._refuse((np.linalg.norm(spins, axis=2) > 1).any(axis=1), "a spin is larger than 1")
        for name in filter(_OTHER_SPINS.fullmatch, self.frame):
            is_lost = self._has(name) & (self.frame[name] != 0) & ~spins.any(axis=(1, 2))
            self._refuse(is_lost, f"has {name}, but spins must be given as spin1x to spin2z")
        precesses = self.is_binary & spins[..., :2].any(axis=(1, 2))
        if "theta_jn" in self.frame and "inclination" not in self.frame:
            self._refuse(precesses, "a precessing binary needs its inclination, and not theta_jn")
            self.frame["inclination"] = self.frame.pop("theta_jn")
        return precesses

    def complete_angles(self, seed: int, aim: Direction | None) -> None:
        """A column that is absent is drawn. One with an empty cell is refused where it matters."""
        frame = self.frame
        if ("ra" in frame) != ("dec" in frame):
            raise InputError(f"{self._given.origin}: needs both ra and dec, or neither")
        rng = np.random.default_rng(seed)
        shares = rng.random((len(frame), len(ANGLES)))
        drawn = dict(zip(ANGLES, 2 * np.pi * shares.T, strict=True))
        drawn["dec"] = np.arcsin(drawn["dec"] / np.pi - 1)
        drawn["inclination"] = np.arccos(drawn["inclination"] / np.pi - 1)
        if aim and "ra" not in frame:
            drawn["ra"], drawn["dec"] = np.transpose([aim.draw(rng) for _ in frame.index])
        is_tone = frame.get("shape", pd.Series("", frame.index)).str.upper().str.startswith("SG")
        turns = self.is_binary | is_tone.to_numpy()
        absent = []
        for name in ANGLES:
            matters = turns if name in ("inclination", "coa_phase") else np.ones(len(frame), bool)
            if name in frame:
                self._refuse(matters & ~self._has(name), f"has no {name}, though others have")
            elif matters.any():
                frame[name] = np.where(matters, drawn[name], np.nan)
                absent.append(name)
        if absent:
            note(f"{self._given.origin}: drew {', '.join(absent)} at random")

    def read_waves(self) -> dict[str, Sampled]:
        """Each of the user's own waveforms. A table in a cell gives way to a name for it."""
        waves: dict[str, Sampled] = {}
        names: dict[object, str] = {}
        column = []
        for row, cell in enumerate(self.frame.get("waveform", ())):
            is_path = isinstance(cell, str)
            key = cell if is_path else id(cell)
            if key != "" and key not in names:
                name = Path(cell).name if is_path else "waveform"
                names[key] = f"{name} {len(waves) + 1}" if name in waves else name
                origin = f"the waveform in row {row} of {self._given.origin}"
                waves[names[key]] = read_wave(read_given(Path(cell) if is_path else cell, origin))
            column.append(names.get(key, ""))
        if column:
            self.frame["waveform"] = column
        return waves

    def _require_agreement(self, name: str, shape: shapes.Shape) -> None:
        """A shape's name decides, so no column may say otherwise."""
        for column in self.frame.columns.intersection(list(_OF_A_SHAPE)):
            if own := getattr(shape, _OF_A_SHAPE[column], None):
                differs = (
                    pd.to_numeric(self.frame[column], errors="coerce") / own - 1
                ).abs() > 0.02
                fault = f"{name} has a {column} of {own:g}; to change that, change the shape's name"
                self._refuse(differs & (self.frame["shape"] == name), fault)

    def lasts(self, waves: dict[str, Sampled]) -> np.ndarray:
        """For `Listed.lasts`."""
        frame = self.frame
        lasts = np.zeros((len(frame), 2))
        if self.is_binary.any():
            lasts[self.is_binary] = np.transpose(binaries.lasts(frame[self.is_binary]))
        for name, wave in waves.items():
            lasts[frame["waveform"] == name] = wave.lasts
        for name in filter(None, dict.fromkeys(frame.get("shape", ()))):
            if shape := shapes.shape_named(name):
                lasts[frame["shape"] == name] = shapes.reach_of(shape)
                self._require_agreement(name, shape)
            else:
                fault = f"{name!r} is no shape. They have names such as {shapes.EXAMPLES}"
                self._refuse(frame["shape"] == name, fault)
        self._refuse(
            self.is_binary & (lasts[:, 0] > limits.INJECTED_SECONDS),
            f"this binary would last more than {limits.INJECTED_SECONDS:,} s; raise its f_lower",
        )
        return lasts
