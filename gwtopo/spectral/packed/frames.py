"""From the short series of a band to its STFT, for eight series or eight parts of one at once."""

import numpy as np

from gwtopo.common.compiled import kernel, unsigned64, vectorised
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.lanes import LANES, PACKED, complex_zeros, load, scatter, store, times_i
from gwtopo.spectral.grid import Frames, Grid


def samples_needed(grid: Grid) -> int:
    """How much of the series the frames cover. The last of them may wrap around its end."""
    return (grid.shape[0] - 1) * grid.hop + len(grid.matrix)


@kernel
def transform_frames(series: np.ndarray, frames: Frames, values: np.ndarray, plane: int) -> None:
    """From ``(packs, samples)``, to one `plane` of ``(events, planes, times, frequencies)``."""
    hop, turns, cosines, sines = frames
    sums = unset_array(len(turns), PACKED)
    differences = unset_array(len(turns), PACKED)
    _, planes, times, frequencies = values.shape
    stride = planes * times * frequencies  # from one event to the next
    pairs = len(cosines)
    for number in range(len(series)):
        for i in range(times):
            _fold_frame(series[number, i * hop :], turns, sums, differences)
            row = values[LANES * number, plane, i]
            # Two pairs at once keep the vector unit's pipeline full. The last two may overlap those
            # before. A grid is never narrower than four.
            for first in range(0, pairs, 2):
                j = min(first, pairs - 2)
                even = odd = next_even = next_odd = complex_zeros()
                for k in range(len(turns)):
                    total, difference = load(sums, k), load(differences, k)
                    even += total * cosines[unsigned64(j), k]
                    odd += difference * sines[unsigned64(j), k]
                    next_even += total * cosines[unsigned64(j + 1), k]
                    next_odd += difference * sines[unsigned64(j + 1), k]
                above, below = frequencies - pairs + j, pairs - 1 - j
                scatter(row, above, stride, even - times_i(odd))
                scatter(row, above + 1, stride, next_even - times_i(next_odd))
                scatter(row, below, stride, even + times_i(odd))
                scatter(row, below - 1, stride, next_even + times_i(next_odd))


@vectorised
def _fold_frame(
    frame: np.ndarray, turns: np.ndarray, sums: np.ndarray, differences: np.ndarray
) -> None:
    """Of the samples that mirror about the centre, each windowed and turned."""
    centre = len(turns) - 1
    for k in range(len(turns)):
        early = load(frame, centre - k) * turns[k].conjugate()
        late = load(frame, centre + k) * turns[k]
        store(sums, k, late + early)
        store(differences, k, late - early)
