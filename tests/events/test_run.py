import json
import os
import shutil

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy.stats import betabinom

import gwtopo as api
from benchmarks.direct import DirectRecipe
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from tests.helpers import QUICK, assert_same_events, event_files, events, gwtopo, run, snapshot


def test_statistics_agree_with_the_direct_recipe(corpus, finished):
    """Its grid moves zeros by up to 0.008, which can swap holes that nearly tie."""
    recipe, table = DirectRecipe(load_config("paper"), g2net_spectrum()), events(finished)
    agreed = []
    for path, (_, row) in zip(event_files(corpus)[:3], table.iterrows(), strict=False):
        for detector, plane in zip(("H1", "L1", "V1"), recipe.event(np.load(path)), strict=True):
            nsm, zeros, holes = plane
            assert row[f"nsm_{detector}"] == pytest.approx(nsm, rel=0.05)
            assert abs(row[f"n_zeros_{detector}"] - zeros) <= 3
            for k, hole in enumerate(holes, 1):
                names = ("birth", "death", "mv_energy", "sv_energy", "sv_area")
                ours = [row[f"{name}_{k}_{detector}"] for name in names]
                ours += [row[f"tstart_{k}_{detector}"], row[f"fend_{k}_{detector}"]]
                box = [hole["box"][0][0] * 0.0442, hole["box"][1][1] / 0.0442]
                agreed.append(ours == pytest.approx([*map(hole.get, names), *box], rel=0.04))
    assert np.mean(agreed) > 0.6


def test_results_do_not_depend_on_workers_or_chunks(corpus, finished, tmp_path, eager_workers):
    fresh = QUICK.replace("399", "1100") + f"null.seed = {os.getpid()}"  # in no cache
    (tmp_path / "fresh.toml").write_text(fresh)
    options = ("--config", tmp_path / "fresh.toml", "--chunk-size", 7, "--device", "cpu")
    assert "null:" in gwtopo("run", corpus, "-o", tmp_path / "two", "--workers", 2, *options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gwtopo.common.cache.cache_folder", lambda: tmp_path)
        assert "null:" in run(corpus, tmp_path / "one", tmp_path / "fresh.toml")
        assert "null:" not in run(corpus, tmp_path / "cached", tmp_path / "fresh.toml")
    assert_same_events(tmp_path / "two", tmp_path / "one")
    assert_same_events(tmp_path / "cached", tmp_path / "one")


def test_a_running_scheduler_gives_the_same_table(corpus, quick, finished, tmp_path):
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **loopback) as cluster:
        address = cluster.scheduler_address
        run(corpus, tmp_path / "run", quick, "--scheduler", address, "--chunk-size", 9)
        assert cluster.scheduler.n_tasks >= 9
    assert_same_events(tmp_path / "run", finished)


def test_labels_reach_no_other_column(corpus_copy, tmp_path):
    (tmp_path / "own.toml").write_text(QUICK.replace('"g2net"', '"corpus"'))
    run(corpus_copy, tmp_path / "with", tmp_path / "own.toml")
    (corpus_copy / "training_labels.csv").unlink()
    assert "80 have no label" in run(corpus_copy, tmp_path / "without", tmp_path / "own.toml")
    labelled, bare = events(tmp_path / "with"), events(tmp_path / "without")
    assert bare.pop("label").isna().all()
    pd.testing.assert_frame_equal(labelled.drop(columns="label"), bare, check_exact=True)


def test_every_part_has_one_schema(corpus, quick, tmp_path):
    (tmp_path / "one.csv").write_text(f"id,target\n{event_files(corpus)[0].stem},1\n")
    run(corpus, tmp_path / "run", quick, "--labels", tmp_path / "one.csv", "--chunk-size", 20)
    first, *others = map(pq.read_schema, sorted((tmp_path / "run" / "events").iterdir()))
    assert [schema.equals(first) for schema in others] == [True] * 3
    assert (first.field("id").type, first.field("label").type) == ("string", "int8")


@pytest.mark.slow
def test_the_gudhi_engine_gives_the_same_statistics(corpus, finished, tmp_path):
    (tmp_path / "gudhi.toml").write_text(
        QUICK.replace("399", "31") + 'null.alpha = 0.5\nengine = "gudhi"'
    )
    run(corpus, tmp_path / "run", tmp_path / "gudhi.toml")
    holes = r"^(?!p_).*_\d_[HLV]1$"
    theirs, ours = (events(f).filter(regex=holes) for f in (tmp_path / "run", finished))
    assert ours.shape == (80, 180)
    np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


@pytest.fixture
def started(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def test_a_rerun_does_only_what_is_missing(corpus_copy, quick, finished, started):
    parts = sorted((started / "events").iterdir())
    parts[1].unlink()
    parts[3].write_bytes(parts[3].read_bytes()[:-100])
    untouched = parts[0].stat().st_mtime_ns
    for path in event_files(corpus_copy):
        path.touch()
    assert "32/32 events" in run(corpus_copy, started, quick, "--chunk-size", 5)
    assert parts[0].stat().st_mtime_ns == untouched
    assert_same_events(started, finished)


def test_a_rerun_takes_up_a_mended_event(corpus_copy, quick, finished, tmp_path):
    path = event_files(corpus_copy)[20]
    whole = path.read_bytes()
    path.write_bytes(whole[:99])
    run(corpus_copy, tmp_path / "run", quick, status=3)
    run(corpus_copy, tmp_path / "run", quick, status=3)
    path.write_bytes(whole)
    run(corpus_copy, tmp_path / "run", quick)
    assert_same_events(tmp_path / "run", finished)


@pytest.mark.parametrize("change", ["config", "removed", "samples", "label"])
def test_a_rerun_of_other_work_is_refused(corpus_copy, started, tmp_path, change):
    path, config = event_files(corpus_copy)[40], tmp_path / "config.toml"
    config.write_text(QUICK + "components.count = 4" * (change == "config"))
    if change == "removed":
        path.unlink()
    elif change == "samples":
        np.save(path, np.load(path)[[1, 0, 2]])
    elif change == "label":
        labels = corpus_copy / "training_labels.csv"
        labels.write_text(labels.read_text().replace(path.stem, "ffffffffff"))
    before = snapshot(started)
    printed = run(corpus_copy, started, config, status=2)
    assert change in printed or "components.count was 5 and is now 4" in printed
    assert change == "config" or path.stem in printed
    assert snapshot(started) == before


def test_a_users_curve_is_found_beside_the_configuration(corpus, finished, tmp_path):
    shutil.copy(finished / "spectrum.csv", tmp_path / "curve.csv")
    (tmp_path / "own.toml").write_text(QUICK.replace('"g2net"', '"curve.csv"'))
    run(corpus, tmp_path / "run", tmp_path / "own.toml")
    assert_same_events(tmp_path / "run", finished)


def test_a_small_input_gets_the_shipped_curve(corpus, tmp_path):
    shutil.copy(event_files(corpus)[0], tmp_path)
    (tmp_path / "auto.toml").write_text(QUICK.replace('"g2net"', '"auto"'))
    assert "shipped G2Net curve" in run(tmp_path, tmp_path / "run", tmp_path / "auto.toml")


def assert_calibrated(metrics):
    """Every rate is within binomial error of its level, or for Bonferroni, below it.

    The null has sampling error too, and the 1 % risk of a chance failure is shared between rates.
    """
    size, rows = metrics["run"]["config"]["null"]["size"] + 1, metrics["false_alarms"]
    for row in rows:
        alarms = betabinom(row["noise"], row["level"] * size, (1 - row["level"]) * size)
        low, high = alarms.interval(1 - 0.01 / len(rows))
        may_be_lower = "bonferroni" in row["p_value"] and not row["p_value"].endswith("_or")
        assert (0 if may_be_lower else low) <= row["alarms"] <= high, row
    assert len(rows) >= 2


def evaluated(folder):
    gwtopo("evaluate", folder)
    return json.loads((folder / "report" / "metrics.json").read_text())


@pytest.mark.slow
def test_false_alarms_on_simulated_noise_match_the_level(tmp_path):
    options = ("-n", 5000, "--signal-fraction", 0, "--format", "hdf5")
    gwtopo("simulate", "-o", tmp_path / "noise", *options)
    gwtopo(
        "run", tmp_path / "noise", "-o", tmp_path / "run", "--config", "paper", "--device", "cpu"
    )
    shutil.rmtree(tmp_path / "noise")
    assert_calibrated(evaluated(tmp_path / "run"))


def test_paper_g2net_finds_the_signals_of_the_loud_strata():
    """`paper` has an AUC near 0.7 on Z_5. The benchmark measures both on many more events."""
    corpus = api.simulate(700, seed=7, population="g2net", workers=1)
    config = {"base": "paper-g2net", "null.size": 999}
    evaluation = api.run(corpus, config=config, workers=1, device="cpu").evaluate()
    areas = evaluation.auc.query("statistic == 'score' and reading == 'signals'")
    assert areas.set_index("stratum").loc["Z_5", "auc"] > 0.84
    assert evaluation.warnings == []


@pytest.mark.slow
def test_the_real_events_are_calibrated_and_near_the_papers_figures(data, tmp_path):
    gwtopo("run", data / "g2net", "-o", tmp_path / "run", "--config", "paper", "--device", "cpu")
    metrics = evaluated(tmp_path / "run")
    assert [metrics["run"][key] for key in ("signals", "noise", "unlabelled")] == [107, 117, 45]
    assert_calibrated(metrics)
    rows = [r for r in metrics["auc"] if (r["statistic"], r["reading"]) == ("score", "signals")]
    rows = {row["stratum"]: row for row in rows}
    for stratum, expected in {"all": 0.6, "Z_5": 0.84, "Z_7": 0.97}.items():
        assert rows[stratum]["low"] < expected < rows[stratum]["high"]
    assert rows["all"]["low"] > 0.5
