import pytest

import gwtopo
from tests.helpers import events


@pytest.fixture(scope="module")
def summary(scanned):
    return gwtopo.evaluate(scanned).summary()


def test_the_summary_fits_one_screen(summary, scanned, finished):
    table = events(scanned).set_index("id")
    scores = {f"{'a long name ' * 9}{number}": table["score"] for number in range(40)}
    comparison = gwtopo.evaluate({"one": scanned, "two": finished} | scores).summary()
    assert "more in the report" in comparison
    for text in (summary, comparison):
        assert len(text.splitlines()) <= 28
        assert max(map(len, text.splitlines())) <= 80


def test_a_rate_without_figures_gives_way_to_long_names(scanned):
    scores = {"quite a long name": events(scanned).set_index("id")["score"]}
    lines = gwtopo.evaluate(scanned, scores=scores).summary().splitlines()
    (header,) = (line for line in lines if line.startswith("all events"))
    assert header.endswith("10 %")
    assert "0.1 %" not in header


def test_a_comparison_has_both_ors_of_each_run(scanned, finished):
    comparison = gwtopo.evaluate({"one": scanned, "two": finished})
    rows = comparison.detections.query("run == 'two' and stratum == 'all' and level == 0.05")
    ors = rows.query("test == 'bonferroni_sv_energy'").set_index("detector").loc[["plain_or", "or"]]
    shares = [f"{100 * share:.1f}" for share in ors[["noise_share", "share"]].to_numpy().ravel()]
    assert comparison.summary().splitlines()[-2].split() == ["two", *shares]


def test_the_summary_has_each_detector_and_both_ors(summary, scanned):
    table = events(scanned)
    rejects = {name: table[f"p_bonferroni_sv_energy_{name}"] <= 0.05 for name in ("H1", "L1", "V1")}
    rejects["plain OR"] = rejects["H1"] | rejects["L1"] | rejects["V1"]
    rejects["calibrated OR"] = table["p_bonferroni_sv_energy_or"] <= 0.05
    for name, is_rejected in rejects.items():
        line = next(line for line in summary.splitlines() if line.startswith(name))
        shares = [f"{100 * share:.1f}" for share in is_rejected.groupby(table["label"]).mean()]
        assert line.removeprefix(name).split()[:2] == shares
