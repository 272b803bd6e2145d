"""Loud transients, time with one detector, and noise that time slides do not describe."""

import h5py
import numpy as np
import pandas as pd
import pytest
from gwpy.timeseries import TimeSeries
from scipy import signal

import gwtopo as package
from tests.helpers import gwtopo, summary
from tests.simulated_strain import GPS, write_mlgwsc

RATE = 1024
TIME = np.arange(40 * RATE) / RATE
H1, L1, THIRD, FOURTH = np.random.default_rng(1).standard_normal((4, len(TIME)))

#: The plain views are enough here, and are quicker.
QUICK = {f"seeds.chirp{mass}.enabled": False for mass in (9, 14, 20, 28, 42)} | {"null.size": 120}


def pulse(centre, snr, frequency=100, width=0.02):
    away = TIME - centre
    wave = np.exp(-((away / width) ** 2)) * np.cos(2 * np.pi * frequency * away)
    return snr * wave / np.linalg.norm(wave)


def in_band(x, low, high):
    return signal.sosfiltfilt(signal.butter(6, (low, high), "bandpass", fs=RATE, output="sos"), x)


def search(inject=False, **strain):
    series = {name: TimeSeries(x, t0=GPS, sample_rate=RATE) for name, x in strain.items()}
    return package.search(series, workers=1, config=QUICK, inject=inject, progress=False)


def test_a_loud_signal_is_the_first_trigger_and_a_lone_one_has_no_rate(tmp_path):
    h1 = H1 + pulse(12, 250) + pulse(33, 30)
    l1 = (L1 - pulse(12, 250))[: 26 * RATE]
    path = write_mlgwsc(tmp_path / "strain", rate=RATE, H1=h1, L1=l1)
    printed = gwtopo("search", path, "-o", tmp_path / "run", "--workers", 1, "--device", "cpu")
    loud, lone = pd.read_parquet(tmp_path / "run" / "triggers.parquet")[:2].itertuples()
    assert (loud.time - GPS, lone.time - GPS) == pytest.approx((12, 33), abs=0.01)
    assert (loud.snr, lone.snr) == pytest.approx((354, 30), rel=0.15)
    assert (loud.confident, loud.far_is_limit, loud.detectors) == (True, True, "H1,L1")
    assert (lone.confident, lone.far_is_limit, lone.detectors) == (False, False, "H1")
    assert np.isnan([lone.far, lone.far_exclusive, lone.coherence, lone.snr_L1]).all()
    with h5py.File(tmp_path / "run" / "mlgwsc.hdf") as file:
        assert file["time"][:2].tolist() == [loud.time, lone.time]
    found = summary(tmp_path / "run")
    assert found["candidates"] == [{"time": loud.time, "detectors": ["H1", "L1"]}]
    assert found["live_time"] == pytest.approx(22 - 1, abs=0.2)
    assert "No rate holds where one detector is alone" in printed
    assert "none: one detector" in (tmp_path / "run" / "report" / "report.html").read_text()


@pytest.mark.parametrize(("h1", "l1"), [(250, 25), (1e7, 5e6)])
def test_however_loud_and_unequal(h1, l1):
    click = pulse(20, 1, 200, 0.002)
    found = search(H1=H1 + h1 * click, L1=L1 - l1 * click)
    top = found.triggers.iloc[0]
    assert (top["time"] - GPS, top["confident"]) == (pytest.approx(20, abs=0.005), True)
    assert (top["snr_H1"], top["snr_L1"]) == pytest.approx((h1, l1), rel=0.15)


def test_loud_glitches_are_not_confident_and_hide_no_signal():
    h1 = H1 + pulse(20, 9) + pulse(6, 900) + pulse(13, 3000, 200, 0.002) + pulse(27, 600)
    l1 = L1 - pulse(20, 9) + pulse(6, 500, 250) + pulse(13.04, 900, 200, 0.002)
    found = search(H1=h1, L1=l1 + pulse(33, 12) + pulse(27.5, 20, 300))
    assert found.triggers.query("confident")["time"].tolist() == [pytest.approx(GPS + 20, abs=0.02)]
    assert found.triggers["far_is_limit"][found.triggers["confident"]].all()
    assert (len(found.gates), len(found.candidates)) == (5, 0)
    (at_a_gate,) = found.triggers.query("far.isna()").itertuples()
    assert (at_a_gate.time - GPS, at_a_gate.detectors) == (pytest.approx(27.5, abs=0.02), "L1")


def test_a_loud_pair_scores_by_how_closely_it_matches():
    def score(l1):
        return search(H1=H1 + pulse(20, 40), L1=L1 - l1).triggers["score"][0]

    same, partly = pulse(20, 30), pulse(20, 24) + pulse(20.03, 18)
    assert score(same) > score(partly) + 3
    assert score(same) < 40  # its evidence against Gaussian noise is 450


def test_a_gated_glitch_and_a_faint_twin_make_no_loud_background():
    twins = sum(pulse(time, 15) for time in np.arange(4, 36, 1.013))
    background = search(H1=H1 + pulse(20.5, 2000), L1=L1 + twins).background_counts
    assert 10 < background["score"].max() < 15


def test_a_detector_that_overlaps_no_other_is_searched():
    early = 18 * RATE
    late = np.where(TIME < 20, np.nan, THIRD + pulse(30, 2000))
    found = search(H1=H1[:early], L1=L1[:early], V1=late, inject=True)
    (lone,) = found.triggers.query("detectors == 'V1' and snr > 10").itertuples()
    assert (lone.time - GPS, lone.far) == pytest.approx((30, np.nan), abs=0.01, nan_ok=True)
    assert found.injections["time"].max() < GPS + 18


def test_one_detector_claims_no_rate_below_that_of_its_own_triggers():
    found = search(H1=H1 + sum(pulse(time, 10 + time) for time in range(5, 37, 4)), inject=True)
    claimed = found.triggers["far"] * found.live_time
    np.testing.assert_allclose(claimed[:8], np.arange(1, 9))
    assert np.all(claimed >= np.arange(1, len(claimed) + 1) - 1e-9)
    assert found.triggers["far_is_limit"].tolist() == [True] + [False] * (len(claimed) - 1)
    assert found.injections["far_exclusive"].min() >= 1 / found.live_time
    assert found.efficiency().empty  # 36 s cannot show 10 an hour


def test_detectors_that_share_their_noise_have_no_rates():
    found = search(H1=H1 + 0.4 * THIRD, L1=L1 - 0.4 * np.roll(THIRD, 5))
    assert len(found.triggers) > 0
    assert found.triggers["far"].isna().all()
    assert [finding.kind for finding in found.findings] == ["shared"]


@pytest.mark.parametrize("copy", [H1, -1e-3 * np.roll(H1, 7), np.roll(H1, 3 * RATE + 100)])
def test_one_detector_given_twice_is_refused(copy):
    with pytest.raises(package.InputError, match="H1 and L1 hold the same strain"):
        search(H1=H1, L1=copy)


@pytest.mark.parametrize(
    ("l1", "start"),
    [
        (np.where(TIME > 23, H1, L1), 10),
        (L1 + in_band(H1 - L1, 90, 105), 0),
        (L1 + signal.hilbert(H1).imag, 0),
    ],
    ids=["for a while", "in a band", "in another phase"],
)
def test_noise_that_is_partly_shared_has_no_rates(l1, start):
    found = search(H1=H1, L1=l1)
    assert found.triggers["far"][found.triggers["time"] > GPS + start].isna().all()
    assert [finding.kind for finding in found.findings] == ["shared"]


def test_frequent_signals_from_one_direction_are_not_shared_noise():
    signals = sum(pulse(time, 20) for time in np.arange(4.5, 37, 3))
    assert search(H1=H1 + signals, L1=L1 - signals).triggers["far"].notna().all()


def test_noise_that_comes_and_goes_in_a_band_is_evened_out():
    rumble = 4 * in_band([THIRD, FOURTH], 70, 130) * (TIME > 24)
    found = search(H1=H1 + rumble[0] + pulse(12, 10), L1=L1 + rumble[1] - pulse(12, 10))
    assert [(f.kind, f.warning) for f in found.findings] == [("shape", False)] * 2
    top, second = found.triggers[:2].itertuples()
    assert (top.time - GPS, top.snr) == (pytest.approx(12, abs=0.02), pytest.approx(14, rel=0.2))
    assert top.score > second.score + 10


@pytest.mark.parametrize(("seconds", "amplitude"), [(0.5, 2), (3, 1.3)])
def test_noise_that_rises_in_both_detectors_at_once_is_no_signal(seconds, amplitude):
    more = amplitude * in_band([THIRD, FOURTH], 50, 130) * (TIME > 20) * (20 + seconds > TIME)
    found = search(H1=H1 + more[0] + pulse(13, 9), L1=L1 + more[1] - pulse(13, 9))
    assert found.triggers.query("confident")["time"].tolist() == [pytest.approx(GPS + 13, abs=0.02)]


@pytest.mark.parametrize("snr", [60, 1500, 10_000])
def test_a_signal_that_sounds_like_raised_noise_is_the_first_trigger(snr):
    burst = in_band(THIRD, 60, 400) * (np.abs(TIME - 20) < 2.5)
    burst *= snr / np.linalg.norm(burst) / np.sqrt(2)
    top = search(H1=H1 + burst, L1=L1 - burst).triggers.iloc[0]
    assert (top["time"] - GPS, top["confident"]) == (pytest.approx(20, abs=2.5), True)
    assert snr < 100 or top["snr"] == pytest.approx(snr, rel=0.3)


def test_a_loud_track_through_the_whole_strain_is_not_shared_noise():
    track = 2 * signal.chirp(TIME, 40, 40, 300)
    assert search(H1=H1 + track, L1=L1 - track).triggers["confident"][0]


@pytest.mark.parametrize("l1", ["later", "dead", "short"])
def test_detectors_that_are_never_on_together_are_searched(tmp_path, l1):
    path = write_mlgwsc(tmp_path / "strain", rate=RATE, H1=(H1 + pulse(9, 30))[: 16 * RATE])
    strain = {"later": L1[: 16 * RATE], "dead": L1[: 16 * RATE] * np.nan, "short": L1[: 5 * RATE]}
    write_mlgwsc(path, GPS + 500 * (l1 == "later"), RATE, L1=strain[l1])
    out = tmp_path / "run" if l1 == "later" else None
    found = package.search(path, out, workers=1, config=QUICK, inject=True, progress=False)
    (lone,) = found.triggers.itertuples()
    assert (lone.time - GPS, lone.far) == pytest.approx((9, np.nan), abs=0.01, nan_ok=True)
    assert (found.live_time, found.lone_time) == (0, 24 if l1 == "later" else 12)
    assert found.efficiency().empty
