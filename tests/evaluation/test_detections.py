import numpy as np
import pytest
from scipy.stats import binomtest

from gwtopo.io.stored.manifests import Substitute
from tests.evaluation.tables import DETECTORS, GAINS, paper_table

TABLE = paper_table(seed=1)
KEYS = ["test", "detector", "stratum", "level"]


def test_each_share_is_a_count_of_the_events(as_run):
    found = as_run(TABLE, alpha=0.02, size=9999).evaluate().detections
    assert not found.duplicated(KEYS).any()
    assert set(found["test"]) == {f"bonferroni_{statistic}" for statistic in GAINS}
    assert set(found["detector"]) == {*DETECTORS, "plain_or", "or"}
    assert set(found["level"]) == {0.05, 0.02, 0.01}

    is_signal = TABLE["label"] == 1
    strata = {
        "all": TABLE["label"] >= 0,
        "Z_4": TABLE["nsm_H1"] >= 4,
        "true_snr 4 to 6": TABLE["true_snr"].between(4, 6),
    }
    for row in found[found["stratum"].isin(list(strata))].itertuples():
        detectors = DETECTORS if row.detector == "plain_or" else [row.detector]
        rejects = (TABLE[[f"p_{row.test}_{name}" for name in detectors]] <= row.level).any(axis=1)
        inside = strata[row.stratum]
        assert row.share == pytest.approx(rejects[inside & is_signal].mean())
        assert row.noise_share == pytest.approx(rejects[~is_signal].mean())
        chance = rejects[inside & ~is_signal].mean() if row.stratum == "Z_4" else np.nan
        assert row.chance == pytest.approx(chance, nan_ok=True)

    rows = found.set_index(KEYS).sort_index().loc["bonferroni_sv_energy"]
    plain, calibrated = (rows.loc[name, "all", 0.05] for name in ("plain_or", "or"))
    assert calibrated["noise_low"] < 0.05 < calibrated["noise_high"] < plain["noise_low"]
    exact = binomtest(plain["detected"], plain["signals"]).proportion_ci()
    assert (plain["low"], plain["high"]) == pytest.approx(exact)


def test_a_withheld_p_value_is_neither_a_detection_nor_a_miss(as_run):
    table = TABLE.copy()
    table.loc[:399, "p_bonferroni_sv_energy_V1"] = np.nan  # as with a dead detector
    table.loc[:99, table.columns.str.startswith("p_bonferroni_sv_energy")] = np.nan
    table.loc[:, table.columns.str.startswith("p_bonferroni_distance")] = np.nan
    found = as_run(table, size=9999).evaluate().detections.query("stratum == 'all'")

    rows = found.query("test == 'bonferroni_sv_energy' and level == 0.05").set_index("detector")
    assert rows["withheld"].to_dict() == dict.fromkeys(rows.index, 100) | {"V1": 400}
    assert (rows["signals"] + rows["noise"] + rows["withheld"] == len(table)).all()
    p = table[100:].query("label == 1")[[f"p_bonferroni_sv_energy_{name}" for name in DETECTORS]]
    assert rows.loc["plain_or", "share"] == pytest.approx((p <= 0.05).any(axis=1).mean())
    assert rows.loc["V1", "share"] == pytest.approx((p.iloc[:, 2].dropna() <= 0.05).mean())

    none = found.query("test == 'bonferroni_distance'")
    assert set(none["note"]) == {"withheld"}
    assert none[["share", "noise_share"]].isna().all(axis=None)


def test_a_level_below_the_least_p_value_is_marked(as_run):
    of_detectors = TABLE.filter(regex="^p_.*1$").clip(lower=5 / 200)  # K = 5 holes
    found = as_run(TABLE.assign(**of_detectors), size=199).evaluate().detections
    marked = found.query("stratum == 'all' and note == 'null too small'")
    assert set(marked["level"]) == {0.01}
    assert set(marked["detector"]) == {*DETECTORS, "plain_or"}


def test_slides_reach_no_lower_than_the_loudest_event_of_the_corpus(as_run):
    """However many they are. That event counts even if it has no label."""
    table = TABLE.assign(**TABLE.filter(regex="^p_bonferroni").clip(lower=0.03))
    table.loc[0, ["label", "p_bonferroni_sv_energy_H1"]] = np.nan, 0.005
    evaluation = as_run(table, alpha=0.01, size=9999, substitute=Substitute.SLIDES).evaluate()
    assert "null too small" in evaluation.summary()
    marked = evaluation.detections.query(
        "test == 'bonferroni_sv_energy' and note == 'null too small'"
    )
    assert set(marked["level"]) == {0.01}
    assert set(marked["detector"]) == {"L1", "V1", "or"}


def test_a_run_without_the_papers_tests_has_an_empty_table(as_run):
    found = as_run(TABLE.drop(columns=TABLE.filter(like="bonferroni"))).evaluate().detections
    assert found.empty
    assert {*KEYS, "share"} < set(found)
