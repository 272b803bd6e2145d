"""The rows of a chunk's part: each seed, with its score in the slides where that may matter."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import scipy.fft

from gwtopo.spectral.peaks import MERGER, RATE, TAPS
from gwtopo.statistics.templates.bank import chirp_masses
from gwtopo.strain.methods.binaries import shapes
from gwtopo.strain.methods.binaries.coincidences import LEAST_SCORE, in_slides, weigh
from gwtopo.strain.methods.binaries.config import BinariesConfig
from gwtopo.strain.methods.binaries.correlation import FREQUENCY, Peaks, templates_of
from gwtopo.strain.methods.binaries.sides import Side, side_of
from gwtopo.strain.slides import Circle

#: A signal lasts from the first of these shares of its energy to the second, and so does its band.
_EXTENT = (0.02, 0.98)

#: Seconds of a stored waveform, before and after that.
_MARGIN = 0.3

#: What a seed has if it is a candidate at zero lag. Those with a value for each detector follow
#: the order of the circle's clock.
MEASURES = (
    *("time", "tstart", "tend", "frequency", "fstart", "fend", "snr"),
    *("chirp_mass", "mass_1", "mass_2", "chi_eff"),
)
EACH_DETECTOR = ("time", "snr", "chi_squared")

_PEAKS = {"template": pa.int16(), "cell": pa.int32(), "power": pa.float32()}

SCHEMA = pa.schema(
    [
        ("detector", pa.string()),
        ("cell", pa.int64()),
        *((name, pa.float64()) for name in ("time", "promise")),
        # A detector's first row has its `Peaks`, which spare the second pass its correlations.
        *((f"peak_{name}", pa.list_(kind)) for name, kind in _PEAKS.items()),
        ("slides", pa.list_(pa.int32())),
        *((name, pa.list_(pa.float32())) for name in ("scores", "rivals")),
        *((f"signal_{name}", pa.float64()) for name in (*MEASURES, "start")),
        *((f"each_{name}", pa.list_(pa.float64())) for name in EACH_DETECTOR),
        *((name, pa.list_(pa.list_(pa.float32()))) for name in ("waveforms", "whitened")),
    ]
)


def find_binaries(
    circle: Circle, config: BinariesConfig, report: Callable[[float], None]
) -> pa.Table:
    """A table of `SCHEMA`. `report` is told what share of the work is done."""
    sides = []
    for number in range(len(circle.detectors)):
        sides.append(side_of(circle, number, config))
        report(len(sides) / len(circle.detectors))
    rows = [row for lead in range(len(sides)) for row in _rows(circle, config, sides, lead)]
    return pa.Table.from_pylist(rows, SCHEMA)


def stored_side(table: pa.Table, circle: Circle, number: int, config: BinariesConfig) -> Side:
    """That of one of the circle's detectors again, from its own rows of a part."""
    stored = (table[f"peak_{name}"][0].values.to_numpy() for name in Peaks._fields)
    peaks = Peaks(*stored) if len(table) else None
    return side_of(circle, number, config, peaks, table["cell"].to_numpy())


def _rows(
    circle: Circle, config: BinariesConfig, sides: Sequence[Side], lead: int
) -> list[dict[str, Any]]:
    """Those of one detector."""
    seeds = sides[lead].seeds
    used = np.array(circle.slides.used)
    seed, slide = in_slides(np.arange(len(seeds.cell)), used)
    found = weigh(sides, lead, seed, slide, LEAST_SCORE)
    rows = []
    for number, promise in enumerate(seeds.promise):
        zero_lag = number * len(used)
        own = slice(zero_lag, zero_lag + len(used))
        is_kept = found.score[own] >= LEAST_SCORE
        row = {
            "detector": sides[lead].name,
            "cell": seeds.cell[number],
            "time": circle.clock.start + seeds.mergers[number, 0] / RATE,
            "promise": promise,
            "slides": used[is_kept].astype(np.int32),
            "scores": found.score[own][is_kept].astype(np.float32),
            "rivals": found.rival[own][is_kept].astype(np.float32),
        }
        if is_kept[0]:
            likeliest = found.template[zero_lag], found.arrival[zero_lag]
            row |= _signal(circle, config, sides, lead, *likeliest)
        rows.append(row)
    if rows:
        rows[0] |= {f"peak_{name}": values for name, values in sides[lead].peaks._asdict().items()}
    return rows


def _signal(
    circle: Circle,
    config: BinariesConfig,
    sides: Sequence[Side],
    lead: int,
    template: int,
    arrivals: np.ndarray,
) -> dict[str, Any]:
    """The likeliest `template`, fitted to each live detector near its sample of `arrivals`."""
    is_live = np.isfinite(arrivals)
    mergers = np.rint(np.where(is_live, arrivals, arrivals[lead])).astype(int)
    fitted = shapes.fit(
        np.concatenate([side.strain.around(mergers[[d]]) for d, side in enumerate(sides)]),
        np.array([side.strain.filters.taps[template] for side in sides]),
    )
    each = {
        "time": circle.clock.start + (mergers + fitted.lag) / RATE,
        "snr": np.sqrt(fitted.power),
        "chi_squared": fitted.chi_squared / shapes.FREEDOM,
    }
    each = {name: np.where(is_live, values, np.nan) for name, values in each.items()}

    rate = config.sample_rate
    length = TAPS * rate // RATE
    first = (mergers[lead] - MERGER) * rate // RATE  # the sample at which all waveforms start
    late = (mergers - MERGER) / RATE - first / rate
    delays = np.exp(-2j * np.pi * FREQUENCY * late[:, None])
    transforms = fitted.waveform * delays * is_live[:, None] / np.sqrt(2)
    waveforms = scipy.fft.irfft(transforms, length, norm="ortho").astype(np.float32)
    span = _extent(np.sum(waveforms**2, axis=0))
    spectrum = np.sum(np.abs(transforms) ** 2, axis=0)
    kept = np.arange(span[0] - round(_MARGIN * rate), span[1] + round(_MARGIN * rate))
    strain = (circle.ungated or circle).samples

    binary = templates_of(config.bank).bank.binaries[template]
    masses, spins = binary[:2], binary[2:]
    measures = {
        "time": each["time"][lead],
        "start": circle.clock.start + (first + kept[0]) / rate,
        **dict(zip(("tstart", "tend"), circle.clock.start + (first + span) / rate, strict=True)),
        **dict(zip(("fstart", "fend"), FREQUENCY[_extent(spectrum)], strict=True)),
        "frequency": np.average(FREQUENCY, weights=spectrum),
        "snr": np.sqrt(fitted.power[is_live].sum()),
        "chirp_mass": chirp_masses(binary[None])[0],
        "mass_1": masses[0],
        "mass_2": masses[1],
        "chi_eff": np.average(spins, weights=masses),
    }
    return {
        **{f"signal_{name}": float(value) for name, value in measures.items()},
        **{f"each_{name}": values for name, values in each.items()},
        "waveforms": list(waveforms.take(kept, axis=1, mode="clip")),
        "whitened": list(strain.take(first + kept, axis=1, mode="wrap")),
    }


def _extent(energy: np.ndarray) -> np.ndarray:
    """The two places at which its sum passes the shares `_EXTENT`."""
    return np.searchsorted(np.cumsum(energy), np.array(_EXTENT) * energy.sum())
