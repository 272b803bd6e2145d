import json
import shutil
from dataclasses import replace

import pandas as pd
import pytest
from sklearn.metrics import roc_curve

from gwtopo import InputError, Run, evaluate, open_run
from tests.evaluation.tables import area, delong, overall, paper_table
from tests.helpers import events, gwtopo

FIRST = paper_table(seed=1)
SECOND = paper_table(seed=2)


@pytest.fixture(scope="module")
def runs(as_run):
    """The second has other events, in another order."""
    return {"a": as_run(FIRST[:1100]), "b": as_run(SECOND[100:].sample(frac=1, random_state=0))}


def test_runs_and_scores_are_matched_by_id(runs, tmp_path):
    theirs = paper_table(seed=3).sample(frac=1, random_state=1).set_index("id", drop=False)
    theirs[["id", "p_value"]].to_csv(tmp_path / "p.csv", index=False)
    theirs[["id", "label", "nsm_L1"]].to_parquet(tmp_path / "nsm.parquet", index=False)
    some = theirs["score"].where(theirs["id"] != "e500")
    outside = {"csv": tmp_path / "p.csv", "parquet": tmp_path / "nsm.parquet", "series": some}
    comparison = evaluate(runs | outside, reference="b", strata_from="b")

    shared = SECOND[100:1100].drop(500).set_index("id")
    scores = {
        "a": FIRST.set_index("id")["score"],
        "b": shared["score"],
        "csv": -theirs["p_value"],
        "parquet": theirs["nsm_L1"],
        "series": some,
    }
    scores = pd.DataFrame(scores).loc[shared.index]
    assert overall(comparison.auc) == pytest.approx({n: area(shared, scores[n]) for n in scores})
    assert "999 labelled events" in comparison.remarks[0]

    gaps = comparison.differences.set_index("statistic")
    assert set(gaps.index) == set(scores) - {"b"}
    for name, gap in gaps.iterrows():
        expected = delong(shared["label"].to_numpy(), scores["b"], scores[name])
        assert gap[["value", "low", "high"]].tolist() == pytest.approx(expected)

    inside = shared[shared["Z_4"]]
    fair = "run == 'a' and stratum == 'Z_4' and reading == 'both'"
    assert comparison.auc.query(fair)["auc"].item() == pytest.approx(
        area(inside, scores["a"][inside.index])
    )
    fpr, tpr, _ = roc_curve(shared["label"], scores["a"], drop_intermediate=False)
    found = comparison.found.query("run == 'a' and stratum == 'all'").set_index("fpr")
    assert found.loc[0.01, "found"] == pytest.approx(tpr[fpr <= 0.01].max())
    assert found.loc[0.001, "note"] == "too little noise"

    row = "run == 'b' and test == 'bonferroni_sv_energy' and detector == 'or' and level == 0.05"
    detections = comparison.detections.query(f"{row} and stratum == 'all'")
    assert detections["share"].item() == pytest.approx(
        shared.query("label == 1")["detected"].mean()
    )


def test_only_labelled_events_count_as_left_out(as_run):
    table = FIRST.assign(label=FIRST["label"].where(FIRST.index >= 200))
    comparison = evaluate({"whole": as_run(table[:1000]), "part": as_run(table[100:700])})
    assert comparison.remarks[0].endswith("left out are 300 from whole.")


def test_a_column_is_set_against_the_same_one_of_the_reference(runs):
    comparison = evaluate(runs, statistics=["p_value", "mv_energy_1_H1"])
    gaps = comparison.differences
    assert gaps[["reference", "statistic"]].to_numpy().tolist() == [
        ["a: p_value", "b: p_value"],
        ["a: mv_energy_1_H1", "b: mv_energy_1_H1"],
    ]
    side_by_side = comparison.found["statistic"].unique().tolist()
    assert side_by_side == gaps[["reference", "statistic"]].to_numpy().ravel().tolist()
    areas = [area(table[100:1100], -table["p_value"][100:1100]) for table in (FIRST, SECOND)]
    assert gaps["value"][0] == pytest.approx(areas[0] - areas[1])

    one = evaluate(runs, statistics=["p_value", "nsm_max"], reference="b: nsm_max").differences
    assert one["reference"].tolist() == 3 * ["b: nsm_max"]


def test_labels_come_from_any_run_and_must_agree(as_run):
    expected = {"a": area(FIRST, FIRST["score"]), "b": area(SECOND, SECOND["score"])}
    unlabelled = as_run(FIRST.assign(label=float("nan")))
    comparison = evaluate({"a": unlabelled, "b": as_run(SECOND)})
    assert overall(comparison.auc) == pytest.approx(expected)

    wrong = SECOND.assign(label=SECOND["label"].mask(SECOND["id"] == "e3", 0))
    runs = {"b": as_run(wrong), "a": as_run(FIRST)}
    with pytest.raises(InputError, match="'e3' is a signal in 'a' and noise in 'b'"):
        evaluate(runs)
    corrected = evaluate(runs, labels=FIRST[["id", "label"]])
    assert overall(corrected.auc) == pytest.approx(expected)


def test_events_that_share_only_their_ids_are_told_of(as_run):
    digests = {"a": ["x"] * 1200, "b": ["x"] * 1193 + ["y"] * 7}
    results = as_run(FIRST)._results
    runs = {name: Run(replace(results, stored_digests=own)) for name, own in digests.items()}
    assert any(r.startswith("7 events have other samples in b") for r in evaluate(runs).remarks)


def test_what_cannot_be_compared_is_refused(runs, as_run):
    strangers = as_run(SECOND.assign(id="x" + SECOND["id"]))
    lacking = as_run(SECOND.drop(columns="distance_1_H1"))
    for given, options, complaint in [
        (runs | {"c": strangers}, {}, "'c' has none of the events"),
        (runs | {"c": FIRST["score"][:1100].to_numpy()}, {}, "'c' have no ids"),
        (runs | {"c": FIRST[["id", "label"]]}, {}, "'c' have no column of numbers"),
        (runs | {"c": lacking}, {"statistics": "distance_1_H1"}, "no column that matches"),
        ({"c": FIRST[["id", "score"]]}, {}, "c: no run is given"),
        (runs, {"reference": "z"}, "unknown reference 'z'. Choose from 'a', 'b'"),
        (runs, {"strata_from": "z"}, "unknown run for the strata"),
    ]:
        with pytest.raises(InputError, match=complaint):
            evaluate(given, **options)


def test_the_command_names_folders_apart_and_keeps_out_of_them(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("x/run", "y/run"):
        shutil.copytree(finished, folder, ignore=shutil.ignore_patterns("report"))
    table = events(finished)
    table[["id", "nsm_L1"]].to_csv("mine.csv", index=False)

    gwtopo("evaluate", "x/run", "y/run", "mine.csv", "-o", "both")
    stored = json.loads((tmp_path / "both" / "metrics.json").read_text())
    ours, theirs = (area(table, table[name]) for name in ("score", "nsm_L1"))
    expected = {"x/run": ours, "y/run": ours, "mine": theirs}
    assert overall(pd.DataFrame(stored["auc"])) == pytest.approx(expected)
    assert str(tmp_path) not in json.dumps(stored)

    assert "are those of new" in gwtopo("evaluate", "old=x/run", "new=y/run", "--strata-from=new")
    assert "more than once" in gwtopo("evaluate", "x/run", "x/../x/run", status=2)
    assert "belongs to" in gwtopo("evaluate", "x/run", "y/run", "-o", "x/run/report", status=2)
    with pytest.raises(InputError, match="no folder of its own"):
        evaluate([open_run("x/run"), "y/run"]).report()
    assert not list(tmp_path.glob("*/run/report"))
