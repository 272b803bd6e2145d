"""Evaluations of a table of made-up statistics, whose right figures are easy to compute."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.stats import norm
from sklearn.metrics import roc_auc_score, roc_curve

from gwtopo.api.evaluation import evaluate
from gwtopo.events.results import read_results
from gwtopo.io.events.arrays import IN_MEMORY

EVENTS = 1500
BAYES_COLUMNS = ["log_bayes", "p_bayes", "bayes_snr_H1"]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    label = np.arange(EVENTS) % 2
    snr = label * rng.lognormal(1.5, 0.6, EVENTS)
    log_bayes = snr / 3 + rng.normal(size=EVENTS)
    score = (log_bayes + rng.normal(size=EVENTS)) / np.sqrt(2)
    nsm = 3.5 + snr / 6 + rng.normal(0, 0.5, EVENTS)
    columns = {
        "id": [f"e{number}" for number in range(EVENTS)],
        "label": label,
        "true_snr": snr,
        "score": score,
        "p_value": norm.sf(score),
        "detected": norm.sf(score) <= 0.05,
        "nsm_H1": nsm,
        "log_bayes": log_bayes,
        "p_bayes": norm.sf(log_bayes),
        "bayes_snr_H1": snr,
    }
    return pd.DataFrame(columns | {f"Z_{i}": nsm >= i for i in range(2, 8)})


@pytest.fixture(scope="module")
def mine(table):
    """A user's score, which leaves out a fifth of the events."""
    values = table["log_bayes"] + np.random.default_rng(1).normal(0, 0.5, EVENTS)
    return values.where(table.index % 5 > 0).to_numpy()


@pytest.fixture(scope="module")
def evaluated(scanned):
    """A function that evaluates a table as if it were that of a run, whose events are gone."""
    results = replace(read_results(scanned), location=IN_MEMORY)

    def evaluated(table, scores=None, by=()):
        parts = [pa.Table.from_pandas(table)]
        return evaluate(replace(results, stored_parts=parts, analysed=len(table)), by, scores)

    return evaluated


def one_row(frame, **wanted):
    (record,) = [row for row in frame.to_dict("records") if wanted.items() <= row.items()]
    return record


def test_every_stratum_has_the_bayes_factor_beside_the_other_scores(evaluated, table, mine):
    evaluation = evaluated(table, {"mine": mine})
    table = table.assign(mine=mine)
    noise = table["label"] == 0
    strata = {
        ("all", "signals"): table,
        ("Z_5", "signals"): table[noise | table["Z_5"]],
        ("Z_4", "both"): table[table["Z_4"]],
        ("true_snr 4 to 6", "signals"): table[noise | table["true_snr"].between(4, 6)],
    }
    for (stratum, reading), events in strata.items():
        place = {"stratum": stratum, "reading": reading}
        area = one_row(evaluation.auc, statistic="log_bayes", **place)["auc"]
        assert area == pytest.approx(roc_auc_score(events["label"], events["log_bayes"]))

        for reference, other in [("score", "log_bayes"), ("score", "mine"), ("log_bayes", "mine")]:
            both = events.dropna(subset=other)
            areas = [roc_auc_score(both["label"], both[name]) for name in (reference, other)]
            gap = one_row(evaluation.comparisons, reference=reference, statistic=other, **place)
            assert gap["value"] == pytest.approx(areas[0] - areas[1])
            assert gap["low"] < gap["value"] < gap["high"]
            assert gap["signals"] + gap["noise"] == len(both)

        for name in ("score", "log_bayes", "mine"):
            known = events.dropna(subset=name)
            fpr, tpr, _ = roc_curve(known["label"], known[name], drop_intermediate=False)
            share = one_row(evaluation.found, statistic=name, fpr=0.1, **place)["found"]
            assert share == pytest.approx(tpr[fpr <= 0.1].max())
    assert set(evaluation.auc["statistic"]) == {"score", "log_bayes", "mine", "nsm_H1", "nsm_max"}


def test_random_labels_earn_nothing_in_either_reading(evaluated, table):
    shuffled = table.assign(label=np.random.default_rng(2).permutation(table["label"]))
    evaluation = evaluated(shuffled.drop(columns="true_snr"))
    fair, papers = evaluation.auc.query("statistic == 'nsm_H1' and stratum == 'Z_4'").itertuples()
    assert (fair.reading, fair.chance) == ("both", 0.5)
    assert fair.low < 0.5 < fair.high
    assert 0.75 < papers.low < papers.chance < papers.high

    noise = shuffled.query("label == 0")["nsm_H1"]
    selected = noise[noise >= 4]
    is_selected = np.r_[np.ones(len(selected)), np.zeros(len(noise))]
    assert papers.chance == pytest.approx(roc_auc_score(is_selected, np.r_[selected, noise]))
    place = {"statistic": "nsm_max", "stratum": "Z_4", "reading": "signals"}
    share = one_row(evaluation.found, fpr=0.1, **place)
    assert 0.1 < share["low"] < share["chance"] < share["high"]
    gap = one_row(evaluation.comparisons, reference="score", **place)
    assert gap["low"] < gap["chance"] < gap["high"] < 0

    fair, papers = evaluation.auc.query("statistic == 'score' and stratum == 'Z_4'").itertuples()
    lines = evaluation.summary().splitlines()
    (first,) = (n for n, line in enumerate(lines) if line.startswith("both classes"))
    in_z4 = [line.split()[-4] for line in lines[first - 1 : first + 3]]
    assert in_z4 == ["Z_4", *(f"{area:.3f}" for area in (fair.auc, papers.auc, papers.chance))]


@pytest.mark.parametrize("kept", [0, EVENTS // 3])
def test_withheld_p_values_are_left_out_and_told(evaluated, table, kept, tmp_path):
    given = table[["p_value", "p_bayes"]].assign(p_other=table["p_value"])[:kept]
    evaluation = evaluated(table.assign(**given))
    assert set(evaluation.false_alarms["noise"]) == {kept // 2} - {0}
    other = one_row(evaluation.auc, statistic="p_other", stratum="all")
    assert (other["signals"] + other["noise"], other["note"] == "withheld") == (kept, not kept)
    page = evaluation.report(tmp_path).read_text()
    for text in (page, evaluation.summary()):
        assert f"{EVENTS - kept:,} of 1,500 labelled events" in " ".join(text.split())
    assert (tmp_path / "calibration.png").exists() == bool(kept)


def test_figures_that_the_events_cannot_support_are_marked_or_left_out(evaluated, table):
    evaluation = evaluated(table)
    shares = evaluation.found.query("statistic == 'score' and stratum == 'all'").set_index("fpr")
    assert shares["note"].fillna("").tolist() == ["too little noise", "few alarms", ""]
    assert shares.loc[0.001, ["found", "low", "high"]].isna().all()

    gap = one_row(evaluation.comparisons, statistic="log_bayes", stratum="Z_6", reading="signals")
    assert 2 <= gap["signals"] < 30
    assert gap["low"] < gap["value"] < gap["high"]
    (line,) = (line for line in evaluation.summary().splitlines() if line.startswith("score "))
    rough, sure = 100 * shares["found"][[0.01, 0.1]]
    assert line.split()[-3:] == ["-", f"{rough:.1f}*", f"{sure:.1f}"]

    apart = table.assign(**{name: table[name] + 5 * table["label"] for name in ("score", "nsm_H1")})
    gap = one_row(
        evaluated(apart).comparisons, reference="score", statistic="nsm_max", stratum="all"
    )
    assert gap["low"] < gap["value"] < gap["high"]


def test_the_bayes_factor_only_adds_to_an_evaluation(evaluated, table, mine):
    scores = {"mine": mine, "score": mine}
    plain = evaluated(table.drop(columns=BAYES_COLUMNS), scores)
    full = evaluated(table, scores)
    for name in ("auc", "differences", "false_alarms", "curves"):
        before = getattr(plain, name)
        assert len(before), name
        pd.testing.assert_frame_equal(getattr(full, name)[: len(before)], before)
    assert "bayes" not in plain.summary()


def test_a_users_score_keeps_the_name_log_bayes(evaluated, table):
    theirs = {"log_bayes": table["score"].to_numpy()}
    expected = {name: roc_auc_score(table["label"], table[name]) for name in ("score", "log_bayes")}

    plain = evaluated(table.drop(columns=BAYES_COLUMNS), theirs)
    assert set(plain.comparisons["reference"]) == {"score"}
    full = evaluated(table, theirs)
    assert set(full.comparisons["reference"]) == {"score", "log_bayes (gwtopo)"}
    for evaluation in (plain, full):
        area = one_row(evaluation.auc, statistic="log_bayes", stratum="all")["auc"]
        assert area == pytest.approx(expected["score"])
    ours = one_row(full.auc, statistic="log_bayes (gwtopo)", stratum="all")["auc"]
    assert ours == pytest.approx(expected["log_bayes"])


def test_strata_of_gps_times_have_names_of_their_own(evaluated, table):
    evaluation = evaluated(table.assign(true_gps=1126259462.0 + table.index), by="true_gps")
    rows = evaluation.auc.query("statistic == 'score' and family == 'true_gps'")
    assert rows["stratum"].nunique() == 5
    assert rows["reading"].tolist() == 5 * ["both"] + 5 * ["signals"]  # noise has a time too
    for area in rows["auc"]:
        assert f"{area:.3f}" in evaluation.summary()


def test_p_bayes_is_held_to_its_level(evaluated, table):
    evaluation = evaluated(table)
    row = one_row(evaluation.false_alarms, p_value="p_bayes", level=0.05)
    assert row["alarms"] == len(table.query("label == 0 and p_bayes <= 0.05"))
    assert "p_bayes" in evaluation.plot_calibration().axes[0].get_legend_handles_labels()[1]
    assert evaluation.warnings == []

    (warning,) = evaluated(table.assign(p_bayes=table["p_bayes"] / 5)).warnings
    assert warning.startswith("p_bayes does not hold its level")


def test_the_summary_the_report_and_the_plot_show_the_same_figures(evaluated, table, tmp_path):
    evaluation = evaluated(table)
    page = evaluation.report(tmp_path).read_text()
    stored = json.loads((tmp_path / "metrics.json").read_text())
    gap = one_row(pd.DataFrame(stored["comparisons"]), statistic="score", stratum="true_snr 4 to 6")
    share = one_row(pd.DataFrame(stored["found"]), statistic="log_bayes", stratum="all", fpr=0.1)
    overall = one_row(pd.DataFrame(stored["differences"]), statistic="log_bayes")
    difference = "{value:+.3f} [{low:+.3f}, {high:+.3f}]".format
    assert difference(**overall) in evaluation.summary()
    assert difference(**overall) in page
    assert difference(**gap) in page
    assert "{found:.3f} [{low:.3f}, {high:.3f}]".format(**share) in page

    for panel, place, value in [
        ("differences-log_bayes-true_snr-signals", "4 to 6", gap["value"]),
        ("found-0-1-Z-both", "all", share["found"]),
    ]:
        (axes,) = evaluation.plot(panel).axes
        points = np.concatenate([line.get_xydata() for line in axes.lines])
        (x,) = points[points[:, 1] == value, 0]
        assert axes.get_xticklabels()[round(x)].get_text().split() == place.split()


@pytest.mark.parametrize("labels", [(0, 1), (1,)])
def test_the_curves_are_the_same_in_memory_and_in_their_file(evaluated, table, labels, tmp_path):
    evaluation = evaluated(table[table["label"].isin(labels)])
    evaluation.report(tmp_path)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "roc.parquet"), evaluation.curves)
    assert evaluation.curves.empty == (len(labels) == 1)
