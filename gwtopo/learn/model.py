"""A boosted ensemble of trees as plain JSON. Loading one runs no code."""

import json
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import expit

from gwtopo.common.files import write_text
from gwtopo.errors import InputError, some
from gwtopo.events.analysis import Analysis
from gwtopo.io.settings import Positive, SettingsModel, differences, validate, within
from gwtopo.io.stored import migrations
from gwtopo.io.text import read_text
from gwtopo.statistics.columns import LOG_BAYES, best_evidence

_MAX_BYTES = 2**30

#: Beyond this, ``log_bayes`` counts only by its logarithm, so that one glitch cannot sway a fit.
_LINEAR_RANGE = 10.0

#: What an event's key is the digest of. Its features serve only if its run kept no digests.
KnownBy = Literal["samples", "features"]


def tempered(log_bayes: np.ndarray) -> np.ndarray:
    """Nearly `log_bayes` itself where it is small. The order is kept."""
    return _LINEAR_RANGE * np.arcsinh(log_bayes.astype(np.float64) / _LINEAR_RANGE)


class DecisionTree(SettingsModel):
    """Node ``i`` sends a row left if ``row[feature[i]] <= threshold[i]``. A leaf has no feature."""

    feature: list[int]  #: -1 for a leaf
    threshold: list[float]
    left: list[int]
    right: list[int]
    value: list[float]

    @model_validator(mode="after")
    def _check(self) -> Self:
        size = len(self.feature)
        if not size or any(len(values) != size for _, values in self):
            raise ValueError("a tree's lists must have one length")
        for i, feature in enumerate(self.feature):  # children come later, so every walk ends
            if feature >= 0 and not (i < self.left[i] < size and i < self.right[i] < size):
                raise ValueError("a tree's nodes are not in order")
        return self

    def scaled(self, factor: float) -> Self:
        return self.model_copy(update={"value": [factor * value for value in self.value]})

    def predict(self, matrix: np.ndarray) -> np.ndarray:
        values = np.empty(len(matrix))
        pending = [(0, np.arange(len(matrix)))]
        while pending:
            node, rows = pending.pop()
            if self.feature[node] < 0:
                values[rows] = self.value[node]
            elif len(rows):
                left = matrix[rows, self.feature[node]] <= np.float64(self.threshold[node])
                pending += [(self.left[node], rows[left]), (self.right[node], rows[~left])]
        return values


class Whitening(SettingsModel):
    """How the recordings were whitened on which a model was trained."""

    frequency: list[float]
    asd: list[list[Positive]]  #: for each channel, at each frequency
    noise: dict[str, Any]  #: the rest of the noise model
    durations: tuple[float, float]  #: of the shortest and the longest, in seconds


class WhiteningOutline(SettingsModel):
    """For a model that lacks its `Whitening`: enough to know that again."""

    asd: list[list[Positive]]  #: for each channel, in some bands
    run: str | None = Field(None, exclude=True)  #: the training run's folder; never written


class HeldOut(SettingsModel):
    """What each training event gets from the trees that were fitted without it."""

    known_by: KnownBy
    probabilities: dict[str, Annotated[float, Field(ge=0, le=1)]]


class Ensemble(SettingsModel):
    format: Literal["gwtopo-model"]
    settings: dict[str, Any]  #: those that decide what the features mean
    features: list[str]
    training: dict[str, Any]  #: counts, the cross-validated AUC, and versions
    importances: dict[str, float]  #: shares of the total gain of the splits, largest first
    intercept: float
    trees: list[DecisionTree]
    bayes_weight: float  #: of the `tempered` `evidence`, in the log-odds
    whitening: Whitening | WhiteningOutline | None = None
    held_out: HeldOut | None = None  #: None if the model does not know its training events

    @property
    def evidence(self) -> str | None:
        """The feature that is added to the trees' log-odds, if any."""
        return best_evidence(self.features)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(max(tree.feature) >= len(self.features) for tree in self.trees):
            raise ValueError("a tree uses a feature that is not listed")
        if self.bayes_weight and not self.evidence:
            raise ValueError("log_bayes has a weight, but is not listed")
        return self

    def predict(self, matrix: np.ndarray) -> np.ndarray:
        """The probability of a signal, at the training set's share of signals.

        An event that lacks a feature goes by its `evidence` alone, and is NaN without that.
        """
        log_odds = np.full(len(matrix), self.intercept)
        for tree in self.trees:
            log_odds += tree.predict(matrix)
        is_incomplete = np.isnan(matrix).any(axis=1)
        log_odds[is_incomplete] = np.nan
        if self.evidence:
            evidence = matrix[:, self.features.index(self.evidence)]
            log_odds += self.bayes_weight * tempered(evidence)
            if is_incomplete.any():
                prior = np.log(self.training["signals"] / self.training["noise"])
                log_odds[is_incomplete] = prior + evidence[is_incomplete]
        return expit(log_odds)

    def mismatch(self, analysis: Analysis, columns: Collection[str]) -> str | None:
        """Words for why a run with that `analysis` and those `columns` will not do, or None.

        Its other columns play no part. Nor does a setting that the model does not know, so long as
        it has its default, which is how things were before there was such a setting.
        """
        if absent := [f for f in self.features if f not in columns or f not in analysis.columns]:
            advice = ". Make a new run, or train with --no-bayes" if absent[0] == LOG_BAYES else ""
            return f"the run has no {some(absent)}{advice}"
        tables = analysis.tables_behind(self.features)
        then = within(self.settings, tables)
        now = analysis.config.meaning(tables)
        keys = then.keys() | analysis.config.meaning(tables, without_defaults=True).keys()
        return differences(then, {key: now.get(key) for key in keys}) or None


def write_ensemble(path: Path, model: Ensemble) -> None:
    write_text(path, json.dumps(migrations.stamp("model") | model.model_dump()) + "\n")


def read_ensemble(path: Path) -> Ensemble:
    try:
        content = json.loads(read_text(path, _MAX_BYTES))
    except (json.JSONDecodeError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.get("format") != "gwtopo-model":
        raise InputError(f"{path}: not a model from 'gwtopo train', or a damaged one")
    return validate(Ensemble, migrations.model(content, path), path)
