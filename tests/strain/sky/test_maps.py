"""Sky maps of searches, for a binary that LAL has projected."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import kstest

import gwtopo
from gwtopo.strain.sky.locate import locate
from tests.compatibility.record_searches import SEARCHES
from tests.strain.sky.sources import PRESETS, SOURCE, search, strain


@cache
def found(preset):
    return search(strain(28), preset)


def ingredients():
    searched = found("search-binaries")
    return searched.triggers.iloc[0].copy(), searched.waveform(0), searched._noise(0)


@pytest.mark.parametrize("preset", PRESETS)
def test_three_detectors_find_the_source(preset):
    sky = found(preset).sky_map(0)
    assert sky.credible_level(*SOURCE) < 0.95
    assert sky.area_50 < sky.area_90 < 100
    assert (sky.detectors, sky.note) == (("H1", "L1", "V1"), "")


@pytest.mark.slow
def test_a_folder_gives_the_map_that_memory_does(tmp_path, monkeypatch):
    monkeypatch.setattr("gwtopo.reports.search.write_search_report", lambda *arguments: None)
    search(strain(28), out=tmp_path)
    stored, in_memory = gwtopo.open_search(tmp_path).sky_map(), found("search-binaries").sky_map()
    np.testing.assert_array_equal(stored.density, in_memory.density)


@pytest.mark.slow
def test_detectors_in_units_of_their_own_give_a_wider_map():
    sky = search(strain(28) * [[1e21], [3e21], [1e21]]).sky_map(0)
    assert sky.credible_level(*SOURCE) < 0.95
    assert sky.area_90 > found("search-binaries").sky_map(0).area_90
    assert "not in units of strain" in sky.note


def test_a_detector_that_lacks_part_of_the_signal_is_left_out():
    trigger, waveforms, noise = ingredients()
    others = [name for name in noise if name != trigger["seed_detector"]]
    waveforms.loc[: trigger["time"] - 0.03, f"whitened_{others[0]}"] = 0
    sky = locate(trigger, waveforms, noise)
    assert len(sky.detectors) == 2
    assert f"a gap, a veto or a gate of {others[0]}" in sky.note
    assert sky.credible_level(*SOURCE) < 0.95

    seed = trigger["seed_detector"]
    halved = waveforms.copy()
    halved.loc[: trigger["time"] - 0.01, [seed, f"whitened_{seed}"]] = 0
    with pytest.raises(gwtopo.InputError, match=f"needs the whole signal.*{seed}"):
        locate(trigger, halved, noise)

    waveforms[f"whitened_{others[1]}"] = 0.0
    with pytest.raises(gwtopo.InputError, match="needs the whole signal"):
        locate(trigger, waveforms, noise)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"names": ["H1"]}, "H1 alone cannot tell a direction"),
        ({"names": ["H1", "X1"]}, "where X1 is"),
        ({"names": ["H1", "L1"], "gps": 0}, "needs true GPS times"),
    ],
)
def test_without_bearings_there_is_neither_a_map_nor_an_aim(options, words):
    with pytest.raises(gwtopo.InputError, match=words):
        search(strain(28), **options).sky_map(0)
    with pytest.raises(gwtopo.InputError, match=words):
        search(strain(28), sky=SOURCE, **options)


def test_shared_noise_gives_no_map():
    trigger, waveforms, noise = ingredients()
    trigger["far"] = np.nan
    with pytest.raises(gwtopo.InputError, match="share theirs"):
        locate(trigger, waveforms, noise)


def test_the_search_of_an_earlier_release_says_what_to_do():
    stored = min(path.parent for path in SEARCHES.rglob("triggers.parquet"))
    with pytest.raises(gwtopo.InputError, match="search again"):
        gwtopo.open_search(stored).sky_map(0)


@pytest.mark.slow
def test_the_credible_levels_of_true_directions_are_uniform():
    rng = np.random.default_rng(0)
    levels = []
    for seed in range(16):
        direction = rng.uniform(0, 360), np.degrees(np.arcsin(rng.uniform(-1, 1)))
        sky = search(strain(16, direction, seed), "search").sky_map(0)
        levels.append(sky.credible_level(*direction))
    assert kstest(levels, "uniform").pvalue > 0.01
