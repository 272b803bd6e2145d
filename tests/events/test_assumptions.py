"""What nobody states about a corpus is tested against its events."""

import json
import zipfile

import h5py
import numpy as np
import pytest

import gwtopo
from benchmarks import processing
from benchmarks.assumptions import last_second, with_glitches
from gwtopo import InputError
from gwtopo.events.settings.inputs import configure
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.io.events.folder import Folder
from gwtopo.simulation.events import Simulation
from gwtopo.spectral.spectrum import NoiseSource
from tests import helpers

HLV = ("H1", "L1", "V1")
SMALL_NULL = {"null.size": 19}


def decided(strain, choice=None, **flags):
    config = configure(choice, ArrayCorpus(strain), **flags)
    return config.base, config.data.detectors


@pytest.fixture(scope="module")
def noise():
    simulation = Simulation(seed=23, signal_fraction=0)
    return np.array([simulation.event(number)[0] for number in range(48)])


@pytest.fixture(scope="module")
def binaries(noise):
    """Every second event holds one of SNR 16."""
    rng = np.random.default_rng(23)
    strain = noise[:24].copy()
    for event in strain[::2]:
        wave, truth = Simulation().signal(rng)
        event += wave * 16 / truth["snr"]
    return strain


def white_with_bursts(seconds, time, frequency=80, detectors=3, every=2):
    strain = np.random.default_rng(1).standard_normal((12, detectors, round(2048 * seconds)))
    t = np.arange(strain.shape[2]) / 2048 - time
    strain[::every, :2] += 2 * np.exp(-((t / 0.02) ** 2)) * np.cos(2 * np.pi * frequency * t)
    return strain


def brick_wall(strain):
    frequency = np.fft.rfftfreq(4096, 1 / 2048)
    return np.fft.irfft(np.fft.rfft(strain) * ((frequency > 30) & (frequency < 400)))


@pytest.mark.parametrize(
    "process",
    [
        np.asarray,
        processing.band_passed,
        processing.high_passed,
        processing.normalised,
        processing.padded,
        processing.resampled,
        brick_wall,
        lambda strain: strain * np.hanning(4096),
        lambda strain: with_glitches(strain, 1),
    ],
)
def test_g2nets_events_are_taken_as_they_were(noise, binaries, process):
    assert decided(process(noise)) == decided(process(binaries)) == ("g2net", HLV)


def test_one_event_or_one_detector_is_enough(binaries):
    assert {decided(event[None]) for event in binaries[:6]} == {("g2net", HLV)}
    assert decided(binaries[:, :1]) == ("g2net", ("H1",))
    assert decided(binaries[:, 2:])[1] == ("V1",)


def test_real_events_are_recognised(data):
    files = sorted((data / "g2net").rglob("*.npy"))[:40]
    strain = np.array([np.load(file) for file in files])
    assert {decided(strain), *(decided(event[None]) for event in strain[:8])} == {("g2net", HLV)}


def test_the_rate_of_other_events_is_asked_for(noise):
    white = np.random.default_rng(0).standard_normal((8, 3, 4096))
    pink = np.fft.irfft(np.fft.rfft(white) / np.sqrt(np.arange(1, 2050)))
    fast = last_second(noise[:8])
    for strain in (white, pink, fast, fast[:1], processing.band_passed(fast)):
        with pytest.raises(InputError, match="--sample-rate"):
            decided(strain, "g2net")
    assert decided(fast, sample_rate=4096) == ("g2net", HLV)


def test_kaggles_layout_vouches_for_the_rate(tmp_path):
    folder = tmp_path / "train" / "0" / "a" / "7"
    folder.mkdir(parents=True)
    np.save(folder / "0a7c31e9b4.npy", np.random.default_rng(0).standard_normal((3, 4096)))
    with zipfile.ZipFile(tmp_path / "events.zip", "w") as archive:
        archive.write(folder / "0a7c31e9b4.npy", "train/0/a/7/0a7c31e9b4.npy")
    for corpus in (tmp_path / "train", tmp_path / "events.zip"):
        assert configure(None, corpus).data.sample_rate == 2048
    (folder / "0a7c31e9b4.npy").rename(folder / "first.npy")
    with pytest.raises(InputError, match="--sample-rate"):
        configure(None, tmp_path / "train")


@pytest.mark.parametrize("process", [np.asarray, processing.normalised, processing.band_passed])
def test_virgo_is_found_by_its_spectrum(binaries, process):
    strain = process(binaries)
    assert decided(strain[:, [0, 2, 1]])[1] == ("H1", "V1", "L1")
    assert decided(strain[:, [2, 0, 1]])[1] == ("V1", "H1", "L1")
    assert decided(strain[:, [0, 2, 1]], {"data.detectors": HLV})[1] == HLV


def test_a_rescaled_or_dead_detector_renames_none(noise):
    assert decided(noise[:8] * [[1], [1.55], [1 / 1.55]])[1] == HLV
    assert decided(noise[:8] * [[1], [1], [np.nan]])[1] == ("H1", "L1")


def test_other_strain_with_a_quiet_virgo_must_be_named():
    strain = NoiseSource(processing.other_spectrum(), 2048.0, 4096).draw(
        np.random.default_rng(0), 4
    )
    assert decided(strain * [[1], [1], [3]], sample_rate=2048)[1] == HLV
    with pytest.raises(InputError, match=r"number 2 is noisier.*data\.detectors"):
        decided(strain * [[1], [3], [1]], sample_rate=2048)


def test_seams_are_named(noise):
    joined = noise.reshape(len(noise), 1, -1)
    filtered = processing.low_passed(processing.high_passed(noise)).reshape(joined.shape)
    for strain in (joined, filtered, processing.normalised(noise).reshape(joined.shape)):
        with pytest.raises(InputError, match=r"seams.*4,096, 8,192.*\(events, 3, 4096\)"):
            decided(strain, "burst", sample_rate=2048)
    with pytest.raises(InputError, match="seams"):
        decided(joined[:1], sample_rate=2048)
    with pytest.raises(InputError, match=r"seams.* 1,000\. "):
        decided(np.roll(noise, 1000, axis=2))


def test_signals_at_other_times_or_frequencies_choose_the_preset(binaries):
    assert decided(binaries[..., ::-1])[0] == "transient"
    assert decided(binaries[..., ::-1], "g2net")[0] == "g2net"
    for strain in (
        white_with_bursts(4, 2),
        white_with_bursts(4, 2, every=1),
        white_with_bursts(4, 2, detectors=1),
        white_with_bursts(2, 1.65, frequency=400),
        white_with_bursts(0.1, 0.05),
    ):
        assert decided(strain, sample_rate=2048)[0] == "transient"
    assert decided(white_with_bursts(4, 3.65), sample_rate=2048)[0] == "g2net"


def test_changes_to_the_default_preset_are_not_dropped(binaries):
    backwards = binaries[..., ::-1]
    with pytest.raises(InputError, match=r"'transient'.*\[bayes\]"):
        decided(backwards, {"bayes.templates": 64})
    assert decided(backwards, {"views.chirp.time": [0.2, 0.5]})[0] == "g2net"


def test_padding_over_all_that_is_searched_is_left_or_refused(noise):
    padded = processing.cut_short(noise[:8], seconds=1.4)
    assert decided(padded)[0] == "transient"
    with pytest.raises(InputError, match=r"padded or silent from 1\.48 to 1\.82 s.*'transient'"):
        decided(padded, "g2net")


def test_an_event_that_is_silent_wherever_it_is_searched_gets_a_reason(noise):
    strain = noise[:8].copy()
    strain[3] = processing.cut_short(strain[3], seconds=1.4)
    strain[5] = processing.cut_short(strain[5], seconds=1.7)
    run = gwtopo.run(strain, config=SMALL_NULL, workers=1, device="cpu", progress=False)
    assert list(run.unreadable["id"]) == ["3"]
    assert "silent from 1.48 to 1.82 s" in run.unreadable["reason"][0]


def test_shards_and_reruns_decide_alike(binaries, tmp_path):
    (tmp_path / "events").mkdir()
    for number, event in enumerate(binaries[:12, [0, 2, 1], ::-1]):
        np.save(tmp_path / "events" / f"{number:02}.npy", event)
    for shard in ("1/2", "0/2", "0/1"):
        options = {"workers": 1, "device": "cpu", "chunk_size": 6, "progress": False}
        run = gwtopo.run(tmp_path / "events", tmp_path / "run", SMALL_NULL, shard=shard, **options)
    config = json.loads((tmp_path / "run" / "manifest.json").read_text())["config"]
    assert (config["base"], config["data"]["detectors"]) == ("transient", ["H1", "V1", "L1"])
    assert np.median(run.events["score"][::2]) > run.events["score"][1::2].max()


def test_submit_pack_and_the_transformer_test_the_same(binaries, tmp_path):
    np.save(tmp_path / "fast.npy", last_second(binaries[:4]))
    queue = ("-o", tmp_path / "run", "--cluster", "slurm-cpu", "--dry-run")
    assert "--sample-rate" in helpers.gwtopo("submit", tmp_path / "fast.npy", *queue, status=2)
    with pytest.raises(InputError, match="--sample-rate"):
        gwtopo.pack(tmp_path / "fast.npy", tmp_path / "fast.h5")
    with pytest.raises(InputError, match=r"data\.sample_rate"):
        gwtopo.TopologicalFeatures().fit(last_second(binaries[:4]))

    odd = binaries[:, [0, 2, 1], ::-1]
    gwtopo.pack(odd, tmp_path / "odd.h5", progress=False)
    with h5py.File(tmp_path / "odd.h5") as file:
        assert list(file.attrs["detectors"]) == ["H1", "V1", "L1"]
    scripts = helpers.gwtopo("submit", tmp_path / "odd.h5", *queue)
    assert "'transient' is used" in scripts
    assert "--config" not in scripts
    assert "transient_rank" in gwtopo.TopologicalFeatures().fit(odd).get_feature_names_out()


def test_a_large_folder_is_sampled_all_over(tmp_path):
    for number in range(64):
        path = tmp_path / ("noise", "signals")[number // 32] / str(number % 8) / f"{number}.npy"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    locations = Folder(tmp_path).some_locations(8)
    assert len(set(locations)) == 8
    assert {location.split("/")[0] for location in locations} == {"noise", "signals"}
