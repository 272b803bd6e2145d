"""Seeds: the volumes that are loud enough to be looked for in other detectors."""

from dataclasses import dataclass

import numpy as np

from gwtopo.statistics.transients.planes import Plane, Volume

#: The noise that a waveform takes in: so much energy for each unit of area, and so much more.
_NOISE_PER_AREA = 1.0
_NOISE_AT_THE_EDGE = 2.0
_LEAST_SIGNAL_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Seed:
    """Times are in seconds from the start of the series, and frequencies in hertz."""

    detector: int
    plane: Plane
    volume: Volume
    frequency: float  #: its centre, weighted by power
    band: tuple[float, float]
    view_time: float  #: its centre in the view, where a de-chirped binary shows at its merger
    view_span: tuple[float, float]
    time: float  #: its centre in the strain itself
    span: tuple[float, float]
    overlap: complex  #: of its own detector's series with its waveform
    norm: float  #: of its waveform

    @classmethod
    def of(cls, detector: int, plane: Plane, volume: Volume) -> "Seed":
        rows, columns = volume.cells.T
        weights = np.abs(plane.values[rows, columns]).astype(np.float64) ** 2
        weights /= weights.sum()
        frequencies = plane.tables.frequencies[columns]
        view_times = plane.tables.times[rows]
        times = view_times - plane.tables.lags[columns]
        waveform = plane.waveform(volume.cells)
        return cls(
            detector=detector,
            plane=plane,
            volume=volume,
            frequency=weights @ frequencies,
            band=(frequencies.min(), frequencies.max()),
            view_time=weights @ view_times,
            view_span=(view_times.min(), view_times.max()),
            time=weights @ times,
            span=(times.min(), times.max()),
            overlap=waveform.overlap(plane.series),
            norm=waveform.norm,
        )

    @property
    def energy(self) -> float:
        """Of its own detector, along its waveform."""
        return abs(self.overlap) ** 2

    @property
    def signal_share(self) -> float:
        """The share of `energy` that is not noise."""
        noise = _NOISE_PER_AREA * self.volume.area + _NOISE_AT_THE_EDGE
        return max(1 - noise / max(self.energy, noise), _LEAST_SIGNAL_SHARE)

    @property
    def clear_energy(self) -> float:
        """What is left of `energy` after the most that noise is likely to put in its area."""
        return self.energy - 2 * _NOISE_PER_AREA * self.volume.area
