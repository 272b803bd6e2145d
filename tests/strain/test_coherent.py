"""The coherent search: its rates, its band, its injections and its settings."""

import numpy as np
import pandas as pd
import pytest
from gwpy.timeseries import TimeSeries
from scipy.stats import poisson

import gwtopo as package
from gwtopo.strain.background import Background
from gwtopo.strain.methods.coherent.census import SEED, Census, Transients, gaussian_rarity
from gwtopo.strain.sensitivity.efficiency import half_found
from tests.helpers import gwtopo, snapshot
from tests.simulated_strain import GPS, inject, noise, write_mlgwsc


def search(*strain, rate=2048, names=("H1", "L1"), **options):
    each = zip(names, strain, strict=True)
    series = {name: TimeSeries(x, t0=GPS, sample_rate=rate) for name, x in each}
    return package.search(series, workers=1, progress=False, **options)


def white_with(signal, rate=2048):
    h1, l1 = np.random.default_rng(0).standard_normal((2, 32 * rate))
    x = signal(np.arange(32 * rate) / rate - 16)
    x *= 12 / np.linalg.norm(x)
    return h1 + x, l1 - x


def tone(frequency, seconds, slope=0):
    return lambda t: (
        np.sin(2 * np.pi * (frequency + slope * t / 2) * t) * np.exp(-((2 * t / seconds) ** 4))
    )


def test_the_band_reaches_480_hz_and_further_by_a_setting():
    assert search(*white_with(tone(465, 0.1))).triggers["frequency"][0] == pytest.approx(465, abs=8)
    high = white_with(tone(850, 0.05))
    assert not search(*high).triggers["confident"].any()
    top = search(*high, config={"search.highest": 950}).triggers.iloc[0]
    assert (top["confident"], top["frequency"]) == (True, pytest.approx(850, abs=15))
    with pytest.raises(package.InputError, match=r"lower search\.highest"):
        search(*white_with(tone(100, 0.1), 1024), rate=1024, config={"search.highest": 950})


@pytest.mark.parametrize(("rate", "highest"), [(512, 240), (300, 120), (128, 60)])
def test_slow_strain_is_searched_in_a_lower_band(rate, highest):
    signal = tone(highest / 1.5, 0.15)
    strain = white_with(signal, rate)
    with pytest.raises(package.InputError, match=rf"lower search\.highest to {highest} or less"):
        search(*strain, rate=rate)
    top = search(*strain, rate=rate, config={"search.highest": highest}).triggers.iloc[0]
    assert (top["confident"], top["time"] - GPS) == (True, pytest.approx(16, abs=0.075))
    template = signal(np.arange(32 * rate) / rate - 16)
    matched_snr = np.linalg.norm(strain @ template) / np.linalg.norm(template)
    assert top["snr"] == pytest.approx(matched_snr, rel=0.15)


def test_strain_below_128_hz_is_refused():
    with pytest.raises(package.InputError, match="sampled at 100 Hz; a search needs 128 Hz"):
        search(*white_with(tone(30, 0.15), 100), rate=100, config={"search.highest": 50})


def test_a_track_of_seconds_is_one_trigger():
    h1, l1 = white_with(tone(300, 4, slope=-20))
    quiet = np.random.default_rng(0).standard_normal((2, len(h1)))
    (top,) = search(*(2 * np.array([h1, l1]) - quiet)).triggers.query("confident").itertuples()
    assert 2.5 < top.duration < 4
    assert top.snr == pytest.approx(24 * np.sqrt(2), rel=0.2)


def test_a_long_signal_that_breaks_into_pieces_is_measured_whole():
    quiet = np.random.default_rng(0).standard_normal((2, 32 * 2048))
    signal = np.array(white_with(tone(300, 16, slope=-5))) - quiet
    (top,) = search(*(quiet + 3 * signal)).triggers.query("score > 15").itertuples()
    assert 10 < top.duration < 16
    assert top.snr == pytest.approx(36 * np.sqrt(2), rel=0.2)


def test_units_and_unknown_names_hardly_matter():
    h1, l1 = white_with(tone(120, 0.05))
    usual = search(h1, l1).triggers.iloc[0]
    scaled = search(1e-21 * h1, 50 * l1).triggers.iloc[0]
    assert scaled["score"] == pytest.approx(usual["score"], rel=0.02)
    unknown = search(h1, l1, names=("X1", "G1")).triggers.iloc[0]
    assert (unknown["confident"], unknown["time"]) == (True, pytest.approx(usual["time"], abs=0.01))


def test_a_loud_tone_is_not_taken_for_the_beat_of_upsampling():
    quiet = np.array(white_with(lambda t: np.exp(-(t**2))))  # a bump below the band
    loud = np.array(white_with(tone(100, 1.2)))
    found = search(*(quiet + 8 * (loud - quiet)))
    assert found.findings == []
    assert found.triggers["snr"][0] == pytest.approx(8 * 12 * np.sqrt(2), rel=0.15)


def test_time_with_one_detector_and_a_dead_detector_are_named():
    h1, l1 = white_with(tone(120, 0.05))
    found = search(np.r_[h1, h1[::-1]], l1, np.nan * l1, names=("H1", "L1", "V1"))
    causes = [finding.cause for finding in found.findings]
    assert any(cause.startswith("V1 has no 12 s without a break") for cause in causes)
    assert f"H1 is the only detector for 32 s, at GPS {GPS + 30} to {GPS + 62}" in causes
    assert found.triggers["confident"][0]


def test_a_chunk_without_slides_of_its_own_keeps_its_triggers():
    strain = np.array(white_with(lambda t: tone(120, 0.05)(t - 0.5)))
    strain[:, 19 * 2048 :] = np.nan
    found = search(*strain, config={"search": {"chunk": 8, "slides": 1}})
    assert found.live_time == 15
    assert found.triggers["time"][0] - GPS == pytest.approx(16.5, abs=0.02)


def test_a_search_may_have_no_trigger(tmp_path):
    config = {"search.least_loudness": 50}
    found = search(*white_with(tone(2, 1)), out=tmp_path, config=config, inject=True)
    assert found.triggers.empty
    assert "snr_H1" in found.triggers
    assert set(found.efficiency().query("snr_to < 9")["share"]) == {0}


@pytest.mark.slow
def test_gaussian_noise_agrees_with_its_slides_and_with_the_model_of_its_seeds(tmp_path):
    strain = np.random.default_rng(3).standard_normal((3, 240 * 1024))
    config = {"search.least_loudness": 1.1}
    found = search(*strain, rate=1024, names=("H1", "L1", "V1"), out=tmp_path, config=config)
    for expected in (1, 8):
        low, high = poisson.interval(0.995, expected)
        assert low <= np.sum(found.triggers["far"] * found.live_time <= expected) <= high
    seeds = pd.read_parquet(tmp_path / "events", columns=["view", "loudness"]).query(
        "view == 'long'"
    )
    modelled = 6.6e-4 * (480 - 24) * np.exp(-1.1) * 2 * 3 * found.live_time  # kinds, and detectors
    assert len(seeds) == pytest.approx(modelled, rel=0.4)


def test_injections_are_found_by_their_snr_and_change_nothing_else(tmp_path):
    strain = noise(130, 1), noise(130, 2)
    inject(strain[0], 61.0, 12)
    inject(strain[1], 61.003, -12)
    path = write_mlgwsc(tmp_path / "strain", H1=strain[0], L1=strain[1])
    (tmp_path / "c.toml").write_text("injections = {snr = [3, 25], spacing = 2.5}")
    options = "--workers", 1, "--config", tmp_path / "c.toml"
    command = "search", path, "-o", tmp_path / "run", *options
    gwtopo(*command)
    before = snapshot(tmp_path / "run")
    assert "The SNR at which half are found" in gwtopo(*command, "--inject")
    assert "Injections" in (tmp_path / "run/report/report.html").read_text()
    after = snapshot(tmp_path / "run")
    tables = {path: content for path, content in before.items() if path.suffix == ".parquet"}
    assert {path.stem for path in tables} == {"triggers", "background", "part-000000"}
    assert tables.items() < after.items()

    found = package.open_search(tmp_path / "run")
    table = found.injections
    assert np.abs(table["time"] - GPS - 61).min() > 1.5
    # One faint signal falls on this noise's loudest fluctuation, which has an SNR of 5.5 alone.
    assert table.query(f"snr < 4 and abs(time - {GPS + 44}) > 0.1")["far"].min() > 1 / 3600
    loud = table.query("snr > 13")
    assert np.mean(loud["far_exclusive"] < 1 / 3600) > 0.9
    assert (loud["recovered_snr"] / loud["snr"]).median() == pytest.approx(1, abs=0.1)
    assert 6.5 < found.sensitivity().set_index("far_per_hour")["snr"][1.0] < 10
    assert found.efficiency().query("far_per_hour == 1")["injected"].sum() == len(table)
    assert "Did you mean" in gwtopo(*command, "--population", "ringdown", status=2)


def test_a_long_injection_is_not_credited_with_its_neighbours_trigger():
    config = {"injections": {"snr": [2, 40], "spacing": 2}}
    table = search(
        noise(40, 1), noise(40, 2), config=config, population="light-binaries"
    ).injections
    assert (table["tend"] - table["tstart"]).max() > 2
    assert table["recovered_time"].nunique() == table["recovered_time"].count() > 5
    assert table.query("snr < 4")["far"].min() > 1 / 3600


def test_the_snr_at_half_and_its_interval():
    rng = np.random.default_rng(0)
    snr = np.exp(rng.uniform(1.5, 3, (200, 300)))
    fits = np.array([half_found(row, np.log(row / 9) > rng.logistic(0, 0.1, 300)) for row in snr])
    assert fits[:, 0].mean() == pytest.approx(9, rel=0.01)
    assert np.mean((fits[:, 1] < 9) & (fits[:, 2] > 9)) == pytest.approx(0.95, abs=0.04)
    assert np.isnan(half_found(snr[0], snr[0] > 0)).all()


def seeds_at(times, frequency=40.0, bandwidth=20.0, loudness=30.0, evidence=-20.0, **flags):
    seeds = np.zeros(len(times), SEED)
    seeds["time"] = seeds["tstart"] = seeds["tend"] = times
    seeds["frequency"] = seeds["fstart"] = seeds["fend"] = frequency
    measures = {"bandwidth": bandwidth, "loudness": loudness, "evidence": evidence}
    for name, value in (measures | flags).items():
        seeds[name] = value
    return seeds


def odds(*chunks):
    """Of the first seed, in chunks of 100 s."""
    census = Census.empty(2)
    counted = [Transients.among(seeds, np.full(2, 100.0)) for seeds in chunks]
    for chunk in counted:
        census.add(chunk)
    return census.odds(chunks[0], counted[0])[0]


def test_a_seed_in_a_crowd_of_its_like_counts_for_little():
    faint = seeds_at([50], loudness=3)
    assert odds(faint) == pytest.approx(gaussian_rarity(faint)[0], abs=0.02)
    lone = seeds_at([50])
    assert odds(lone) == pytest.approx(-np.log((1e-3 + 2.5e-5) / 100))
    crowd = [46, 47, 48, 52, 53]
    in_crowd = -np.log(0.3 * 0.5 + 0.7 * 0.05)
    assert odds(np.r_[lone, seeds_at(crowd)]) == pytest.approx(in_crowd, abs=0.01)
    assert odds(lone, seeds_at(crowd)) == pytest.approx(-np.log(0.4 * 5 / 200), abs=0.01)
    unlike = [{"frequency": 200}, {"bandwidth": 3}, {"loudness": 3}, {"evidence": 9}]
    unlike += [{"detector": 1}, {"is_dechirped": True}]
    for others in [*(seeds_at(crowd, **change) for change in unlike), seeds_at([50.3, 49.5])]:
        assert odds(np.r_[lone, others]) == pytest.approx(odds(lone), abs=0.4)


def test_a_glitch_is_counted_once_and_by_its_best_seed():
    times = np.arange(5, 100, 10)
    glitches = np.r_[seeds_at(times, bandwidth=100, loudness=40), seeds_at(times, loudness=35)]
    broad, narrow = seeds_at([50], bandwidth=100), seeds_at([50])
    assert odds(broad, glitches) == pytest.approx(-np.log(0.4 * 10 / 200), abs=0.01)
    assert odds(narrow, glitches) > 11


@pytest.mark.parametrize("contrast", [-4, 0, 4])
def test_a_pulse_counts_by_how_much_better_it_fits_than_a_common_glitch(contrast):
    glitches = seeds_at(np.arange(5, 100, 10))
    pulse = seeds_at([50], loudness=30 + contrast, is_dechirped=True, is_pulse=True)
    expected = contrast - np.log(0.4 * 10 / 200)
    assert odds(np.r_[pulse, seeds_at([50])], glitches) == pytest.approx(expected, abs=0.02)
    for apart in (seeds_at([50.2]), seeds_at([50], frequency=60), seeds_at([50], is_gated=True)):
        assert odds(np.r_[pulse, apart], glitches) > 11


def test_frequent_signals_do_not_hide_each_other():
    signals = seeds_at(np.arange(2, 100, 2), evidence=9)
    signals["evidence"][:2] = -20  # these are too faint in the other detector
    assert odds(seeds_at([50]), signals) > 11
    assert odds(seeds_at([50]), signals[:2]) < 6


def test_the_exclusive_rate_is_without_the_confident_triggers():
    background = Background()
    scores = np.array([30.0, 25, 12, 12, 9, 9, 9, 7])
    taint = np.array([40.0, 40, 20, -np.inf, 8, -np.inf, -np.inf, -np.inf])
    background.cover(live_time=100, time=2000)
    background.add(scores, 100 / 2000, taint=taint)
    triggers = pd.DataFrame({"score": [40.0, 20, 8], "duration": 1.0, "detectors": "H1,L1"})
    assert background.exclude_confident(triggers, 0.1) == 2
    rates = background.rates(triggers["score"].to_numpy())
    kept = 0.96**2  # each of two detectors avoids 4 s in 100
    np.testing.assert_allclose(rates["far"] * 2000, [1, 1, 1 + 4 / kept])
    np.testing.assert_allclose(rates["far_exclusive"] * 2000, [1, 1, 1 + 4 / kept])
    assert rates["far_exclusive_is_limit"].tolist() == [True, True, False]
