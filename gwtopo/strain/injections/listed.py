"""Sources that a user has listed, each with its own time, direction and loudness."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from gwtopo.errors import InputError
from gwtopo.simulation import binaries
from gwtopo.simulation.sampled import Sampled
from gwtopo.simulation.shapes import shape_named
from gwtopo.simulation.waveforms import Polarisations, Sky, hrss_of
from gwtopo.strain.chunks import Span
from gwtopo.strain.conditioning import White
from gwtopo.strain.injections.sets import NOT_IN_BAND, NOT_PHYSICAL
from gwtopo.strain.injections.signals import Reception, Signal, greenwich, live_at

#: Seconds beyond its own in which a chunk knows the noise well, however little context it has.
_KNOWN = 8

#: Keeps these random streams apart from all others.
_STREAM = 5


@dataclass(frozen=True, eq=False)
class Listed:
    """`Sources`, from a table that `checked_sources` has passed."""

    name: str
    stamp: str
    origin: str  #: what messages call the table
    table: pd.DataFrame  #: indexed by the row that each has in the user's
    lasts: np.ndarray  #: (sources, 2): the most seconds before its time, and after it
    waves: Mapping[str, Sampled]  #: the user's own, by what the column ``waveform`` calls them
    files: Sequence[Path]
    seed: int

    @property
    def given(self) -> int:
        return len(self.table)

    def needs_units(self, number: int) -> bool:
        """Whether the loudness of that source is given as an amplitude in strain."""
        return not _is_scaled_by_snr(_filled(self.table.loc[number].to_dict()))

    def try_models(self) -> None:
        """Make one binary of each model, since LAL may lack the files that some need."""
        if "approximant" in self.table:
            firsts = self.table.dropna(subset="mass1").drop_duplicates("approximant")
            for row in firsts.to_dict("records"):
                self._wave(0, _filled(row), np.arange(1025.0))

    def near(self, span: Span) -> Self | None:
        """A signal at the edge of a chunk is put into its neighbour too, for either may find it."""
        time = self.table["time"].to_numpy()
        before, after = self.lasts.T + 1
        is_near = (time - before < span.end) & (time + after >= span.start)
        table = self.table[is_near]
        waves = {name: self.waves[name] for name in set(table.get("waveform", ())) if name}
        near = replace(self, table=table, lasts=self.lasts[is_near], waves=waves)
        return near if is_near.any() else None

    def signals(
        self, whites: Mapping[str, White], span: Span, needed: int
    ) -> Iterator[Signal | str]:
        rows = zip(self.table.index, self.table.to_dict("records"), self.lasts, strict=True)
        for number, row, lasts in rows:
            source = _filled(row)
            time = source["time"]
            judged = min(max(time, span.start - _KNOWN), span.end + _KNOWN)
            if live_at(whites, judged, span.config.sample_rate).sum() < needed:
                continue
            reception = Reception.of(whites, span.config, time, lasts, judged)
            signal = self._signal(number, source, reception)
            if isinstance(signal, Signal) or span.start <= time < span.end:
                yield signal

    def _signal(self, number: int, source: dict[str, Any], reception: Reception) -> Signal | str:
        is_by_snr = _is_scaled_by_snr(source)
        if reception.unphysical and not is_by_snr:
            return NOT_PHYSICAL
        wave, hrss, distance = self._wave(number, source, reception.frequency)
        longitude = source["ra"] - greenwich(source["time"])
        sky = Sky(longitude, source["dec"], source["polarization"])
        if is_by_snr:
            if not reception.hears(wave, hrss):
                return NOT_IN_BAND
            scale = source["snr"] / reception.snr(wave, sky)
        elif "distance" in source and distance:
            scale = distance / source["distance"]
        else:
            scale = source.get("hrss", hrss) / hrss
        truth: dict[str, Any] = {"source": int(number)}
        if distance and not reception.unphysical:
            truth["distance"] = source.get("distance", distance / scale)
        return reception.signal(wave, sky, scale, hrss, truth)

    def _wave(
        self, number: int, source: Mapping[str, Any], frequency: np.ndarray
    ) -> tuple[Polarisations, float, float | None]:
        """Before it is scaled: its polarisations, their hrss, and any distance that they are at."""
        if "waveform" in source:
            own = self.waves[source["waveform"]]
            return own.polarisations(frequency), own.hrss, source.get("waveform_distance")
        if shape := shape_named(source.get("shape", "")):
            rng = np.random.default_rng([_STREAM, self.seed, number])
            angles = source.get("inclination", 0.0), source.get("coa_phase", 0.0)
            return shape.polarisations(frequency, *angles, rng), 1.0, None
        try:
            wave = binaries.polarisations(source, frequency)
        except InputError as error:
            raise InputError(
                f"{self.origin}, the source at GPS {source['time']}: {error}"
            ) from error
        return wave, hrss_of(wave, frequency[1]), 1.0

    def completed(self, truths: pd.DataFrame) -> pd.DataFrame:
        """What the user gave under a name that we measure is kept as ``given_NAME``."""
        given = self.table.loc[truths["source"]].reset_index(drop=True).drop(columns="time")
        if "weight" in given:  # those that are left stand for the rest too
            given["weight"] *= self.given / max(len(given), 1)
        for name in given.columns.intersection(truths.columns):
            own = given.pop(name)
            is_numeric = pd.api.types.is_numeric_dtype(own)
            if not (is_numeric and np.allclose(own, truths[name], rtol=1e-9, atol=0)):
                given[f"given_{name}"] = own
        return truths.join(given)


def _filled(row: Mapping[Hashable, Any]) -> dict[str, Any]:
    """Its cells that are not empty."""
    return {str(name): cell for name, cell in row.items() if cell != "" and pd.notna(cell)}


def _is_scaled_by_snr(source: Mapping[str, Any]) -> bool:
    """An amplitude in strain goes before an SNR, which holds only for some noise."""
    has_distance = "distance" in source and "shape" not in source
    return "snr" in source and "hrss" not in source and not has_distance
