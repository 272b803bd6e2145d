"""The whole event on the device, from strain to rows."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gwtopo as package
from benchmarks import processing
from gwtopo.cuda.probe import differing_columns
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import EventReader
from gwtopo.events.engines import Engines
from gwtopo.events.noise.fitting import fit_noise
from gwtopo.events.settings.presets import load_config
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.io.spectra import g2net_spectrum
from tests.glitchy import blip, coloured
from tests.gpu.inputs import noise_events, signal_events
from tests.gpu.test_backend import RAGGED
from tests.gpu.tolerances import assert_nearly_same_events, departures
from tests.helpers import event_files, events, gwtopo, run
from tests.statistics import combinations

LIGHT = {"views.solo.enabled": False, "views.chirp.chirp_masses": [21], "bayes.templates": 12}

SETTINGS = {
    "scan and paper": combinations.ALL,
    "bayes alone": combinations.BAYES_ALONE,
    "g2net": {},
    "paper-g2net": {"base": "paper-g2net"},
    "every hole": {
        "base": "paper-g2net",
        "components": {"ranking": "all", "count": 100},
        "null.size": 9999,
    },
    "a fixed bandwidth": {"base": "paper", "components.epsilon": 0.1},
    "many volumes": LIGHT | {"scan": {"volumes": 100, "fence": 2.0}},
    "two detectors": LIGHT | {"data.detectors": ["L1", "H1"], "views.chirp.prior": [30, 0.01]},
}


def whole_engine(analysis, allows_silence=True):
    engine, why_split, _ = Engines(analysis, allows_silence).gpu
    assert why_split is None
    return engine


def measured(engine, strain, allows_silence=True):
    """What `engine` makes of an array, and its reader."""
    analysis = engine.analysis
    reader = EventReader(analysis.config, analysis.noise.spectrum.rms(), allows_silence)
    corpus = ArrayCorpus(strain)
    return engine.measure(reader, corpus, corpus.list_events().locations), reader


@pytest.mark.parametrize("name", SETTINGS)
def test_rows_equal_the_cpus_on_the_same_planes(either_order, name):
    config = load_config(SETTINGS[name]).with_baselines()
    analysis = Analysis(config, g2net_spectrum(config.data.detectors))
    strain = signal_events([0, 6, 12, 40, 3000])[:, : len(config.data.detectors)].copy()
    engine = whole_engine(analysis)
    rows = engine.pipeline.start(strain)()
    expected = analysis.direct(analysis.batch(strain, engine.backend.transform(strain)))
    found = analysis.named(rows.values)
    assert list(found) == list(expected)
    assert not rows.is_left.any()
    assert differing_columns(expected, found, ~rows.is_left) == []


def test_a_glitch_is_taken_out_as_on_the_cpu(cupy):
    analysis = Analysis(load_config(combinations.SCAN_AND_BAYES), g2net_spectrum())
    strain = signal_events([0, 12, 0, 12])
    strain[2:, 1] += coloured(blip(1.3), 1, snr=50)
    strain[0, 0, 5] = np.nan  # so the rows that are kept are not those of the batch
    found = measured(whole_engine(analysis), strain)[0].columns
    expected = analysis.measure([analysis.transform(strain[1:])])
    assert list(found) == list(expected)
    assert found["log_odds"][1] < 2 < found["log_odds"][2]
    np.testing.assert_allclose(found["log_odds"], expected["log_odds"], atol=0.3)


def test_events_of_an_odd_size_pass_the_probe(either_order):
    whole_engine(Analysis(load_config(RAGGED), g2net_spectrum(["V1"])))


def gated(strain):
    """Two live stretches, and three in the first event, which is not among those sampled."""
    strain = strain.copy()
    strain[..., 1000:1100] = 0
    strain[0, 1, 2000:2100] = 0
    return strain


def quantised(strain):
    """So coarsely that samples repeat, though no run of them is a silence."""
    return np.round(processing.padded(processing.low_passed(strain)) * 3e20)


USUAL = "normalised", "band_passed", "high_passed", "notched", "padded", "drifting"
PROCESSES = [*(getattr(processing, name) for name in USUAL), gated, quantised]


@pytest.mark.parametrize("process", PROCESSES, ids=lambda process: process.__name__)
def test_processed_events_are_conditioned_as_on_the_cpu(either_order, process):
    config = load_config(LIGHT)
    strain = process(noise_events(80))
    noise = fit_noise(config, strain[1:]).model
    assert noise.conditioning
    prepared, doubted = whole_engine(Analysis(config, noise)).pipeline.prepared(strain[:12])
    is_doubted = doubted.any(axis=1)
    assert np.flatnonzero(is_doubted).tolist() == ([0] if process is gated else [])
    expected = noise.prepare(strain[:12])
    np.testing.assert_allclose(prepared[~is_doubted], expected[~is_doubted], rtol=0, atol=1e-6)


def test_silence_is_left_out_of_the_nsm_as_on_the_cpu(either_order):
    config = load_config(LIGHT)
    strain = processing.cut_short(noise_events(80), seconds=1.5)
    analysis = Analysis(config, fit_noise(config, strain).model)
    strain[6] = processing.cut_short(strain[6], seconds=1)  # nothing is left, so it is set aside
    found = measured(whole_engine(analysis), strain[:7])[0].columns
    expected = analysis.measure([analysis.transform(strain[:6])])
    np.testing.assert_allclose(found["nsm_H1"], expected["nsm_H1"], rtol=1e-3)


def test_notches_and_even_reflections_are_applied(cupy):
    config = load_config(LIGHT)
    strain = processing.padded(processing.normalised(noise_events(80)))
    noise = fit_noise(config, strain).model
    notches = np.random.default_rng(0).uniform(0.5, 1, noise.conditioning.gain.shape)
    changes = {"notches": notches, "reflection": "even", "event_levels": True, "drift_width": 1.5}
    noise = replace(noise, conditioning=replace(noise.conditioning, **changes))
    prepared, _ = whole_engine(Analysis(config, noise)).pipeline.prepared(strain[:4])
    np.testing.assert_allclose(prepared, noise.prepare(strain[:4]), rtol=0, atol=1e-6)


@pytest.mark.parametrize("allows_silence", [False, True])
def test_bad_events_get_the_cpus_reasons_and_spoil_no_other(cupy, allows_silence):
    analysis = Analysis(load_config(LIGHT), g2net_spectrum())
    strain = noise_events(12)
    strain[1, 2, 77] = np.nan
    strain[2, 0, 5] = -np.inf
    strain[3, 1] = 0
    strain[4, 0] = 1e-20
    strain[6] *= 1e200
    strain[7] *= 1e-9
    strain[8] *= 7e5  # so near the limit that the device asks the CPU, which admits it
    strain[9, 2, 100:116] = strain[9, 2, 100]
    strain[10, 2, 100:115] = strain[10, 2, 100]  # too short for a silence
    expected, cpu = measured(Engines(analysis).cpu, strain, allows_silence)
    found, gpu = measured(whole_engine(analysis, allows_silence), strain, allows_silence)
    assert sorted(gpu.reasons) == [1, 2, 3, 4, 6, 7, *([] if allows_silence else [9])]
    assert (gpu.reasons, gpu.digests) == (cpu.reasons, cpu.digests)
    assert found.redone == {8: 0}
    assert departures(pd.DataFrame(found.columns), pd.DataFrame(expected.columns)) == []


@pytest.mark.parametrize("cause", ["too large", "undecided"])
def test_planes_that_the_device_gives_up_are_redone_and_counted(
    cupy, corpus, quick, finished, tmp_path, monkeypatch, plant, cause
):
    if cause == "too large":
        monkeypatch.setattr("gwtopo.cuda.pipeline.capacity_for", lambda _: 132)
    else:
        plant("tree.cu", "(1 + ROUNDING)", "(1 + 2e-7)")
    printed = run(corpus, tmp_path, quick, "--device", "cuda", "--chunk-size", 16)
    assert "engine: whole" in printed
    redone = package.status(tmp_path).redone
    assert 0 < redone["events"] <= redone["planes"] < 80
    assert "events redone on the CPU: {events}, with {planes} planes".format(**redone) in printed
    assert f"redone on the CPU: {redone['events']} events" in gwtopo("status", tmp_path)
    assert_nearly_same_events(tmp_path, finished)
    found, expected = events(tmp_path), events(finished)
    assert (found == expected).filter(like="energy").all(axis=1).sum() == redone["events"]
    if cause == "too large":
        too_large = (expected.filter(like="n_zeros") > 132).to_numpy().sum()
        assert abs(redone["planes"] - too_large) <= 1  # rounding can drop a zero at the edge


def test_the_papers_test_equals_the_cpus_all_the_way_to_parquet(
    cupy, corpus, quick, finished, tmp_path
):
    printed = run(corpus, tmp_path, quick, "--device", "cuda", "--chunk-size", 33)
    assert "matched the CPU on a probe batch; engine: whole" in printed
    assert_nearly_same_events(tmp_path, finished)
    (device,) = json.loads((tmp_path / "manifest.json").read_text())["devices"]
    assert device.startswith("cuda: ")
    assert package.status(tmp_path).engines == {"whole": 3}
    assert package.status(finished).engines == {"cpu": 5}


def test_the_default_preset_equals_the_cpus_all_the_way_to_parquet(cupy, corpus, scanned, tmp_path):
    printed = run(corpus, tmp_path, scanned.parent / "scan.toml", "--device", "cuda", "--baselines")
    assert "engine: whole" in printed
    assert_nearly_same_events(tmp_path, scanned)


@pytest.mark.slow
def test_a_local_cluster_drives_the_gpu(cupy, corpus, quick, finished, tmp_path):
    options = ["--config", quick, "--device", "cuda", "--workers", "2", "--chunk-size", "4"]
    subprocess.run(
        [sys.executable, "-m", "gwtopo", "run", corpus, "-o", tmp_path, *options], check=True
    )
    assert package.status(tmp_path).engines == {"whole": 20}
    assert_nearly_same_events(tmp_path, finished)


@pytest.mark.slow
def test_unreadable_events_fall_in_their_own_chunks(cupy, corpus_copy, quick, tmp_path):
    files = event_files(corpus_copy)
    for path in (*files[4:8], files[9]):  # one chunk has no other
        path.write_bytes(b"")
    np.save(files[18], np.full((3, 4096), np.nan))
    np.save(files[21], np.load(files[21]) * [[1], [1], [np.nan]])  # analysed without V1
    for device in ("cpu", "cuda"):
        options = "--device", device, "--chunk-size", 4
        assert "6 could not be analysed" in run(
            corpus_copy, tmp_path / device, quick, *options, status=3
        )
    assert_nearly_same_events(tmp_path / "cuda", tmp_path / "cpu")
    listed = ((tmp_path / device / "unreadable.csv").read_text() for device in ("cpu", "cuda"))
    assert len(set(listed)) == 1
    before = events(tmp_path / "cuda")
    run(corpus_copy, tmp_path / "cuda", quick, status=3)  # every digest is found to be right
    pd.testing.assert_frame_equal(events(tmp_path / "cuda"), before)


def test_only_rows_come_back_in_launches_that_do_not_grow_with_the_batch(standin):
    analysis = Analysis(load_config("g2net").with_baselines(), g2net_spectrum())
    pipeline = whole_engine(analysis).pipeline
    calls = []
    for count in (4, 8):
        standin.device.calls.clear()
        standin.device.bytes_back = 0
        pipeline.start(analysis.probe(count))()
        calls.append([name for name, *_ in standin.device.calls])
    assert calls[0] == calls[1]
    assert calls[0].count("ndarray.set") == 1
    assert standin.device.bytes_back / 8 <= 8 * len(analysis.columns)


@pytest.mark.slow
def test_the_real_events_get_the_cpus_aucs(cupy, data, tmp_path):
    areas = {}
    for device in ("cpu", "cuda"):
        settings = {"null.size": 99}
        done = package.run(data / "g2net", tmp_path / device, settings, device=device, workers=1)
        areas[device] = done.evaluate().auc.dropna(subset="auc")
    assert package.status(tmp_path / "cuda").engines == {"whole": 1}
    assert_nearly_same_events(tmp_path / "cuda", tmp_path / "cpu")
    found, expected = areas["cuda"], areas["cpu"]
    gaps = (found["auc"] - expected["auc"]).abs()
    assert gaps[expected["stratum"] == "all"].max() <= 0.002
    # In a small stratum, a single pair of events that swap ranks is worth about as much.
    assert (gaps <= 0.002 + 2 / (expected["signals"] * expected["noise"])).all()
