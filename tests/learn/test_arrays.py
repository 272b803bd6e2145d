"""An export's arrays, against SciPy, GUDHI and the run's own table."""

import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
import pytest
from gudhi.representations import PersistenceImage
from scipy.signal import ShortTimeFFT

import gwtopo as package
from gwtopo.events.analysis import Analysis
from gwtopo.topology.build import build_planes
from gwtopo.topology.rasters import add_persistence_images
from tests.exports import ALL, exported, masked_sums, pixel_area
from tests.helpers import event_files, events, gwtopo, snapshot
from tests.references import dense_zeros, exact_stft, gudhi_diagram

DETECTORS = "H1", "L1", "V1"
SMALL = {"null.size": 19, "whitening.spectrum": "g2net"}
SCAN = SMALL | {
    "views.plain.scored": True,
    "views.solo.enabled": False,
    "views.chirp.chirp_masses": [21],
    "bayes.enabled": False,
    "components.enabled": False,
}


def quietly(source, config, **keywords):
    return package.run(source, config=config, workers=1, device="cpu", progress=False, **keywords)


def by_detector(table, *patterns, detectors=DETECTORS):
    """``(events, detectors)``: the sum of the columns that `patterns` name."""
    return sum(table[[p.format(d) for d in detectors]].to_numpy(float) for p in patterns)


@pytest.fixture(scope="module")
def strain():
    return package.simulate(10, seed=5, workers=1, progress=False).strain


@pytest.fixture(scope="module")
def small_run(strain):
    return quietly(strain, SCAN)


@pytest.fixture(scope="module")
def native(small_run, tmp_path_factory):
    return exported(small_run, tmp_path_factory.mktemp("native"))


def test_the_command_writes_the_tables_rows_in_a_chunk_each(scanned, tmp_path):
    options = "--odds", "--true-parameters"
    gwtopo("export", scanned, "-o", tmp_path / "plain.h5", *options)
    arrays = "--arrays", "mask, zeros", "--arrays", "spectrogram,image,whitened", "--workers", 1
    gwtopo("export", scanned, "-o", tmp_path / "all.h5", *options, *arrays, "--size", "24x32")
    with h5py.File(tmp_path / "plain.h5") as plain, h5py.File(tmp_path / "all.h5") as file:
        for name in plain:
            np.testing.assert_array_equal(file[name], plain[name])
        assert file["id"].asstr()[:].tolist() == events(scanned)["id"].tolist()
        for name in ALL:
            shape = (3, 4096) if name == "whitened" else (3, 24, 32)
            assert (file[name].shape, file[name].chunks) == ((80, *shape), (1, *shape))
        counts = file["zeros"][:].sum(axis=(2, 3))
        np.testing.assert_array_equal(counts, by_detector(events(scanned), "n_zeros_plain_{}"))
        np.testing.assert_allclose(file["time"][[0, -1]], [1.2 + 0.7 / 64, 1.9 - 0.7 / 64])
        np.testing.assert_allclose(file["frequency"][[0, -1]], [20 + 3.75, 200 - 3.75])
        assert file["complete"][:].all()


def test_the_spectrogram_is_scipys_of_the_whitened_strain(native):
    rate, width = native["sample_rate"], native["width"]
    window = np.exp(-np.pi * (np.arange(-256, 257) / (rate * width)) ** 2)
    stft = ShortTimeFFT(window / np.linalg.norm(window), hop=1, fs=rate, mfft=8192)
    columns = np.rint(native["time"] * rate).astype(int)
    rows = np.rint(native["frequency"] / stft.delta_f).astype(int)
    for series, found in zip(native["whitened"][0], native["spectrogram"][0], strict=True):
        frames = [stft.spectrogram(series, p0=p, p1=p + 1)[rows, 0] for p in columns]
        expected = np.transpose(frames)  # at the nearest sample and bin, which costs 2 %
        assert np.abs(found - expected).max() < 0.02 * expected.max()
    time, frequency = np.meshgrid(native["time"][::9] * rate, native["frequency"][5::5] / rate)
    exact, _ = exact_stft(native["whitened"][4, 1], width * rate, time.ravel(), frequency.ravel())
    found = native["spectrogram"][4, 1, 5::5, ::9].ravel()  # the run omits negative frequencies
    np.testing.assert_allclose(found, np.abs(exact) ** 2, atol=1e-3)


def test_whitened_noise_has_unit_variance_at_any_rate(small_run, native, tmp_path):
    slower = exported(small_run, tmp_path, "whitened", sample_rate=512)
    assert (slower["whitened"].shape, slower["sample_rate"]) == ((10, 3, 1024), 512)
    assert native["whitened"][..., 256:-256].var() == pytest.approx(1 - 20 / 1024, abs=0.02)
    assert slower["whitened"][..., 64:-64].var() == pytest.approx(1 - 20 / 256, abs=0.03)
    low = [np.fft.rfft(file["whitened"], norm="ortho")[..., :512] for file in (slower, native)]
    np.testing.assert_allclose(*low, atol=1e-4)


def test_zeros_lie_in_the_pixels_of_the_exact_ones(native):
    rate, width = native["sample_rate"], native["width"]
    first = 2400  # a stretch of the event is enough, and quicker
    u, v = dense_zeros(native["whitened"][2, 0, first : first + 1000], width * rate).T
    time, frequency = u * width + first / rate, v / width
    edges = [
        np.r_[x - (x[1] - x[0]) / 2] for x in (native["frequency"][2:-2], native["time"][15:40])
    ]
    expected = np.histogram2d(frequency, time, edges)[0]
    assert expected.sum() > 25
    np.testing.assert_array_equal(native["zeros"][2, 0, 2:-3, 15:39], expected)


def gudhi_images(file, diagrams):
    birth, lifetime = file["birth"], file["lifetime"]
    span = [birth[0], birth[-1], lifetime[0], lifetime[-1]]
    size = [len(birth), len(lifetime)]
    reference = PersistenceImage(file["bandwidth"], lambda pair: pair[1], size, span)
    return reference.fit_transform(diagrams).reshape(-1, *size[::-1])


def test_the_image_is_gudhis_of_the_papers_diagram(strain, tmp_path):
    run = quietly(strain[:2], SMALL | {"base": "paper-g2net", "extras.diagrams": True})
    file = exported(run, tmp_path, ["image"], image_size=(9, 14))
    expected = gudhi_images(file, [np.stack(run.events[f"diagram_{d}"][1]) for d in DETECTORS])
    np.testing.assert_allclose(file["image"][1], expected, atol=1e-5 * expected.max())


def test_the_image_is_gudhis_of_the_scans_zeros_and_fence(small_run, strain, native):
    scan = Analysis(small_run._results.config, small_run._results.noise).giving(["score"])
    plain = scan["scan"].scanned[0]
    zeros = scan.transform(np.float64(strain[:1])).planes[plain.view].each_zeros()
    expected = gudhi_images(native, [gudhi_diagram(np.r_[z, plain.guards], 1) for z in zeros])
    np.testing.assert_allclose(native["image"][0], expected, atol=1e-5 * expected.max())


def test_a_hole_beyond_the_image_is_drawn_at_its_top():
    triangle = np.array([[0.0, 0.0], [8.0, 0.0], [4.0, 7.0]])
    birth, death = gudhi_diagram(triangle, 1)[0]
    images = np.zeros((1, 3, 1), np.float32)
    built = build_planes(triangle, np.array([0, 3]))
    add_persistence_images(built, np.array([0.0, 0.1, 0.2]), np.array([birth]), 0.01, images)
    peak = (death - birth) / (2 * np.pi * 0.01**2)
    np.testing.assert_allclose(images.ravel() / peak, [0, 0, 1], atol=1e-6)


@pytest.mark.parametrize(("view", "planes"), [("plain", "_H1 _L1 _V1"), ("chirp21", "")])
def test_mask_times_spectrogram_gives_the_scans_volumes(small_run, tmp_path, view, planes):
    table = small_run.events
    labels = [view + plane for plane in planes.split(" ")]
    area = by_detector(table, "area_1_{}", "area_2_{}", detectors=labels)
    energy = by_detector(table, "excess_1_{}", "excess_2_{}", detectors=labels) + 1.35 * area
    for size, tolerance in {None: 0.12, 300: 0.015}.items():  # a mask has only whole pixels
        file = exported(small_run, tmp_path, "spectrogram,mask", view=view, size=size)
        np.testing.assert_allclose(masked_sums(file), [area, energy], rtol=tolerance)
    assert list(file["planes"]) == (["H1-L1"] if view == "chirp21" else list(DETECTORS))


@pytest.mark.parametrize("kind", ["sv", "mv"])
def test_mask_times_spectrogram_gives_the_papers_volumes(strain, tmp_path, kind):
    settings = {"base": "paper-g2net", "components.statistic": f"{kind}_energy"}
    run = quietly(strain, SMALL | settings)
    file = exported(run, tmp_path, "spectrogram,mask", size=300)
    area, energy = masked_sums(file)
    share = energy / pixel_area(file) / file["spectrogram"].sum(axis=(2, 3))
    for found, name in [(area, "area"), (share, "energy")]:
        expected = by_detector(run.events, *(f"{kind}_{name}_{k}_{{}}" for k in range(1, 6)))
        np.testing.assert_allclose(found, expected, rtol=0.015)


def test_a_larger_pixel_is_the_mean_of_the_smaller_ones_in_it(small_run, tmp_path):
    coarse, fine = (exported(small_run, tmp_path, ALL[1:4], size=(7 * k, 11 * k)) for k in (1, 9))
    blocks = {name: fine[name].reshape(10, 3, 7, 9, 11, 9) for name in ALL[1:4]}
    means = blocks["spectrogram"].mean(axis=(3, 5))
    np.testing.assert_allclose(coarse["spectrogram"], means, rtol=1e-4)
    np.testing.assert_array_equal(coarse["zeros"], blocks["zeros"].sum(axis=(3, 5)))
    np.testing.assert_array_equal(coarse["mask"], blocks["mask"][:, :, :, 4, :, 4])


def test_one_pixel_counts_more_zeros_than_a_byte_holds(strain, tmp_path):
    run = quietly(strain[:2], SMALL | {"base": "burst"})
    counts = exported(run, tmp_path, "zeros", size=1)["zeros"][..., 0, 0]
    assert counts.min() > 1000
    np.testing.assert_array_equal(counts, by_detector(run.events, "n_zeros_long_{}"))


def test_labels_a_limit_and_workers_change_no_array(strain, native, tmp_path, monkeypatch):
    monkeypatch.setattr("gwtopo.learn.arrays._TASK_BYTES", 400_000)  # three events
    run = quietly(strain, SCAN, labels=np.arange(10) % 2, limit=7)
    file = exported(run, tmp_path)
    rows = file["id"].astype(int)
    np.testing.assert_array_equal(file["label"], rows % 2)
    for name in ALL:
        np.testing.assert_array_equal(file[name], native[name][rows])


@pytest.mark.slow
def test_workers_write_the_same(small_run, native, tmp_path, monkeypatch, eager_workers):
    monkeypatch.setattr("gwtopo.learn.arrays._TASK_BYTES", 400_000)
    np.testing.assert_equal(exported(small_run, tmp_path, workers=2), native)


def test_a_dead_detector_is_marked_and_nothing_is_nan(strain, native, tmp_path):
    damaged = strain.copy()
    damaged[1, 0] = 0
    damaged[3] = np.nan
    damaged[4, 2, 100] = np.nan
    run = quietly(damaged, SCAN)
    file = exported(run, tmp_path)
    assert file["id"].astype(str).tolist() == run.events["id"].tolist() == list("012456789")
    assert (file["unreadable/id"], file["unreadable/reason"]) == ([b"3"], [b"H1 holds NaN"])
    assert np.argwhere(~file["live"]).tolist() == [[1, 0], [3, 2]]
    assert np.flatnonzero(~file["complete"]).tolist() == [1, 3]
    np.testing.assert_array_equal(file["features"], run.features().fillna(0))
    for name in ALL:
        expected = np.delete(native[name], 3, axis=0)
        expected[~file["live"]] = 0
        # Without H1, the run has one view less. So it crops another band, which moves the planes.
        rows = np.arange(9) if name == "whitened" else np.arange(9) != 1
        np.testing.assert_allclose(file[name][rows], expected[rows], atol=1e-4)
    counts = by_detector(run.events.fillna(0), "n_zeros_plain_{}")
    np.testing.assert_array_equal(file["zeros"].sum(axis=(2, 3)), counts)
    areas = by_detector(run.events.fillna(0), "area_1_plain_{}", "area_2_plain_{}")
    np.testing.assert_allclose(masked_sums(file)[0], areas, rtol=0.12)

    coherent = exported(run, tmp_path, "whitened,zeros", view="chirp21")
    expected = run.events["n_zeros_chirp21"].fillna(0)
    assert expected[1] == 0 < expected[3]
    np.testing.assert_array_equal(coherent["zeros"].sum(axis=(1, 2, 3)), expected)
    np.testing.assert_array_equal(coherent["whitened"], file["whitened"])
    assert not exported(run, tmp_path, "mask", view="chirp21")["mask"][1].any()


@pytest.mark.filterwarnings("ignore::gwtopo.NoiseWarning")
def test_recordings_of_other_lengths_have_their_own_axes(tmp_path):
    rng = np.random.default_rng(0)
    (tmp_path / "in").mkdir()
    for number, samples in enumerate([512, 512, 803, 512, 400]):
        np.savetxt(tmp_path / "in" / f"{number}.txt", rng.standard_normal(samples))
    run = quietly(tmp_path / "in", {"base": "series", "null.size": 19}, sample_rate=100)
    file = exported(run, tmp_path, size=400)
    np.testing.assert_allclose(file["duration"], [5.12, 5.12, 8.03, 5.12, 4])
    np.testing.assert_allclose(file["time"].mean(axis=1), file["duration"] / 2)
    assert [np.flatnonzero(x)[-1] // 100 for x in file["whitened"][:, 0]] == [5, 5, 8, 5, 3]
    assert exported(run, tmp_path, "whitened", sample_rate=50)["whitened"].shape == (5, 1, 402)
    detectors = file["detectors"]
    area = by_detector(run.events, *(f"area_{k}_long_{{}}" for k in "123"), detectors=detectors)
    np.testing.assert_allclose(masked_sums(file)[0], area, rtol=0.05)


def test_a_corpus_that_has_moved_can_be_named_and_one_that_changed_is_refused(corpus, tmp_path):
    (tmp_path / "was-here").mkdir()
    for path in event_files(corpus)[:20]:
        shutil.copy(path, tmp_path / "was-here")
    quietly(tmp_path / "was-here", SMALL | {"base": "paper-g2net"}, out=tmp_path / "run")
    (tmp_path / "was-here").rename(tmp_path / "new")
    command = (
        "export",
        tmp_path / "run",
        "-o",
        tmp_path / "a.h5",
        "--arrays",
        "mask",
        "--workers",
        1,
    )
    assert "--corpus" in gwtopo(*command, status=2)
    gwtopo(*command, "--corpus", tmp_path / "new")

    victim = event_files(tmp_path / "new")[4]  # which a first look passes over
    np.save(victim, 1.001 * np.load(victim))
    before = snapshot(tmp_path)
    printed = gwtopo(*command, "--corpus", tmp_path / "new", status=2)
    assert f"the samples of '{victim.stem}' are not those" in printed
    assert snapshot(tmp_path) == before
    victim.write_bytes(b"")
    assert f"the event '{victim.stem}'" in gwtopo(*command, "--corpus", tmp_path / "new", status=2)


def test_a_run_without_digests_knows_its_events_by_their_nsm(strain, native, tmp_path, monkeypatch):
    own = strain[:3].copy()
    run = quietly(own, SCAN)
    monkeypatch.setattr("gwtopo.events.results.Results.digests", lambda self: 3 * [""])
    np.testing.assert_array_equal(exported(run, tmp_path, "mask")["mask"], native["mask"][:3])
    own[1] = strain[5]
    with pytest.raises(package.InputError, match="the samples of '1' are not those"):
        exported(run, tmp_path, "mask")


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"arrays": "masks"}, "Did you mean 'mask'"),
        ({"arrays": []}, "one or more of whitened"),
        ({"arrays": None, "size": 8}, "pass --arrays too"),
        ({"arrays": "whitened", "size": 8}, "--size shapes image, mask"),
        ({"size": "8x"}, "a side of --size must be a whole number"),
        ({"size": 0}, "from 1 to 4,096"),
        ({"size": (8, 8, 8)}, "one number or two"),
        ({"image_size": 2.5}, "a side of --image-size"),
        ({"sample_rate": 4096}, "from 32 to 2048 Hz"),
        ({"sample_rate": float("nan")}, "from 32 to 2048 Hz"),
        ({"view": "region"}, "Choose from 'plain', 'chirp21'"),
        ({"workers": "many"}, "workers must be a whole number"),
        ({"device": "gpu"}, "unknown device"),
    ],
)
def test_a_wrong_choice_is_refused(small_run, tmp_path, choices, words):
    with pytest.raises(package.InputError, match=words):
        exported(small_run, tmp_path, **choices)
    assert not list(tmp_path.iterdir())


def test_another_format_or_too_small_a_disk_is_refused(small_run, tmp_path, monkeypatch):
    with pytest.raises(package.InputError, match=r"ends in \.h5"):
        small_run.export(tmp_path / "a.npz", arrays="mask")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: (10**9, 10**9, 10**6))
    with pytest.raises(package.InputError, match="its disk has"):
        exported(small_run, tmp_path)


#: Follows the manual's Dataset. The parent reads first, as it does when a user looks at an event.
LOADING = """
if __name__ == "__main__":
    events = Events("arrays.h5")
    expected = torch.stack([events[index][0] for index in range(len(events))])
    assert expected.shape == (79, 6, 8, 8) and expected.isfinite().all()
    for start in ("fork", "spawn"):
        options = {"num_workers": 2, "multiprocessing_context": start}
        loader = torch.utils.data.DataLoader(events, 8, **options)
        assert torch.equal(torch.cat([planes for planes, _, _ in loader]), expected)
"""


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("torch"), reason="PyTorch is not a dependency")
def test_the_manuals_dataset_is_right_on_workers(scanned, tmp_path):
    exported(package.open_run(scanned), tmp_path, size=8)
    with h5py.File(tmp_path / "arrays.h5", "r+") as file:
        file["complete"][3] = False
    page = (Path(__file__).parents[2] / "docs" / "arrays.md").read_text()
    dataset = re.search(r"```python\n(import h5py\n[^`]*import torch.*?)\nif __name__", page, re.S)
    (tmp_path / "load.py").write_text(dataset[1] + LOADING)
    subprocess.run([sys.executable, "load.py"], cwd=tmp_path, check=True)
