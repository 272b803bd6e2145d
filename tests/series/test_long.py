"""Series that go through `detect` in blocks. The limit and the blocks are shrunk, for speed."""

import re
import tracemalloc

import numpy as np
import pytest
import soundfile
from scipy.stats import binomtest

import gwtopo
from gwtopo.common import limits
from tests.helpers import gwtopo as command

BLOCK = 2048
WIDTH = 16
OPTIONS = {"width": WIDTH, "null_size": 99}
WHITE = OPTIONS | {"noise": "white"}  # which is quicker

pytestmark = pytest.mark.filterwarnings("error::gwtopo.NoiseWarning")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(limits, "PLANE_SAMPLES", BLOCK)


def noise(seed, samples=4 * BLOCK):
    return np.random.default_rng(seed).standard_normal(samples)


def blip(centre, frequency=0.2, samples=4 * BLOCK):
    time = np.arange(samples)
    return 6 * np.exp(-np.pi * ((time - centre) / 40) ** 2) * np.cos(2 * np.pi * frequency * time)


def test_the_level_holds_for_the_whole_series():
    alarms = sum(gwtopo.detect(noise(seed), alpha=0.2, **WHITE).detected for seed in range(60))
    assert alarms > 0
    assert binomtest(alarms, 60, 0.2, "greater").pvalue > 0.005


@pytest.mark.parametrize("centre", [30, 1536, 1560, 1800, 2030, 2048, 4 * BLOCK - 30])
def test_a_signal_is_found_once_wherever_it_lies(centre):
    found = gwtopo.detect(noise(0) + blip(centre), alpha=1e-4, **OPTIONS)
    (candidate,) = found.candidates
    assert candidate.time == pytest.approx(centre, abs=12)
    assert 0.1 < candidate.fstart < 0.2 < candidate.fend < 0.3
    assert candidate.tend - candidate.tstart < 100


def test_a_tone_through_all_blocks_is_one_narrow_candidate():
    x = noise(1) + 30 * np.cos(1.5 * np.arange(4 * BLOCK)) * np.hanning(4 * BLOCK) ** 0.2
    (tone,) = gwtopo.detect(x, **OPTIONS).candidates
    assert tone.tend - tone.tstart > 3.8 * BLOCK
    assert tone.fend - tone.fstart < 6 / WIDTH


@pytest.mark.parametrize("end", [1536 + 5, 1536 + 40, 2500])
def test_silence_and_an_offset_in_a_long_series_are_no_signal(end):
    x = noise(2) + 3
    x[end:6000] = 0
    found = gwtopo.detect(x, alpha=0.01, **OPTIONS)
    assert not found.detected
    assert {finding.kind for finding in found.findings} == {"silence", "offset"}


def test_a_block_that_does_not_fit_hides_no_signal_in_another():
    x = noise(8)
    x[:500] = x[540:2200] = 0  # too little is left of the first block
    with pytest.warns(gwtopo.NoiseWarning):
        assert np.isnan(gwtopo.detect(x, alpha=0.01, **OPTIONS).p_value)
    with pytest.warns(gwtopo.NoiseWarning):
        (candidate,) = gwtopo.detect(x + blip(6000), alpha=0.01, **OPTIONS).candidates
    assert candidate.time == pytest.approx(6000, abs=12)


def test_memory_does_not_grow_with_a_mapped_series(tmp_path):
    def peak(blocks):
        np.save(tmp_path / "x.npy", noise(3, blocks * BLOCK).astype(np.float32))
        tracemalloc.start()
        gwtopo.detect(np.load(tmp_path / "x.npy", mmap_mode="r"), **WHITE)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(2)
    assert peak(60) - peak(3) < 60 * BLOCK * 4 / 2


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.npy"])
def test_the_command_reads_files_past_the_limit_in_blocks(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "RECORDING_SAMPLES", BLOCK)
    stereo = np.c_[noise(4), noise(5) + blip(5000)] / 20
    if name == "a.npy":
        np.save(tmp_path / name, stereo)
    else:
        soundfile.write(tmp_path / name, stereo, 1000)
    options = "--sample-rate", 1000, "--width", 0.016, "--null-size", 99, "--alpha", 0.001
    printed = command("detect", tmp_path / name, *options)
    assert "channel 1: no signal" in printed
    assert "5/5 blocks" in printed
    (box,) = re.findall(r"(\S+) to (\S+) s, (\S+) to (\S+) Hz", printed)
    start, end, low, high = map(float, box)
    assert 4.9 < start < 5 < end < 5.1
    assert low < 200 < high


def test_a_bad_sample_is_named_by_its_place_in_the_whole():
    x = noise(6)
    x[7000] = np.nan
    with pytest.raises(gwtopo.InputError, match="sample 7000 is NaN"):
        gwtopo.detect(x, **OPTIONS)


def test_a_long_series_needs_a_longer_null_of_its_own():
    x = noise(7, BLOCK + 500) + blip(900, samples=BLOCK + 500)
    assert gwtopo.detect(x, alpha=0.2, width=WIDTH, null=noise(8, 8 * BLOCK)).p_value == (
        pytest.approx(2 / 10)
    )
    with pytest.raises(gwtopo.InputError, match="needs 38"):
        gwtopo.detect(x, width=WIDTH, null=noise(8, 8 * BLOCK))
