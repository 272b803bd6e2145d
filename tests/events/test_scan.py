import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest
from sklearn.metrics import roc_auc_score

from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from tests.helpers import event_files, events, gwtopo, run


def test_labels_and_chunks_reach_no_column(corpus_copy, scanned, tmp_path):
    (corpus_copy / "training_labels.csv").unlink()
    options = ("--baselines", "--chunk-size", 7)
    run(corpus_copy, tmp_path / "run", scanned.parent / "scan.toml", *options)
    bare, labelled = (events(f).drop(columns="label") for f in (tmp_path / "run", scanned))
    pd.testing.assert_frame_equal(bare, labelled, check_exact=True)


def test_every_statistic_finds_the_loud_signals(scanned):
    table = events(scanned).query("label == 0 or true_snr > 9")
    for name in ("score", "baseline_excess_power", "baseline_matched_filter"):
        assert roc_auc_score(table["label"], table[name]) > 0.95


@pytest.mark.slow
def test_noise_p_values_are_uniform(tmp_path):
    (tmp_path / "c.toml").write_text("null.size = 1499")
    gwtopo("simulate", "-o", tmp_path / "noise", "-n", 400, "--signal-fraction", 0, "--workers", 1)
    run(tmp_path / "noise", tmp_path / "run", tmp_path / "c.toml")
    assert kstest(events(tmp_path / "run")["p_value"], "uniform").pvalue > 0.005


@pytest.mark.parametrize("population", ["sine-gaussians", "white-noise-bursts"])
def test_the_burst_preset_finds_bursts_where_they_are(tmp_path, population):
    (tmp_path / "c.toml").write_text('base = "burst"\nnull.size = 39')
    options = ("-n", 100, "--signal-fraction", 1, "--population", population, "--workers", 1)
    gwtopo("simulate", "-o", tmp_path / "bursts", *options)
    run(tmp_path / "bursts", tmp_path / "run", tmp_path / "c.toml")
    loud = events(tmp_path / "run").query("true_snr_H1 > 9")
    assert len(loud) >= 3
    assert loud["detected"].all()
    np.testing.assert_allclose(loud["time_1_long_H1"], loud["true_time"], atol=0.08)
    np.testing.assert_allclose(loud["frequency_1_long_H1"], loud["true_frequency"], rtol=0.35)


def test_vectors_diagrams_and_outlines(corpus, tmp_path):
    for path in event_files(corpus)[:3]:
        (tmp_path / path.name).write_bytes(path.read_bytes())
    (tmp_path / "0.npy").write_bytes(b"")
    extras = 'vectors = ["apf", "betti", "image"]\ndiagrams = true\noutlines = true'
    (tmp_path / "c.toml").write_text(f"null.size = 39\n[extras]\n{extras}")
    run(tmp_path, tmp_path / "run", tmp_path / "c.toml", "--chunk-size", 1, status=3)
    row = events(tmp_path / "run").iloc[1]
    birth, death = np.stack(row["diagram_L1"]).T
    assert row["betti_5_L1"] == np.sum((birth <= 0.6) & (death > 0.6))
    assert row["apf_5_L1"] == pytest.approx(np.sum((death - birth)[birth + death <= 1.2]))
    assert row.filter(regex=r"image_\d+_L1").sum() > 0
    edges = np.stack(row["outline_chirp21"]).reshape(-1, 2, 2)
    assert np.linalg.det(edges).sum() / 2 == pytest.approx(row["area_1_chirp21"])
    gwtopo("export", tmp_path / "run", "-o", tmp_path / "f.parquet")
    assert "image_36_V1" in pd.read_parquet(tmp_path / "f.parquet")


@pytest.mark.parametrize("preset", ["g2net", "burst"])
def test_the_null_skips_work_and_gets_the_same_statistics(preset):
    whole = Analysis(load_config(preset), g2net_spectrum())
    lean = whole.for_null()
    expected, found = (a.measure([a.transform_prepared(a.probe())]) for a in (whole, lean))
    assert len(found) < len(expected)
    assert "score" in whole.tested
    for name in whole.tested:
        np.testing.assert_array_equal(found[name], expected[name])
