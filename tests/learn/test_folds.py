"""An out-of-fold score must know nothing of its event's label, by any route."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import (
    GroupKFold,
    PredefinedSplit,
    ShuffleSplit,
    StratifiedKFold,
    cross_val_predict,
)

from gwtopo.errors import InputError, InputWarning
from gwtopo.execution import Progress
from gwtopo.learn.features import Features
from gwtopo.learn.folds import FoldChoice, Origins
from gwtopo.learn.training import _classifier, train_ensemble

EVENTS = 300
UNRELATED = Origins.unrelated(EVENTS)


@pytest.fixture(autouse=True)
def few_greedy_trees(monkeypatch):
    """They are quick, and learn whatever they are shown by heart."""
    monkeypatch.setattr("gwtopo.learn.training._classifier", greedy)


def greedy(events, seed):
    changes = {"max_iter": 3, "learning_rate": 1, "max_leaf_nodes": 31, "min_samples_leaf": 1}
    return _classifier(events, seed).set_params(**changes, l2_regularization=1, max_features=1.0)


def unlearnable(seed=0):
    rng = np.random.default_rng(seed)
    return rng.integers(2, size=EVENTS, dtype=np.int8), rng.standard_normal((EVENTS, 3), np.float32)


def out_of_fold(labels, matrix, origins=None, names="abc", **choice):
    features = Features.of([], labels, list(names), matrix)
    return train_ensemble(features, {}, 0, Progress(quiet=True), origins, FoldChoice(**choice))[1]


def auc(labels, matrix, origins, **choice):
    return roc_auc_score(labels, out_of_fold(labels, matrix, origins, **choice)["score"])


@pytest.mark.parametrize(
    ("choice", "splitter"),
    [
        ({}, StratifiedKFold(5, shuffle=True, random_state=0)),
        ({"folds": np.arange(EVENTS) % 3}, PredefinedSplit(np.arange(EVENTS) % 3)),
        ({"folds": GroupKFold(3), "groups": np.arange(EVENTS) // 7}, GroupKFold(3)),
    ],
)
def test_the_scores_are_those_of_cross_val_predict(choice, splitter):
    labels, matrix = unlearnable()
    options = {"cv": splitter, "groups": choice.get("groups"), "method": "predict_proba"}
    expected = cross_val_predict(greedy(EVENTS, 0), matrix, labels, **options)[:, 1]
    np.testing.assert_allclose(out_of_fold(labels, matrix, **choice)["score"], expected, 1e-12)


def test_no_label_of_a_fold_moves_its_scores(monkeypatch):
    """Not through the blend with log_odds, the weights of two noise models, or the blocks."""
    monkeypatch.setattr("gwtopo.learn.training.BLOCK_VALUES", EVENTS * 3 // 2)
    labels, matrix = unlearnable()
    matrix += labels[:, None]
    folds = np.arange(EVENTS) % 3
    origins = replace(UNRELATED, noise_model=np.arange(EVENTS) // 200)
    before, after = (
        out_of_fold(own, matrix, origins, ["log_odds", "b", "c"], folds=folds)["score"]
        for own in (labels, np.where(folds == 0, 1 - labels, labels))
    )
    assert (before == after).tolist() == (folds == 0).tolist()


@pytest.mark.parametrize("folds", [5, np.arange(EVENTS) % 3], ids=["chosen", "given"])
@pytest.mark.parametrize("relation", ["samples", "noise", "start"])
def test_relatives_do_not_give_a_label_away(relation, folds):
    """Each event comes twice. Given folds part the two."""
    pair = np.arange(EVENTS) // 2
    labels, matrix = (values[pair] for values in unlearnable())
    shared = {
        "samples": {"samples": pair, "noise": pair},
        "noise": {"noise": pair},
        "start": {"start": 6e8 + 10 * pair + 0.9 * (np.arange(EVENTS) % 2)},
    }
    scores = out_of_fold(labels, matrix, replace(UNRELATED, **shared[relation]), folds=folds)
    assert roc_auc_score(labels, scores["score"]) == pytest.approx(0.5, abs=0.11)
    if np.isscalar(folds):
        assert scores["fold"].groupby(pair).nunique().max() == 1
    elif relation == "samples":
        assert auc(labels, matrix, UNRELATED, folds=folds) > 0.75  # so the test can fail


def test_copies_with_shuffled_labels_are_told_of_and_give_a_half():
    pair = np.arange(EVENTS) // 2
    labels, matrix = unlearnable()
    origins = replace(UNRELATED, samples=pair, noise=pair)
    disputed = np.sum(labels[::2] != labels[1::2])
    with pytest.warns(InputWarning, match=f"{disputed} events are labelled as a signal, and a"):
        assert auc(labels, matrix[pair], origins) == pytest.approx(0.5, abs=0.08)


def test_neighbours_are_those_within_two_durations():
    rng = np.random.default_rng(0)
    start = np.where(rng.random(EVENTS) < 0.1, np.nan, rng.integers(600, size=EVENTS) / 2)
    is_held = rng.random(EVENTS) < 0.1
    expected = is_held | (np.abs(start[:, None] - start[is_held]) < 2).any(axis=1)
    assert replace(UNRELATED, start=start).related_to(is_held).tolist() == expected.tolist()


def test_sliding_windows_make_folds_of_long_stretches():
    labels, _ = unlearnable()
    folds = FoldChoice().assign(labels, replace(UNRELATED, start=np.arange(EVENTS) / 4), 0)
    assert np.count_nonzero(np.diff(folds)) < 25
    assert np.bincount(folds).min() >= 48


def test_events_of_one_id_share_a_fold_unless_they_are_known_to_be_others():
    labels, _ = unlearnable()
    name = np.arange(EVENTS) % 150
    folds = FoldChoice().assign(labels, replace(UNRELATED, name=name), 0)
    assert folds[:150].tolist() == folds[150:].tolist()
    shifted = (name + (np.arange(EVENTS) >= 150)) % 150  # ids and copies together link them all
    folds = FoldChoice().assign(labels, replace(UNRELATED, name=name, noise=shifted), 0)
    assert np.bincount(folds).min() > 50


def test_the_mark_of_a_noise_model_is_not_learnt():
    run = np.arange(EVENTS) // 150
    labels = ((np.arange(EVENTS) % 5 == 0) ^ (run == 1)).astype(np.int8)  # 20 and 80 % signals
    matrix = np.tile(run[:, None], 3).astype(np.float32)
    blind, aware = (
        out_of_fold(labels, matrix, origins)["score"].groupby(run).mean()
        for origins in (UNRELATED, replace(UNRELATED, noise_model=run))
    )
    np.testing.assert_allclose(blind, [0.2, 0.8], atol=0.02)
    np.testing.assert_allclose(aware, [0.5, 0.5], atol=0.02)


@pytest.mark.parametrize(
    ("choice", "complaint"),
    [
        ({"folds": 1}, "from 2 to 20, not 1"),
        ({"folds": np.arange(EVENTS)}, "2 to 20 folds, and there are 300"),
        ({"groups": np.arange(EVENTS) % 4}, "too few groups for 5 folds: 4"),
        ({"folds": ShuffleSplit(3)}, "must hold each event out once"),
        ({"folds": GroupKFold(3)}, "GroupKFold cannot split"),
        ({"folds": unlearnable()[0]}, "Choose folds that leave some of each"),
        ({"folds": np.arange(EVENTS) % 2, "groups": np.arange(EVENTS)}, "not both"),
    ],
)
def test_folds_that_cannot_serve_are_refused(choice, complaint):
    with pytest.raises(InputError, match=complaint):
        out_of_fold(*unlearnable(), **choice)
