"""The one shape in which anything fades in or out."""

import numpy as np
from numpy.typing import ArrayLike


def rise(x: ArrayLike, start: float, end: float) -> np.ndarray:
    """Zero up to `start`, one from `end` on, and a squared sine between them."""
    return np.sin(np.interp(np.asarray(x), (start, end), (0, np.pi / 2))) ** 2
