"""Points that fill a cube more evenly than random ones, and are always the same."""

import numpy as np

_BASES = (2, 3, 5, 7, 11, 13)


def even_points(count: int, dimensions: int) -> np.ndarray:
    """``(count, dimensions)`` of Halton's sequence. Any run of consecutive points is even too.

    A coordinate is the point's number in a prime base, with its digits mirrored about the point.
    SciPy has this too, in a module that takes as long to import as a hundred events to analyse.
    """
    columns = []
    for base in _BASES[:dimensions]:
        column = np.zeros(1)
        while len(column) <= count:  # one more digit
            column = (column + np.arange(base)[:, None] / (base * len(column))).ravel()
        columns.append(column[1 : count + 1])
    return np.column_stack(columns)
