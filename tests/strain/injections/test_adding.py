"""What goes into the strain, against PyCBC and against signals that were there beforehand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, sosfiltfilt

from gwtopo.errors import InputError
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.io.strain import open_network
from gwtopo.strain.chunks import Span
from gwtopo.strain.engines import CPU
from gwtopo.strain.injections import adding
from gwtopo.strain.injections.choice import chosen_sets
from gwtopo.strain.injections.drawn import _volume_at
from gwtopo.strain.methods import load_method
from tests.simulated_strain import GPS, noise, write_mlgwsc

HERE = Path(__file__).parent
CONFIG = load_method("search").config
RATE = 1024
SECONDS = 64
NOISE = {name: noise(SECONDS, seed, RATE) for seed, name in enumerate(["H1", "L1", "V1"])}
TIME = np.arange(SECONDS * RATE) / RATE


class Scene:
    """Some strain as one chunk, and its signals."""

    def __init__(self, folder, strain, start=GPS, **choice):
        folder.mkdir(exist_ok=True)
        network = open_network([write_mlgwsc(folder / "strain", start, RATE, **strain)])
        self.span = Span.of(CONFIG, network, GPS, GPS + SECONDS)
        self.quiet = {name: self.span.whiten(name) for name in network}
        sets = chosen_sets(CONFIG, network, **choice)
        self.signals = [signal for own in sets for signal in own.signals(self.quiet, self.span, 1)]

    def mosaic(self):
        (layer,) = adding.layers(self.signals, CONFIG.search.cluster)
        return adding.mosaic(self.quiet, self.span, layer, CPU).whites["H1"]

    def raw(self, signal, detector=0):
        placed = np.zeros((SECONDS + 200) * RATE)
        samples = signal.samples(detector, RATE, 0)
        placed[(signal.start - GPS + 100) * RATE :][: len(samples)] = samples
        return placed[100 * RATE : -100 * RATE]


def tones(times, **columns):
    angles = {"ra": 1.0, "dec": 0.5, "polarization": 0.3, "inclination": 0.4, "phase": 0.0}
    return pd.DataFrame({"time": GPS + np.array(times), "shape": "SG153Q9"} | angles | columns)


def test_a_file_of_pycbcs_gives_the_strain_that_pycbc_makes_of_it(tmp_path, monkeypatch):
    # The file asks for a taper, which PyCBC 2.11 skips. Its last source then starts with a click.
    monkeypatch.setattr("lalsimulation.SimInspiralREAL8WaveTaper", lambda *_: None)
    scene = Scene(tmp_path, NOISE, injections=HERE / "pycbc.hdf")
    theirs = np.load(HERE / "pycbc-strain.npz")
    fade = np.sin(np.pi / 2 * np.minimum(TIME[: 4 * RATE], 1)) ** 2
    asd = g2net_spectrum(["H1"]).at(np.arange(20.0, 480))[0]
    assert len(scene.signals) == 3
    for source, signal in enumerate(scene.signals):
        first = (int(signal.truth["time"]) - GPS - 2) * RATE
        for number, name in enumerate(NOISE):
            piece = scene.raw(signal, number)[first : first + 4 * RATE]
            ours = np.fft.rfft(piece * fade)[80:1920:4] / RATE * 1e23
            error = np.linalg.norm((ours - theirs[name][source]) / asd) / np.linalg.norm(ours / asd)
            assert error < 0.01


def test_the_snr_and_hrss_are_those_of_the_samples(tmp_path):
    table = pd.concat([tones([10.3], hrss=4e-22), tones([30.6], snr=20), tones([50.1], hrss=1e-21)])
    scene = Scene(tmp_path, NOISE, injections=table)
    frequency = np.fft.rfftfreq(len(TIME), 1 / RATE)
    asd = g2net_spectrum(["H1"]).at(frequency)[0]
    for signal in scene.signals:
        strain = np.array([scene.raw(signal, detector) for detector in range(3)])
        snrs = 2 * np.linalg.norm(np.fft.rfft(strain) / RATE / asd, axis=1) / np.sqrt(SECONDS)
        assert [signal.truth[f"snr_{name}"] for name in NOISE] == pytest.approx(snrs, rel=0.04)
        received = np.sqrt(np.sum(strain**2) / RATE)
        assert signal.truth["hrss_received"] / received == pytest.approx(1, rel=1e-3)
    assert scene.signals[0].truth["hrss"] == 4e-22
    assert scene.signals[1].truth["snr"] == pytest.approx(20)


def test_each_of_many_signals_is_conditioned_as_if_it_were_alone(tmp_path):
    strain = {"H1": NOISE["H1"]}
    scene = Scene(tmp_path, strain, injections=tones(np.arange(5.5, 60, 4), snr=12))
    mosaic = scene.mosaic().samples
    raws = [scene.raw(signal) for signal in scene.signals]
    crowded = Scene(tmp_path / "all", {"H1": NOISE["H1"] + sum(raws)}).quiet["H1"].samples
    for number in (2, 9):
        alone = Scene(tmp_path / str(number), {"H1": NOISE["H1"] + raws[number]}).quiet["H1"]
        first = int((scene.signals[number].truth["time"] - 0.05 - alone.start) * RATE)
        place = slice(first, first + RATE // 10)
        loudness = np.linalg.norm(alone.samples[place])
        assert np.linalg.norm((mosaic - alone.samples)[place]) < 0.01 * loudness
        assert np.linalg.norm(crowded[place]) < 0.97 * loudness


def test_each_signal_keeps_the_spectrum_that_it_has_raised(tmp_path):
    strain = {"H1": NOISE["H1"]}
    scene = Scene(tmp_path, strain, injections=tones([15.0, 45.0], shape="SG235Q100", snr=[8, 40]))
    (segments,) = adding.mosaic(scene.quiet, scene.span, scene.signals, CPU).segments.values()
    assert [(each.start - GPS, each.end - GPS) for each in segments] == [(0, 30), (30, 64)]
    for number, signal in enumerate(scene.signals):
        alone = Scene(tmp_path / str(number), {"H1": NOISE["H1"] + scene.raw(signal)}).quiet["H1"]
        np.testing.assert_allclose(segments[number].asd, alone.segments[0].asd, rtol=1e-6)


def test_strain_that_starts_between_two_samples_gets_its_signal_on_time(tmp_path):
    table = tones([30.5], snr=40)
    added = []
    for delay in (0, 0.4 / RATE):
        scene = Scene(tmp_path / str(delay), {"H1": NOISE["H1"]}, GPS + delay, injections=table)
        added.append(scene.mosaic().samples - scene.quiet["H1"].samples)
    near = slice(round(50.4 * RATE), round(50.6 * RATE))
    assert np.corrcoef(added[0][near], added[1][near])[0, 1] > 0.995  # 0.93 if it were late


def test_a_signal_does_not_fill_a_hole_in_the_strain(tmp_path):
    holed = NOISE["H1"] * (np.abs(TIME - 29.5) > 0.2)
    table = tones([30.5], snr=15, shape="", mass1=12, mass2=10)
    scene = Scene(tmp_path, {"H1": holed}, injections=table)
    mosaic, quiet = scene.mosaic(), scene.quiet["H1"]
    assert not mosaic.gates
    assert not mosaic.samples[round(49.4 * RATE) : round(49.6 * RATE)].any()
    assert np.linalg.norm(mosaic.samples - quiet.samples) == pytest.approx(15, rel=0.15)


def test_signals_that_would_overlap_are_searched_for_apart(tmp_path):
    table = tones([10.0, 10.0, 10.5, 20.0, 23.0, 40.0, 43.0], snr=[9, 9, 9, 9, 9, 300, 9])
    layers = adding.layers(Scene(tmp_path, {"H1": NOISE["H1"]}, injections=table).signals, 1.0)
    assert [[s.truth["source"] for s in own] for own in layers] == [[0, 3, 4, 5], [1, 6], [2]]


@pytest.mark.parametrize(
    ("processed", "complaint"),
    [
        (lambda x: x * 1e21, "not in physical units"),
        (
            lambda x: sosfiltfilt(butter(4, (45, 350), "bandpass", fs=RATE, output="sos"), x),
            "filtered",
        ),
    ],
)
def test_processed_strain_takes_an_snr_and_no_amplitude(tmp_path, processed, complaint):
    strain = {"H1": processed(NOISE["H1"])}
    with pytest.raises(InputError, match=complaint):
        Scene(tmp_path / "refused", strain, injections=tones([30.0], hrss=1e-21))
    scene = Scene(tmp_path, strain, injections=tones([30.0], snr=15, shape="", mass1=30, mass2=30))
    (signal,) = scene.signals
    assert np.isnan(signal.truth["hrss"])
    assert "distance" not in signal.truth
    added = scene.mosaic().samples - scene.quiet["H1"].samples
    assert np.linalg.norm(added[48 * RATE : 51 * RATE]) == pytest.approx(15, rel=0.1)


def test_a_shapes_amplitude_takes_no_regard_of_its_direction(tmp_path):
    scene = Scene(tmp_path, NOISE, population="SG153Q9")
    truths = pd.DataFrame([signal.truth for signal in scene.signals])
    assert 4.1 < truths["hrss"].max() / truths["hrss"].min() < 16.4  # injections.snr spans 4
    assert np.log(truths["snr"] / truths["hrss"]).std() > 0.2
    with pytest.raises(InputError, match=r"See the setting search\.highest"):
        Scene(tmp_path / "high", NOISE, population="SG849Q9")


def test_the_weights_above_any_snr_add_up_to_the_volume_within_it():
    snrs = np.geomspace(5, 20, 4001)
    weights = np.array([_volume_at(snr, (5, 20)) for snr in snrs]) / len(snrs)
    for threshold in (5, 8, 14):
        assert weights[snrs >= threshold].sum() == pytest.approx(threshold**-3, rel=0.003)


def test_a_drawn_binarys_parameters_give_the_same_signal_in_a_table(tmp_path, monkeypatch):
    monkeypatch.setattr("gwtopo.simulation.populations._isotropic_spin", lambda rng: (0, 0, 0))
    strain = {"L1": NOISE["L1"][: 24 * RATE]}
    table = pd.DataFrame([signal.truth for signal in Scene(tmp_path, strain, inject=True).signals])
    given = table.assign(approximant="IMRPhenomPv2", f_lower=17)
    listed = Scene(tmp_path / "listed", strain, injections=given).signals
    assert len(listed) > 2
    np.testing.assert_allclose([signal.truth["snr"] for signal in listed], table["snr"], rtol=1e-3)
