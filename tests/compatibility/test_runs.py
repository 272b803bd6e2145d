"""Runs keep their columns and values, released models predict on them, and released runs resume."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tests.compatibility import cases
from tests.compatibility.released import (
    RELEASED,
    ROUNDING,
    assert_same_features,
    copy_of,
    read_arrays,
)
from tests.helpers import events, gwtopo

#: The chance difference between a p-value's ranks in two of these runs' small nulls.
RANKS = 0.16


def assert_released_results(folder, case):
    now = cases.run_results(folder)
    then = read_arrays(f"runs/{case}.npz")
    assert set(then["columns"]) <= set(now["columns"])
    assert now["exported"] == list(then["exported"])
    assert now["ids"] == list(then["ids"])
    assert_same_features(now["features"], then["features"], now["exported"][2:])
    if "score" not in now["exported"]:  # the paper's is a rank in a null, which has other noise now
        np.testing.assert_allclose(10 ** -now["score"], 10 ** -then["score"], atol=RANKS)


@pytest.mark.parametrize("case", cases.RUNS, ids=str)
def test_a_new_run_has_the_released_columns_and_features(new_run, case):
    assert_released_results(new_run(case), case)


@pytest.mark.parametrize("case", cases.LARGE_RUNS, ids=str)
def test_a_released_model_predicts_on_a_new_run(new_run, tmp_path, case):
    model = RELEASED / "models" / f"{case.config}.json"
    gwtopo("predict", new_run(case), "--model", model, "-o", tmp_path / "now.csv")
    now = pd.read_csv(tmp_path / "now.csv", dtype={"id": str})
    then = pd.read_csv(model.with_suffix(".csv"), dtype={"id": str})
    assert now["id"].tolist() == then["id"].tolist()
    # Rounding may take the odd feature across a tree's threshold.
    assert np.count_nonzero(~np.isclose(now["target"], then["target"], rtol=1e-9)) <= 3


@pytest.mark.parametrize("case", cases.HALF_RUNS, ids=str)
def test_a_half_finished_run_resumes(inputs, tmp_path, case):
    folder = copy_of(f"half-finished/{case}", tmp_path)
    gwtopo("status", folder, "--check", status=1)
    first_half = events(folder)
    if case.config != "g2net":  # likewise
        first_half = first_half.filter(regex="^(?!p_|score|detected)")

    case.run(inputs, folder, *cases.HALVES)

    gwtopo("status", folder, "--check")
    kept = events(folder)[first_half.columns][: len(first_half)]
    pd.testing.assert_frame_equal(kept, first_half, rtol=ROUNDING, atol=1e-4)  # it was done again
    assert_released_results(folder, case)
    if case.config == "g2net":  # one report is enough, and each takes seconds to draw
        gwtopo("evaluate", folder)


@pytest.mark.parametrize("case", cases.HALF_RUNS, ids=str)
def test_a_part_without_digests_is_done_again_from_todays_samples(inputs, tmp_path, case):
    folder = copy_of(f"half-finished/{case}", tmp_path)
    corpus = shutil.copytree(case.corpus(inputs), tmp_path / "corpus")
    changed = sorted(corpus.glob("*.npy"))[2]
    np.save(changed, np.load(changed)[:, ::-1])
    before = events(folder)["nsm_H1"]

    case.run(inputs, folder, *cases.HALVES, corpus=corpus)

    is_same = np.isclose(events(folder)["nsm_H1"][: len(before)], before, rtol=ROUNDING)
    assert np.flatnonzero(~is_same).tolist() == [2]


def test_a_released_hdf5_corpus_gives_the_results_of_its_events(inputs, new_run, tmp_path):
    case = cases.RunCase("series", cases.KEPT_EVENTS)
    case.run(inputs, tmp_path / "run", corpus=RELEASED / "corpus.h5")
    assert_released_results(tmp_path / "run", case)
    assert events(tmp_path / "run")["label"].tolist() == events(new_run(case))["label"].tolist()
