"""Train a gradient-boosted classifier, and say how well it does on events that it has not seen.

The classifier that judges a fold is made wholly without that fold's labels: its trees, the weights
of its events, and its blend with the Bayes factor.
"""

import math
from dataclasses import asdict, dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import sklearn
from scipy.optimize import minimize
from scipy.special import expit, logit
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

import gwtopo
from gwtopo.common.messages import warn
from gwtopo.errors import InputError, RunError
from gwtopo.evaluation.roc import Ranking
from gwtopo.execution import Progress
from gwtopo.learn.features import Features
from gwtopo.learn.folds import FoldChoice, Origins, stratified
from gwtopo.learn.model import DecisionTree, Ensemble, tempered
from gwtopo.statistics.columns import best_evidence

MOST_ROUNDS = 600
FEWEST_PER_CLASS = 20
_BINS = 127

#: The most values that are fitted at once. With scikit-learn's copies, each takes about 16 bytes.
BLOCK_VALUES = 2**26

#: Fewer events get one thread. More would mostly wait for each other, and far longer on busy cores.
_FEWEST_FOR_THREADS = 2000

#: The classifiers, one for each block of events, whose log-odds are averaged.
Fits = list[HistGradientBoostingClassifier]


@dataclass(frozen=True, eq=False)
class _Events:
    """The labelled events. Every mask in this module is over them."""

    features: Features  #: of all events
    rows: np.ndarray  #: of those
    labels: np.ndarray
    origins: Origins
    is_complete: np.ndarray  #: whether it has every feature
    is_used: np.ndarray  #: whether it is also the first with its samples and its label

    def counts(self, mask: np.ndarray) -> list[int]:
        """Of noise, and of signals."""
        return list(map(int, np.bincount(self.labels[mask], minlength=2)))

    def weights(self, mask: np.ndarray) -> np.ndarray:
        """They give the events of each noise model one share of signals, so that it tells nothing.

        They are the overlap weights of causal inference, and all 1 if the shares are equal already.
        """
        labels = self.labels[mask]
        own = pd.Series(labels).groupby(self.origins.noise_model[mask]).transform("mean").to_numpy()
        return np.asarray(np.abs(labels - own) / np.abs(labels - labels.mean()))


@dataclass(frozen=True, eq=False)
class _Split:
    """Some events that are `held` out, and those on which their classifier is fitted."""

    seen: np.ndarray
    held: np.ndarray


def _classifier(events: int, seed: int) -> HistGradientBoostingClassifier:
    """Small trees and large leaves: most events are near the noise, and deep trees learn it."""
    return HistGradientBoostingClassifier(
        learning_rate=0.04,
        max_iter=int(np.clip(1.2 * np.sqrt(events), 50, MOST_ROUNDS)),
        max_leaf_nodes=6,
        min_samples_leaf=int(np.clip(events / 100, 10, 500)),
        l2_regularization=20.0,
        max_features=0.25,
        max_bins=_BINS,
        early_stopping=False,
        random_state=seed,
    )


def train_ensemble(
    features: Features,
    settings: dict[str, Any],
    seed: int,
    progress: Progress,
    origins: Origins | None = None,
    choice: FoldChoice | None = None,
) -> tuple[Ensemble, pd.DataFrame]:
    """The model, and by row each labelled event's ``fold`` and out-of-fold ``score``.

    That is a probability. An event that `is_complete` has it from trees, and any other as in
    `Ensemble.predict`.
    """
    events = _labelled(features, origins or Origins.unrelated(len(features.labels)), progress)
    folds = (choice or FoldChoice()).assign(events.labels, events.origins, seed)
    outer = _outer_splits(events, folds, progress)
    evidence_name = best_evidence(features.names)
    halves = {split: _halves(events, split.seen, seed) for split in outer if evidence_name}
    splits = [*outer, *chain(*halves.values())]

    masks = [events.is_used, *(split.seen for split in splits)]
    with threadpool_limits(1 if len(events.rows) < _FEWEST_FOR_THREADS else None, "openmp"):
        whole, *fits = _fit_each(events, masks, seed, progress)
        by_trees = _judge(events, dict(zip(splits, fits, strict=True)))
        model = _ensemble(events, whole, settings)
    held_out = _gathered(by_trees, outer)
    if evidence_name:
        column = features.names.index(evidence_name)
        evidence = np.concatenate([batch[:, column].copy() for batch in features.read()])
        evidence = evidence[events.rows]
        model = _blended(model, _blend(events, events.is_used, held_out, evidence))
        for split in outer:
            weights = _blend(events, split.seen, _gathered(by_trees, halves[split]), evidence)
            blended = _terms(held_out, evidence) @ weights
            alone = logit(events.labels[split.seen].mean()) + evidence
            held_out[split.held] = np.where(events.is_complete, blended, alone)[split.held]

    auc = _auc(held_out[events.is_used], events.labels[events.is_used])
    training = model.training | {"folds": len(outer), "auc": auc}
    table = {"fold": folds, "score": expit(held_out), "is_complete": events.is_complete}
    return model.model_copy(update={"training": training}), pd.DataFrame(table, events.rows)


def _labelled(features: Features, origins: Origins, progress: Progress) -> _Events:
    rows = np.flatnonzero(features.labels >= 0)
    labels, origins = features.labels[rows], origins.take(rows)
    is_complete = ~np.concatenate([np.isnan(batch).any(axis=1) for batch in features.read()])[rows]
    is_copy = pd.MultiIndex.from_arrays([origins.samples, labels]).duplicated()
    events = _Events(features, rows, labels, origins, is_complete, is_complete & ~is_copy)

    if incomplete := np.sum(~is_complete):
        progress.note(f"training: {incomplete:,} events with a dead detector are left out")
    if copies := np.sum(is_complete & is_copy):
        progress.note(f"training: {copies:,} copies of other events are left out")
    noise, signals = events.counts(events.is_used)
    if min(noise, signals) < FEWEST_PER_CLASS:
        raise InputError(
            f"training needs {FEWEST_PER_CLASS} labelled events of each class, and there are "
            f"{signals} with a signal and {noise} without"
        )
    if disputed := pd.Index(origins.samples[~is_copy]).duplicated().sum():
        warn(f"{disputed:,} events are labelled as a signal, and a copy of each as noise")
    return events


def _splits(events: _Events, folds: np.ndarray, is_allowed: np.ndarray) -> list[_Split]:
    """One for each of the `folds`, in which NaN is none. It sees only events that are allowed."""
    held = [folds == fold for fold in pd.Series(folds).dropna().unique()]
    return [_Split(is_allowed & ~events.origins.related_to(mask), mask) for mask in held]


def _outer_splits(events: _Events, folds: np.ndarray, progress: Progress) -> list[_Split]:
    splits = _splits(events, folds, events.is_used)
    for split in splits:
        noise, signals = events.counts(split.seen)
        if not (noise and signals):
            raise InputError(
                f"outside the fold {folds[split.held][0]}, and apart from its events' copies and "
                f"neighbours in time, {signals:,} events have a signal and {noise:,} have none. "
                "Choose folds that leave some of each"
            )
    if barred := np.sum([events.is_used & ~s.seen & ~s.held for s in splits], axis=1).max():
        progress.note(
            f"training: a fold's trees do without up to {barred:,} events of other folds, which "
            "share samples, ids or times with its own"
        )
    return splits


def _halves(events: _Events, is_seen: np.ndarray, seed: int) -> list[_Split]:
    """Two folds of the events that are seen, from which to learn how far to trust their trees."""
    folds = np.full(len(is_seen), np.nan)
    groups = events.origins.take(is_seen).groups(2)
    folds[is_seen] = stratified(events.labels[is_seen], groups, 2, seed)
    return _splits(events, folds, is_seen)


def _fit_each(
    events: _Events, masks: list[np.ndarray], seed: int, progress: Progress
) -> list[Fits]:
    """To the events in each of some `masks`. Most runs make a single block."""
    blocks = _blocks(events, seed)
    classifier = _classifier(int(events.is_used.sum()), seed)
    fits: list[Fits] = [[] for _ in masks]
    with progress.stage("training", len(masks) * len(blocks), "fits") as advance:
        for block in blocks:
            matrix = events.features.matrix(events.rows[block])
            if is_weighted := np.ptp(events.origins.noise_model) > 0:
                _round_to_bins(matrix)
            for own, mask in zip(fits, masks, strict=True):
                seen = mask & block
                if all(events.counts(seen)) and (weights := events.weights(seen)).any():
                    rows = slice(None) if mask[block].all() else mask[block]  # spares a copy
                    uneven = weights if is_weighted else None
                    own.append(clone(classifier).fit(matrix[rows], events.labels[seen], uneven))
                advance(1)
    return fits


def _round_to_bins(matrix: np.ndarray) -> None:
    """Move each value to the nearest of its column's quantiles.

    scikit-learn then splits halfway between them. Its own weighted quantiles would take twenty
    times as long as the fit.
    """
    for column in matrix.T:
        levels = np.quantile(column, np.linspace(0, 1, _BINS + 2)[1:-1], method="nearest")
        column[:] = levels[np.searchsorted((levels[:-1] + levels[1:]) / 2, column)]


def _blocks(events: _Events, seed: int) -> list[np.ndarray]:
    """Masks of the events that are in memory together. They are dealt at random."""
    used = events.is_used
    count = math.ceil(used.sum() * len(events.features.names) / BLOCK_VALUES)
    count = min(count, min(events.counts(used)) // FEWEST_PER_CLASS)
    dealt = np.random.default_rng(seed).permutation(len(used)) % count
    return [used & (dealt == block) for block in range(count)]


def _log_odds(fits: Fits, matrix: np.ndarray) -> np.ndarray:
    """They are even if there was nothing to fit."""
    if not (fits and len(matrix)):
        return np.zeros(len(matrix))
    return np.asarray(np.mean([fit.decision_function(matrix) for fit in fits], axis=0))


def _judge(events: _Events, fits: dict[_Split, Fits]) -> dict[_Split, np.ndarray]:
    """The log-odds of each split's held events. They are NaN for those that lack a feature."""
    found: dict[_Split, list[np.ndarray]] = {split: [] for split in fits}
    for rows, batch in events.features.batches():
        own = slice(*np.searchsorted(events.rows, [rows.start, rows.stop]))
        matrix = batch[events.rows[own] - rows.start]
        for split, parts in found.items():
            parts.append(_log_odds(fits[split], matrix[split.held[own]]))
    return {
        split: np.where(events.is_complete[split.held], np.concatenate(parts), np.nan)
        for split, parts in found.items()
    }


def _gathered(judged: dict[_Split, np.ndarray], splits: list[_Split]) -> np.ndarray:
    """For each event, the log-odds from that one of some `splits` which holds it out."""
    log_odds = np.full(len(splits[0].held), np.nan)
    for split in splits:
        log_odds[split.held] = judged[split]
    return log_odds


def _ensemble(events: _Events, fits: Fits, settings: dict[str, Any]) -> Ensemble:
    if not fits:
        raise InputError("no noise model has both signals and noise among its complete events")
    names = events.features.names
    noise, signals = events.counts(events.is_used)
    trees, gains = zip(*map(_trees, fits), strict=True)
    gain = np.sum(gains, axis=0)
    share = gain / (gain.sum() or 1.0)
    model = Ensemble(
        format="gwtopo-model",
        settings=settings,
        features=names,
        training={
            "signals": signals,
            "noise": noise,
            "versions": {"gwtopo": gwtopo.__version__, "scikit-learn": sklearn.__version__},
        },
        importances={names[i]: share[i] for i in np.argsort(-share) if share[i] > 0},
        intercept=float(np.mean([fit._baseline_prediction for fit in fits])),
        trees=[tree.scaled(1 / len(fits)) for tree in chain(*trees)],
        bayes_weight=0.0,
    )
    sample = events.features.matrix(events.rows[events.is_used][:2000])
    if not np.allclose(model.predict(sample), expit(_log_odds(fits, sample))):
        raise RunError(f"the trees of scikit-learn {sklearn.__version__} were not read correctly")
    return model


def _auc(log_odds: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    return asdict(Ranking(log_odds).roc(labels == 1, labels == 0).auc())


def _terms(by_trees: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    return np.column_stack([by_trees, tempered(evidence), np.ones(len(evidence))])


def _blend(
    events: _Events, mask: np.ndarray, held_out: np.ndarray, evidence: np.ndarray
) -> np.ndarray:
    """The best weights of the `_terms`, for the events in a `mask`.

    Trees can only approach a smooth statistic in steps, and learn some noise on the way. So they
    get only as much weight as their `held_out` log-odds earn beside the Bayes factor's `evidence`.
    """
    terms = _terms(held_out[mask], evidence[mask])
    labels, importance = events.labels[mask], events.weights(mask)
    expected = np.array([0, 1, logit(labels.mean())])  # if the Bayes factor's population is right

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds = terms @ weights
        away = weights - expected
        value = importance @ (np.logaddexp(0, log_odds) - labels * log_odds) + away @ away
        return value, importance * (expit(log_odds) - labels) @ terms + 2 * away

    bounds = [(0, None), (0, None), (None, None)]
    return np.asarray(minimize(loss, expected, jac=True, bounds=bounds).x)


def _blended(model: Ensemble, weights: np.ndarray) -> Ensemble:
    of_trees, of_evidence, constant = weights.tolist()
    changes = {
        "intercept": of_trees * model.intercept + constant,
        "trees": [tree.scaled(of_trees) for tree in model.trees],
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
