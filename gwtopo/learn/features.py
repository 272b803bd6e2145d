"""Which columns of a run are features, and the matrix of them."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gwtopo.errors import InputError, RunError
from gwtopo.events.analysis import Analysis
from gwtopo.events.results import Results
from gwtopo.events.settings.config import Config


def feature_names(results: Results, with_bayes: bool = False) -> list[str]:
    """The default features of a finished run, and if asked, the Bayes factor with its estimates."""
    results.require_finished()
    if with_bayes:
        require_bayes(results.config, results.name)
    stored = set(results.column_names())
    declared = Analysis(results.config, results.noise).features(with_bayes)
    return [name for name in declared if name in stored]


def require_bayes(config: Config, name: str, otherwise: str = "") -> None:
    """Refuse the run or the settings `name`, if they give no Bayes factor."""
    if not config.has_bayes:
        raise InputError(
            f"{name}: has no log_bayes. A new run of the preset 'g2net' has it, for events in two "
            f"or more detectors{otherwise}"
        )


@dataclass(frozen=True)
class Features:
    ids: list[str]
    labels: np.ndarray  #: int8, with -1 for none
    names: list[str]
    matrix: np.ndarray  #: (events, features), float32 and finite


def read_features(results: Results, names: list[str]) -> Features:
    matrix = np.empty((results.analysed, len(names)), np.float32)
    keys = []
    row = 0
    for part in results.parts(["id", "label", *names]):
        matrix[row : row + len(part)] = np.array([part[name].to_numpy() for name in names]).T
        keys.append(part.select(["id", "label"]).take(np.arange(len(part))))
        row += len(part)
    if not np.isfinite(matrix).all():
        name = names[np.argmin(np.isfinite(matrix).all(axis=0))]
        raise RunError(f"{results.name}: the column {name} is not finite")
    known = pa.concat_tables(keys)
    return Features(known["id"].to_pylist(), known["label"].fill_null(-1).to_numpy(), names, matrix)
