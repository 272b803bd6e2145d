"""A trigger's energy is in the strain at its time, and every second given is accounted for."""

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from scipy import fft, signal

import gwtopo as package
from gwtopo.io.strain.memory import stretch_of
from gwtopo.statistics.transients.follow_up import Detector, FollowUp, FollowUpPlan
from gwtopo.statistics.transients.slides import Slides
from gwtopo.statistics.transients.views import SeedView
from gwtopo.strain.conditioning import condition
from gwtopo.strain.methods import load_method
from gwtopo.strain.results import time_tolerance
from tests.helpers import gwtopo
from tests.simulated_strain import GPS, inject, noise, write_mlgwsc
from tests.strain.test_rates_that_hold import H1, L1, QUICK, RATE, TIME, pulse, search

COLOURED = noise(40, 1)
HALF = len(COLOURED) // 2
SECONDS = np.arange(len(COLOURED)) / 2048


def whitened(*files):
    """Of files at 2,048 Hz that abut."""
    starts = GPS + np.cumsum([0, *map(len, files[:-1])]) / 2048
    series = (TimeSeries(x, t0=t0, sample_rate=2048) for x, t0 in zip(files, starts, strict=True))
    return condition([stretch_of(x, "H1") for x in series], GPS, GPS + 40, load_method().config)


def apart(process):
    return process(COLOURED[:HALF]), process(COLOURED[HALF:])


def butterworth(*band):
    return signal.butter(8, *band, fs=2048, output="sos")


SEAMS = {
    "made": lambda: (COLOURED[:HALF], noise(20, 2)),
    "high-passed": lambda: apart(lambda x: signal.sosfiltfilt(butterworth(15, "highpass"), x)),
    "band-passed": lambda: apart(lambda x: signal.sosfilt(butterworth((25, 600), "bandpass"), x)),
}


@pytest.mark.parametrize("name", SEAMS)
def test_a_seam_is_an_edge(name):
    white = whitened(*SEAMS[name]())
    assert [(t.low, t.high) for t in white.traces if t.kind == "seam"] == [(GPS + 18, GPS + 22)]
    assert white.valid.sum() == 32 * RATE
    assert np.abs(white.samples).max() < 5.5


@pytest.mark.parametrize("snr", [12, 200])
def test_files_cut_from_one_series_join_even_within_a_signal(snr):
    strain = COLOURED.copy()
    inject(strain, 20.0, snr)
    cuts = [5000, *range(HALF - 60, HALF + 61, 20), 60_001]
    np.testing.assert_allclose(
        whitened(*np.split(strain, cuts)).samples, whitened(strain).samples, atol=1e-3
    )


def gate(centre, zeros, taper):
    return np.sin(np.pi / 2 * np.clip((np.abs(SECONDS - centre) - zeros / 2) / taper, 0, 1)) ** 2


@pytest.mark.parametrize(
    ("window", "length"),
    [
        (gate(20, 0.25, 0.25), 0.75),
        (gate(20, 2, 0.5), 3),
        (gate(19, 0.1, 1e-9) * gate(20, 0.2, 1e-9), 0.3),
    ],
    ids=["brief", "long", "two dropouts"],
)
def test_a_gate_in_the_given_strain_costs_little_more_than_its_length(window, length):
    whole, gated = whitened(COLOURED), whitened(COLOURED * window)
    assert 0.9 * length < np.sum(~gated.valid & whole.valid) / RATE < length + 0.3
    error = (gated.samples - whole.samples) * gated.valid
    assert np.convolve(error**2, np.ones(RATE // 4)).max() < 25


@pytest.mark.parametrize(("size", "length"), [(3e-20, 1.5), (1e-18, 2.5)])
def test_a_gate_of_ours_takes_the_echo_of_its_transient_with_it(size, length):
    line = 3e-21 * np.sin(2 * np.pi * 60 * SECONDS)  # its notch rings for long
    glitch = size * np.exp(-(((SECONDS - 20) / 0.004) ** 2))
    whole, gated = whitened(COLOURED + line), whitened(COLOURED + line + glitch)
    (cut,) = gated.gates
    assert cut.end - cut.start <= length
    error = (gated.samples - whole.samples) * gated.valid
    assert np.convolve(error**2, np.ones(RATE)).max() < 12


@pytest.mark.parametrize("seed", [1, 3], ids=["the whole smear", "a piece of it"])
def test_de_chirping_a_pair_of_glitches_makes_no_trigger(seed):
    h1, l1 = np.random.default_rng(seed).standard_normal((2, len(TIME)))
    series = {"H1": h1 + pulse(20, 150, 35, 0.05), "L1": l1 + pulse(20.05, 100, 28, 0.2)}
    series = {name: TimeSeries(x, t0=GPS, sample_rate=RATE) for name, x in series.items()}
    config = QUICK | {"seeds.chirp9.enabled": True}
    triggers = package.search(series, workers=1, config=config, progress=False).triggers
    assert triggers[(triggers["time"] - GPS).between(20.6, 27)]["score"].lt(8).all()
    assert not triggers["confident"].any()
    assert triggers["fstart"].min() >= 18


def test_no_volume_takes_energy_from_where_distant_times_meet():
    """A low screen leaves many short spans, which are triangulated end to end."""
    view = SeedView("view", 0.012, (18, 190), (0, 500), 0.25, screen=7.0)
    white = np.random.default_rng(5).standard_normal(500 * RATE).astype(np.float32)
    one = np.ones(1)
    detectors = [Detector("H1", fft.rfft(white), np.ones(len(white), bool), one, one, one)]
    plan = FollowUpPlan.of(view, detectors, RATE, Slides(1, len(white)))
    seeds = FollowUp(plan, detectors, 1.1).seeds
    assert len(seeds) > 10
    assert min(seed.energy / seed.volume.excess for seed in seeds) > 0.7


def test_coherence_tells_a_signal_from_noise():
    triggers = search(H1=H1 + pulse(20, 12), L1=L1 - pulse(20, 12)).triggers
    assert len(triggers) > 1
    assert triggers["coherence"][0] > 0.9
    assert triggers["coherence"][1:].max() < 0.7


def test_the_summary_accounts_for_every_second(tmp_path):
    h1 = np.where((TIME >= 29) & (TIME < 30), np.nan, H1 + pulse(10, 900))
    l1 = np.where(np.abs(TIME - 20) < 0.5, 0, L1)[: -RATE // 2]
    path = write_mlgwsc(tmp_path / "strain", rate=RATE, H1=h1, L1=l1)
    (tmp_path / "c.toml").write_text("".join(f"{k} = false\n" for k in QUICK if "chirp" in k))
    options = "--workers", 1, "--config", tmp_path / "c.toml"
    printed = gwtopo("search", path, "-o", tmp_path / "run", *options)
    found = package.open_search(tmp_path / "run")
    (gated,) = found.gates["end"] - found.gates["start"]
    expected = {
        "given": [40, 39.5],
        "searched": [25 - gated, 35 - 1.125],
        "it is in a gate": [gated, 0],
        "it is silent, faint or jumps in level": [0, 1.125],
        "its segment is shorter than 12 s": [10, 0],
        "samples are missing, NaN or infinite": [1, 0],
        "whitening spoils the ends of a segment": [4, 4.5],
    }
    assert found.accounts.index.tolist() == list(expected)
    np.testing.assert_allclose(found.accounts, list(expected.values()), atol=0.01)
    for text in (printed, (tmp_path / "run" / "report" / "report.html").read_text()):
        assert all(reason in text for reason in expected)


def test_12_s_from_a_fractional_second_are_searched_and_drawn_at_their_own_time():
    start = GPS + 0.3337
    strain = {"H1": H1 + pulse(6, 60, 200, 0.004), "L1": L1 - pulse(6.008, 60, 200, 0.004)}
    series = {d: TimeSeries(x[: 12 * RATE], t0=start, sample_rate=RATE) for d, x in strain.items()}
    found = package.search(series, workers=1, config=QUICK, progress=False)
    assert (found.live_time, *found.accounts.loc["given"]) == pytest.approx((7, 12, 12))
    tiles = found.plot_trigger().subfigs
    peaks = start + np.array([6, 6.008]) - found.triggers["time"][0]
    for tile, peak in zip(tiles[:2], peaks, strict=True):
        plane, waveform, _ = tile.axes
        power = plane.images[0].get_array().sum(axis=0)
        edges = np.linspace(*plane.images[0].get_extent()[:2], len(power) + 1)
        assert edges[power.argmax() :][:2].mean() == pytest.approx(peak, abs=1e-3)
        for time, value in (line.get_data() for line in waveform.lines):
            assert time[np.abs(value).argmax()] == pytest.approx(peak, abs=5e-4)


def test_the_tolerance_for_mlgwsc_reaches_a_merger_whose_inspiral_was_found(tmp_path):
    merger = np.zeros(24 * 2048)
    inject(merger, 14.0, 40, masses=(8, 7))
    inspiral = signal.sosfiltfilt(butterworth(55, "lowpass"), merger)
    h1, l1 = noise(24, 1) + inspiral, noise(24, 2) - inspiral
    path = write_mlgwsc(tmp_path / "strain", H1=h1, L1=l1)
    triggers = package.search(path, workers=1, config=QUICK, progress=False).triggers
    assert 0.3 < GPS + 14 - triggers["time"][0] < time_tolerance(triggers)[0] < 3
