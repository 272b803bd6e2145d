"""Find gravitational waves by the topology of spectrogram zeros.

`run` analyses a corpus of events, `search` continuous strain, and `detect` and `denoise` a single
series. The names in ``__all__`` are public. Everything in the subpackages is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gwtopo.errors import InputError, InputWarning, NoiseWarning, RunError

if TYPE_CHECKING:
    from gwtopo.api.corpora import PackedCorpus, open_run, pack, run
    from gwtopo.api.evaluation import Evaluation
    from gwtopo.api.jobs import Submission, doctor, submit
    from gwtopo.api.models import Model, load_model, train
    from gwtopo.api.recordings import denoise_file, detect_file, inspect, read_recording
    from gwtopo.api.runs import Run
    from gwtopo.api.searches import open_search, search
    from gwtopo.api.simulation import SimulatedCorpus, simulate
    from gwtopo.api.status import RunStatus, status
    from gwtopo.api.triggers import Search
    from gwtopo.learn.transformer import TopologicalFeatures
    from gwtopo.series.denoising import Denoised, denoise
    from gwtopo.series.detection import Detection, detect
    from gwtopo.spectral.series import find_zeros
    from gwtopo.topology.persistence import PersistenceTree, persistence_tree

__version__ = "0.3.0"
__all__ = [
    "Denoised",
    "Detection",
    "Evaluation",
    "InputError",
    "InputWarning",
    "Model",
    "NoiseWarning",
    "PackedCorpus",
    "PersistenceTree",
    "Run",
    "RunError",
    "RunStatus",
    "Search",
    "SimulatedCorpus",
    "Submission",
    "TopologicalFeatures",
    "denoise",
    "denoise_file",
    "detect",
    "detect_file",
    "doctor",
    "find_zeros",
    "inspect",
    "load_model",
    "open_run",
    "open_search",
    "pack",
    "persistence_tree",
    "read_recording",
    "run",
    "search",
    "simulate",
    "status",
    "submit",
    "train",
]

# Each is imported on first use, so that ``import gwtopo`` needs neither NumPy nor Numba.
_NAMES_BY_MODULE = {
    "api.corpora": ("PackedCorpus", "open_run", "pack", "run"),
    "api.evaluation": ("Evaluation",),
    "api.jobs": ("Submission", "doctor", "submit"),
    "api.models": ("Model", "load_model", "train"),
    "api.recordings": ("denoise_file", "detect_file", "inspect", "read_recording"),
    "api.runs": ("Run",),
    "api.searches": ("open_search", "search"),
    "api.triggers": ("Search",),
    "api.simulation": ("SimulatedCorpus", "simulate"),
    "api.status": ("RunStatus", "status"),
    "learn.transformer": ("TopologicalFeatures",),
    "series.denoising": ("Denoised", "denoise"),
    "series.detection": ("Detection", "detect"),
    "spectral.series": ("find_zeros",),
    "topology.persistence": ("PersistenceTree", "persistence_tree"),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            globals()[name] = getattr(import_module(f"gwtopo.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'gwtopo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
