"""Train a gradient-boosted classifier, and say how well it does on events that it has not seen."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import sklearn
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import StratifiedKFold

import gwtopo
from gwtopo.errors import InputError, RunError
from gwtopo.evaluation.roc import Ranking
from gwtopo.execution import Progress
from gwtopo.learn.features import Features
from gwtopo.learn.model import DecisionTree, Ensemble, tempered

FOLDS = 5
MOST_ROUNDS = 600
FEWEST_PER_CLASS = 20

#: The most values that are fitted at once. With scikit-learn's copies, each takes about 16 bytes.
BLOCK_VALUES = 2**26


def _classifier(events: int, seed: int) -> HistGradientBoostingClassifier:
    """Small trees and large leaves: most events are near the noise, and deep trees learn it."""
    return HistGradientBoostingClassifier(
        learning_rate=0.04,
        max_iter=int(np.clip(1.2 * np.sqrt(events), 50, MOST_ROUNDS)),
        max_leaf_nodes=6,
        min_samples_leaf=int(np.clip(events / 100, 10, 500)),
        l2_regularization=20.0,
        max_features=0.25,
        max_bins=127,
        early_stopping=False,
        random_state=seed,
    )


def train_ensemble(
    features: Features,
    settings: dict[str, Any],
    seed: int,
    progress: Progress,
    keys: Sequence[str] | None = None,
) -> tuple[Ensemble, np.ndarray]:
    """The model, and each event's out-of-fold probability, which is NaN if it was not trained on.

    Events with equal `keys` are copies. Only the first is used, or the folds would share it.
    """
    rows = _usable_rows(features, keys, progress)
    labels = features.labels[rows]
    noise, signals = np.bincount(labels, minlength=2).tolist()
    if min(noise, signals) < FEWEST_PER_CLASS:
        raise InputError(
            f"training needs {FEWEST_PER_CLASS} labelled events of each class, and the run has "
            f"{signals} with a signal and {noise} without"
        )
    fits, held_out = _fit_in_blocks(features, rows, seed, progress)
    trees, gains = zip(*map(_trees, fits), strict=True)
    gain = np.sum(gains, axis=0)
    share = gain / (gain.sum() or 1.0)
    model = Ensemble(
        format="gwtopo-model",
        settings=settings,
        features=features.names,
        training={
            "signals": signals,
            "noise": noise,
            "folds": FOLDS,
            "versions": {"gwtopo": gwtopo.__version__, "scikit-learn": sklearn.__version__},
        },
        importances={features.names[i]: share[i] for i in np.argsort(-share) if share[i] > 0},
        intercept=float(np.mean([fit._baseline_prediction for fit in fits])),
        trees=[tree.scaled(1 / len(fits)) for tree in chain(*trees)],
        bayes_weight=0.0,
    )
    sample = features.matrix(rows[:2000])
    expected = np.mean([fit.decision_function(sample) for fit in fits], axis=0)
    if not np.allclose(model.predict(sample), expit(expected)):
        raise RunError(f"the trees of scikit-learn {sklearn.__version__} were not read correctly")
    if model.evidence:
        column = model.features.index(model.evidence)
        evidence = np.concatenate([tempered(batch[:, column]) for batch in features.read()])
        model, held_out = _blended(model, held_out, evidence[rows], labels)

    probabilities = np.full(len(features.labels), np.nan)
    probabilities[rows] = expit(held_out)
    training = model.training | {"auc": _auc(held_out, labels)}
    return model.model_copy(update={"training": training}), probabilities


def _usable_rows(features: Features, keys: Sequence[str] | None, progress: Progress) -> np.ndarray:
    is_labelled = features.labels >= 0
    is_incomplete = np.concatenate([np.isnan(batch).any(axis=1) for batch in features.read()])
    if incomplete := np.sum(is_labelled & is_incomplete):
        progress.note(f"training: {incomplete:,} events with a dead detector are left out")
    rows = np.flatnonzero(is_labelled & ~is_incomplete)
    if keys is None:
        return rows
    is_copy = pd.Index(keys)[rows].duplicated()
    if is_copy.any():
        progress.note(f"training: {is_copy.sum():,} copies of other events are left out")
    return rows[~is_copy]


def _fit_in_blocks(
    features: Features, rows: np.ndarray, seed: int, progress: Progress
) -> tuple[list[HistGradientBoostingClassifier], np.ndarray]:
    """Classifiers whose log-odds are to be averaged, and that average out of fold for each row.

    Each is fitted to one block of the `rows`, and most runs make a single block. An event's own
    block judges it by a fold that leaves it out. The others have never seen it.
    """
    labels = features.labels[rows]
    blocks = _blocks(labels, len(features.names))
    classifier = _classifier(len(rows), seed)
    folds = StratifiedKFold(FOLDS, shuffle=True, random_state=seed)
    held_out = np.empty(len(rows))
    fits = []
    with progress.stage("training", (FOLDS + 1) * len(blocks), "fits") as advance:
        for block in blocks:
            matrix = features.matrix(rows[block])
            for seen, unseen in folds.split(matrix, labels[block]):
                fit = clone(classifier).fit(matrix[seen], labels[block[seen]])
                held_out[block[unseen]] = fit.decision_function(matrix[unseen])
                advance(1)
            fits.append(clone(classifier).fit(matrix, labels[block]))
            advance(1)
    for block, own in zip(blocks, fits, strict=True):
        if others := [fit for fit in fits if fit is not own]:
            matrix = features.matrix(rows[block])
            held_out[block] += sum(fit.decision_function(matrix) for fit in others)
    return fits, held_out / len(blocks)


def _blocks(labels: np.ndarray, width: int) -> list[np.ndarray]:
    """The rising positions in each block. Each has its share of both classes."""
    count = math.ceil(len(labels) * width / BLOCK_VALUES)
    count = min(count, np.bincount(labels).min() // FEWEST_PER_CLASS)
    by_class = np.argsort(labels, kind="stable")
    return [np.sort(by_class[first::count]) for first in range(count)]


def _auc(log_odds: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    return asdict(Ranking(log_odds).roc(labels == 1, labels == 0).auc())


def _blended(
    model: Ensemble, held_out: np.ndarray, evidence: np.ndarray, labels: np.ndarray
) -> tuple[Ensemble, np.ndarray]:
    """The best weighted sum of the trees and the Bayes factor's `evidence`, and its log-odds.

    Trees can only approach a smooth statistic in steps, and learn some noise on the way. So they
    get only as much weight as their `held_out` predictions earn beside it.
    """
    terms = np.column_stack([held_out, evidence, np.ones(len(labels))])
    expected = np.array([0.0, 1.0, model.intercept])  # if the Bayes factor's population is right

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds = terms @ weights
        away = weights - expected
        value = np.sum(np.logaddexp(0, log_odds) - labels * log_odds) + away @ away
        return value, (expit(log_odds) - labels) @ terms + 2 * away

    weights = minimize(loss, expected, jac=True, bounds=[(0, None), (0, None), (None, None)]).x
    of_trees, of_evidence, constant = weights.tolist()
    changes = {
        "intercept": of_trees * model.intercept + constant,
        "trees": [tree.scaled(of_trees) for tree in model.trees],
        "bayes_weight": of_evidence,
    }
    return model.model_copy(update=changes), terms @ weights


def _trees(fitted: HistGradientBoostingClassifier) -> tuple[list[DecisionTree], np.ndarray]:
    """scikit-learn has no public access to these trees, so the caller checks the result."""
    trees = []
    gain = np.zeros(fitted.n_features_in_)
    for (predictor,) in fitted._predictors:
        nodes = predictor.nodes
        splits = nodes[nodes["is_leaf"] == 0]
        np.add.at(gain, splits["feature_idx"], splits["gain"])
        tree = DecisionTree(
            feature=np.where(nodes["is_leaf"], -1, nodes["feature_idx"]).tolist(),
            threshold=nodes["num_threshold"].tolist(),
            **{name: nodes[name].tolist() for name in ("left", "right", "value")},
        )
        trees.append(tree)
    return trees, gain
