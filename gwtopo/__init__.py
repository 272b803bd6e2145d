"""Find gravitational waves by the topology of spectrogram zeros.

The names in ``__all__`` are public. Everything in the subpackages is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gwtopo.errors import InputError, NoiseWarning

if TYPE_CHECKING:
    from gwtopo.learn.transformer import TopologicalFeatures
    from gwtopo.series.denoising import Denoised, denoise
    from gwtopo.series.detection import detect
    from gwtopo.series.result import Detection
    from gwtopo.spectral.series import find_zeros
    from gwtopo.topology.persistence import PersistenceTree, persistence_tree

__version__ = "0.1.0"
__all__ = [
    "Denoised",
    "Detection",
    "InputError",
    "NoiseWarning",
    "PersistenceTree",
    "TopologicalFeatures",
    "denoise",
    "detect",
    "find_zeros",
    "persistence_tree",
]

# Imported on first use, so that the command line starts without NumPy or Numba.
_HOMES = {
    "PersistenceTree": "gwtopo.topology.persistence",
    "TopologicalFeatures": "gwtopo.learn.transformer",
    "Denoised": "gwtopo.series.denoising",
    "denoise": "gwtopo.series.denoising",
    "Detection": "gwtopo.series.result",
    "detect": "gwtopo.series.detection",
    "find_zeros": "gwtopo.spectral.series",
    "persistence_tree": "gwtopo.topology.persistence",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gwtopo' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
