"""Train a gradient-boosted classifier, and say how well it does on events that it has not seen."""

from dataclasses import asdict
from typing import Any

import numpy as np
import sklearn
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import StratifiedKFold

import gwtopo
from gwtopo.errors import InputError, RunError
from gwtopo.evaluation.roc import Ranking
from gwtopo.execution import Progress
from gwtopo.learn.features import Features
from gwtopo.learn.model import DecisionTree, Ensemble, tempered

FOLDS = 5
FEWEST_PER_CLASS = 20


def _classifier(events: int, seed: int) -> HistGradientBoostingClassifier:
    """Small trees and large leaves: most events are near the noise, and deep trees learn it."""
    return HistGradientBoostingClassifier(
        learning_rate=0.04,
        max_iter=int(np.clip(1.2 * np.sqrt(events), 50, 600)),
        max_leaf_nodes=6,
        min_samples_leaf=int(np.clip(events / 100, 10, 500)),
        l2_regularization=20.0,
        max_features=0.25,
        max_bins=127,
        early_stopping=False,
        random_state=seed,
    )


def train_ensemble(
    features: Features, settings: dict[str, Any], seed: int, progress: Progress
) -> Ensemble:
    is_labelled = features.labels >= 0
    is_used = is_labelled & ~np.isnan(features.matrix).any(axis=1)
    if incomplete := np.sum(is_labelled & ~is_used):
        progress.note(f"training: {incomplete:,} events with a dead detector are left out")
    matrix = features.matrix[is_used]
    labels = features.labels[is_used]
    noise, signals = np.bincount(labels, minlength=2).tolist()
    if min(noise, signals) < FEWEST_PER_CLASS:
        raise InputError(
            f"training needs {FEWEST_PER_CLASS} labelled events of each class, and the run has "
            f"{signals} with a signal and {noise} without"
        )
    held_out = np.empty(len(labels))
    folds = StratifiedKFold(FOLDS, shuffle=True, random_state=seed)
    with progress.stage("training", FOLDS + 1, "fits") as advance:
        for seen, unseen in folds.split(matrix, labels):
            fitted = _classifier(len(labels), seed).fit(matrix[seen], labels[seen])
            held_out[unseen] = fitted.decision_function(matrix[unseen])
            advance(1)
        fitted = _classifier(len(labels), seed).fit(matrix, labels)
        advance(1)

    trees, gain = _trees(fitted)
    share = gain / (gain.sum() or 1.0)
    model = Ensemble(
        format="gwtopo-model",
        settings=settings,
        features=features.names,
        training={
            "signals": signals,
            "noise": noise,
            "folds": FOLDS,
            "auc": _auc(held_out, labels),
            "versions": {"gwtopo": gwtopo.__version__, "scikit-learn": sklearn.__version__},
        },
        importances={features.names[i]: share[i] for i in np.argsort(-share) if share[i] > 0},
        intercept=float(np.log(signals / noise)),
        trees=trees,
        bayes_weight=0.0,
    )
    if not np.allclose(model.predict(matrix[:2000]), fitted.predict_proba(matrix[:2000])[:, 1]):
        raise RunError(f"the trees of scikit-learn {sklearn.__version__} were not read correctly")
    if not model.evidence:
        return model
    evidence = tempered(matrix[:, model.features.index(model.evidence)])
    return _blended(model, held_out, evidence, labels)


def _auc(log_odds: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    return asdict(Ranking(log_odds).roc(labels == 1, labels == 0).auc())


def _blended(
    model: Ensemble, held_out: np.ndarray, evidence: np.ndarray, labels: np.ndarray
) -> Ensemble:
    """The best weighted sum of the trees' log-odds and the Bayes factor's `evidence`.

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
    trees = [
        tree.model_copy(update={"value": [of_trees * value for value in tree.value]})
        for tree in model.trees
    ]
    changes = {
        "training": model.training | {"auc": _auc(terms @ weights, labels)},
        "intercept": of_trees * model.intercept + constant,
        "trees": trees,
        "bayes_weight": of_evidence,
    }
    return model.model_copy(update=changes)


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
