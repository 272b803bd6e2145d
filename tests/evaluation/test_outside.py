import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

from gwtopo import InputError
from gwtopo.evaluation.outside import outside_scores, read_scores

IDS = [f"e{i}" for i in range(40)]
LABELS = np.arange(40) % 3 // 2
SCORES = np.random.default_rng(0).uniform(size=40).round(6)


def read(tmp_path, **columns):
    pd.DataFrame({"id": IDS} | columns).sample(frac=1, random_state=0).to_csv(tmp_path / "m.csv")
    return read_scores(tmp_path / "m.csv", IDS, LABELS)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("target", LABELS, "the truth"),
        ("target", np.r_[1 - LABELS[0], LABELS[1:]], "the truth"),
        ("y", 1 - 2 * LABELS, "the truth"),
        ("is_signal", LABELS.astype(bool), "the truth"),
        ("true_snr", LABELS * SCORES, "the truth"),
        ("kfold", np.arange(40) % 5, "a fold"),
        ("Unnamed: 0", np.arange(40), "an index"),
        ("path", [f"train/{name}.npy" for name in IDS], "text"),
    ],
)
def test_columns_that_are_no_scores_are_skipped_with_a_note(tmp_path, caplog, name, values, reason):
    caplog.set_level("INFO", "gwtopo")
    scores = read(tmp_path, **{name: values}, pred=SCORES)
    assert {key: found.tolist() for key, found in scores.items()} == {"m.pred": SCORES.tolist()}
    assert f"{name!r} ({reason})" in caplog.text


def test_a_submission_s_target_is_a_score_unless_it_is_the_truth(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, target=SCORES)["m"], SCORES)
    np.testing.assert_array_equal(read(tmp_path, target=SCORES.round())["m"], SCORES.round())
    with pytest.raises(InputError, match=r"no column of scores.*the truth"):
        read(tmp_path, target=LABELS)


def test_a_bad_cell_is_refused_and_does_not_hide_its_column(tmp_path):
    with pytest.raises(InputError, match="'oops' is not a number"):
        read(tmp_path, a=SCORES, b=["oops", *SCORES[1:]])


MANY_IDS = [f"e{i}" for i in range(400)]
MANY_LABELS = np.arange(400) % 2
DEVIATIONS = np.random.default_rng(1).normal(size=400) + 0.6 * MANY_LABELS
P_VALUES = norm.sf(DEVIATIONS)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("p_value", P_VALUES),
        ("p", P_VALUES),
        ("mine", P_VALUES),
        ("log10_pval", np.log10(P_VALUES)),
        ("logp", np.log(P_VALUES)),
        ("p_value", 100 * P_VALUES),
        ("FAR (Hz)", 30 * P_VALUES),
        ("-log10(p-value)", -np.log10(P_VALUES)),
        ("1 - p_value", 1 - P_VALUES),
        ("p", expit(DEVIATIONS)),
    ],
)
def test_p_values_and_rates_are_read_the_right_way_round(tmp_path, name, values):
    table = pd.DataFrame({"id": MANY_IDS, name: values})
    table.to_csv(tmp_path / "m.csv", index=False)
    for given in (tmp_path / "m.csv", table, {name: values}):
        (scores,) = outside_scores(given, MANY_IDS, MANY_LABELS).values()
        np.testing.assert_array_equal(scores.argsort(), DEVIATIONS.argsort())


def test_a_name_settles_what_the_labels_cannot_and_doubt_is_refused(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, p_value=SCORES)["m"], -SCORES)
    with pytest.raises(InputError, match="may hold p-values, or probabilities"):
        read(tmp_path, p=SCORES)
    with pytest.raises(InputError, match="lower for the signals"):
        outside_scores({"mine": expit(-DEVIATIONS / 3)}, MANY_IDS, MANY_LABELS)
    with pytest.raises(InputError, match="lower for the signals"):
        outside_scores({"rank": P_VALUES.argsort().argsort()}, MANY_IDS, MANY_LABELS)
