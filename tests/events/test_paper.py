"""The paper's test, alone and beside the default preset's statistics."""

from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp

import gwtopo
from gwtopo.events.analysis import Analysis
from gwtopo.events.noise.model import plain_model
from gwtopo.events.noise.papers import papers_noise
from gwtopo.events.noise.spectrum_choice import choose_spectrum
from gwtopo.events.settings.presets import load_config
from gwtopo.io.presets import presets
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.spectral.conditioning import bare_conditioning
from gwtopo.statistics.paper import STATISTICS
from tests import helpers

#: These come from the first view, or are the run's headline.
OF_THE_PRESET = ("nsm_", "Z_", "p_value", "detected")


def run(corpus, config, out=None, **options):
    return gwtopo.run(corpus, out, config, workers=1, device="cpu", progress=False, **options)


@pytest.fixture(scope="module")
def loud():
    """Some noise, then signals far beyond the null. The events are enough to give the spectrum."""
    events = gwtopo.simulate(66, seed=2, signal_fraction=0, workers=1, progress=False).strain.copy()
    time = np.arange(4096) / 2048 - 1.6
    tone = np.exp(-((time / 0.05) ** 2)) * np.cos(2 * np.pi * 70 * time)
    events[-6:] += 6e-22 * np.linspace(1, 2, 6)[:, None, None] * tone
    return events


@pytest.fixture(scope="module")
def alone(loud):
    return run(loud, {"base": "paper-g2net", "null.size": 599}).events


def test_the_default_preset_has_the_same_values(loud, alone):
    beside = run(loud, {"base": "g2net", "null.size": 19, "null.paper_size": 599}).events
    shared = [name for name in alone.columns.drop("score") if not name.startswith(OF_THE_PRESET)]
    pd.testing.assert_frame_equal(beside[shared], alone[shared], check_exact=True)
    assert beside["p_value"].min() == 1 / 20
    assert beside["detected"].equals(beside["p_odds"] <= 0.05)


def test_the_presets_have_the_same_settings_and_spectrum():
    default, paper = load_config("g2net"), load_config("paper-g2net")
    assert default.by_null()[1] == paper.model_copy(update={"base": "g2net"})
    strain = np.random.default_rng(0).standard_normal((512, 1, 1024))
    data = {"data": {"detectors": ["H1"], "sample_rate": 512}}
    ours, theirs = (
        choose_spectrum(load_config({"base": base} | data), strain)[0].spectrum
        for base in ("g2net", "paper-g2net")
    )
    np.testing.assert_array_equal(ours.asd, theirs.asd)


def test_scores_do_not_tie_and_the_or_reaches_the_floor(alone):
    assert alone["score"].equals(alone["score_sv_energy"])
    assert alone["p_value"][-6:].tolist() == [1 / 600] * 6
    for statistic in STATISTICS:
        assert alone[f"score_{statistic}"].is_unique
        by_score = alone.sort_values(f"score_{statistic}")
        assert by_score[f"p_bonferroni_{statistic}_or"].is_monotonic_decreasing


@pytest.mark.parametrize("is_conditioned", [False, True])
def test_the_null_at_a_lower_rate_is_that_at_the_full_rate(is_conditioned):
    config = load_config("paper-g2net")
    noise = plain_model(config, g2net_spectrum())
    if is_conditioned:  # with a gap in the region's band, and padding at the end of its time
        frequency = np.linspace(0, 1024, 2049)
        gain = noise.gain_at(frequency) * (np.abs(frequency - 60) > 8)
        bare = bare_conditioning(gain, "odd", noise.spectrum, 2048, 4096)
        fade = replace(bare.end, fade=np.minimum(np.arange(2048) / 400, 1))
        stretches = [[[(0, 3900)]] * 3]
        noise = replace(
            noise, conditioning=replace(bare, start=fade, end=fade, stretches=stretches)
        )
    slower = papers_noise(config, noise)
    assert slower.sample_rate < 400

    def holes(model, seed):
        analysis = Analysis(config, model)
        batches = model.draw(np.random.default_rng(seed), 500, 32)
        return pd.DataFrame(analysis.measure(map(analysis.transform_prepared, batches)))

    full, lower = holes(noise, 0), holes(slower, 1)
    for statistic in STATISTICS:
        pair = (table.filter(like=f"{statistic}_1_").to_numpy().ravel() for table in (full, lower))
        assert ks_2samp(*pair).pvalue > 0.005


def test_a_region_that_reaches_the_end_keeps_the_full_rate():
    config = load_config({"base": "paper-g2net", "region.time": [1.5, 2.0]})
    assert papers_noise(config, plain_model(config, g2net_spectrum())).sample_rate == 2048


@pytest.mark.parametrize(
    ("changes", "has_paper"),
    [
        ({"data.duration": 4, "data.sample_rate": 512, "data.detectors": ["K1"]}, True),
        ({"views.plain.time": [0.8, 1.9]}, True),
        ({"components.count": 3, "scan.cost": 1.4}, True),
        ({"components.enabled": False}, False),
        ({"views.chirp.time": [0.5, 0.9]}, False),
        ({"base": "g2net", "views.chirp.time": [0.5, 0.9], "region.time": [0.4, 0.9]}, True),
        ({"whitening.highpass": [110, 120]}, False),
    ],
)
def test_changes_to_the_default_preset_keep_the_test_where_it_suits_them(changes, has_paper):
    config = load_config(changes)
    assert (config.base, "paper" in config.wanted) == ("g2net", has_paper)


def test_a_size_that_is_too_small_for_the_papers_null_is_refused():
    with pytest.raises(gwtopo.InputError, match="B = 9 samples is too small"):
        load_config({"null.paper_size": 9})


def test_a_copy_of_the_default_preset_is_that_preset(tmp_path):
    (tmp_path / "copy.toml").write_text(presets()["g2net"].read_text())
    assert load_config(tmp_path / "copy.toml") == load_config("g2net")


@pytest.mark.parametrize("suffix", ["parquet", "csv", "npz", "h5"])
def test_an_export_adds_what_is_asked_for_apart_from_the_features(scanned, tmp_path, suffix):
    opened = gwtopo.open_run(scanned)
    usual, features = opened.features().columns, opened.features(paper=True).columns
    assert len(features) == len(usual) + 186
    assert not features.str.match("true_|label|Z_|p_|score_").any()
    assert "sv_energy_1_H1" in features.difference(usual)

    path = tmp_path / f"all.{suffix}"
    helpers.gwtopo("export", scanned, "-o", path, "--paper", "--strata", "--true-parameters")
    if suffix in ("parquet", "csv"):
        written = getattr(pd, f"read_{suffix}")(path)
        assert written.columns[-len(features) :].equals(features)
    else:
        with np.load(path) if suffix == "npz" else h5py.File(path) as file:
            written = {name: file[name][:] for name in file}
        assert written["features"].shape == (80, len(features))
    for name in "true_chirp_mass", "Z_4", "nsm_V1", "p_first_distance_or", "score_mv_energy_L1":
        np.testing.assert_allclose(written[name], opened.events[name])
