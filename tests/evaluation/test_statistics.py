"""Which statistics stand side by side, by default and on request."""

import numpy as np
import pytest

from gwtopo import InputError
from tests.evaluation.tables import GAINS, area, delong, overall, paper_table

TABLE = paper_table(seed=1)


def test_the_papers_tests_are_set_against_the_largest_nsm(as_run):
    table = TABLE.assign(nsm_V1=TABLE["nsm_V1"].where(TABLE.index > 300))
    evaluation = as_run(table).evaluate()
    gaps = evaluation.differences.set_index("statistic")
    assert list(gaps.index) == [*(f"p_bonferroni_{name}_or" for name in GAINS), "nsm_max"]
    largest = table.filter(like="nsm_").max(axis=1)
    expected = delong(table["label"].to_numpy(), table["score"], largest)
    assert gaps.loc["nsm_max", ["value", "low", "high"]].tolist() == pytest.approx(expected)

    scores = {f"score_{name}": table[f"{name}_1_H1"] for name in GAINS}
    gaps = as_run(table.assign(**scores)).evaluate(reference="distance").differences
    assert set(gaps["reference"]) == {"score_distance"}
    assert gaps["statistic"].tolist() == [
        "score",
        "score_mv_energy",
        "nsm_max",
    ]  # score is SV's


def test_any_column_is_evaluated_and_a_p_value_is_turned_round(as_run, monkeypatch):
    monkeypatch.setattr("gwtopo.evaluation.columns._VALUES_AT_ONCE", 2 * len(TABLE))
    table = TABLE.assign(p_value=TABLE["p_value"].where(TABLE.index % 3 > 0))
    table["detected"] = table["p_value"] <= 0.05
    patterns = ["*_energy_1_[HL]1", "p_value", "detected", "sv_energy_1_H1"]
    evaluation = as_run(table).evaluate(statistics=patterns, reference="distance_1_V1")

    expected = dict(table.filter(regex="energy_1_[HL]1").items())
    expected["p_value"] = -table["p_value"]
    expected["detected"] = table["detected"].where(table["p_value"].notna())
    assert evaluation.differences["statistic"].tolist() == ["score", *expected, "nsm_max"]
    assert set(evaluation.comparisons["reference"]) == {"distance_1_V1"}
    for name, values in expected.items():
        assert overall(evaluation.auc)[name] == pytest.approx(area(table, values))
        reference = area(table, table["distance_1_V1"].where(values.notna()))
        gap = overall(evaluation.comparisons, "value")[name]
        assert gap == pytest.approx(reference - area(table, values))
        assert name in {*evaluation.curves["statistic"]} & {*evaluation.found["statistic"]}


def test_a_pattern_passes_over_the_truth_and_text(as_run):
    table = TABLE[["id", "label", "true_snr", "score", *TABLE.filter(regex="^(Z|nsm)_")]]
    table = table.assign(diagram=[np.ones(2)] * len(table))
    measured = set(as_run(table).evaluate(statistics="*").auc["statistic"])
    assert measured == {*table, "nsm_max"} - {"id", "label", "true_snr", "diagram"}


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"statistics": "sv_enrgy_1_H1"}, "Did you mean 'sv_energy_1_H1'"),
        ({"statistics": ["score", "x*"]}, "matches 'x"),
        ({"statistics": "label"}, "the truth is no statistic"),
        ({"statistics": "true_*"}, "the truth is no statistic"),
        ({"statistics": "id"}, "one number for each event"),
        ({"statistics": [3]}, "names of columns"),
        ({"reference": "label"}, "the truth is no statistic"),
        ({"reference": "scor"}, "Did you mean 'score'"),
        ({"by": "id"}, "cannot make strata by 'id'"),
    ],
)
def test_what_is_no_statistic_is_refused(as_run, options, complaint):
    with pytest.raises(InputError, match=complaint):
        as_run(TABLE).evaluate(**options)


def test_a_stratum_that_holds_every_event_is_named_once(as_run):
    evaluation = as_run(TABLE.assign(Z_3=TABLE["Z_3"] | (TABLE["label"] == 1))).evaluate()
    assert evaluation.remarks == ['Z_2 holds every event, so it only repeats "all".']
    assert evaluation.summary().count("Z_2") == 1
    assert "Z_2" in set(evaluation.auc["stratum"])
