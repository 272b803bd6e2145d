import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import binomtest

import gwtopo
from gwtopo.series import statistics
from gwtopo.statistics.pvalues import count_rejections, levels

N = 512
TIME = np.arange(N)
CHIRP = np.hanning(N) * np.exp(2j * np.pi * (0.1 + 0.15 * TIME / N) * TIME)


def noise(seed, count=None):
    return np.random.default_rng(seed).standard_normal(N if count is None else (count, N))


@pytest.mark.parametrize(
    ("statistic", "test"),
    [
        *[(name, "first") for name in ("scan", "apf", "rank_envelope", "distance")],
        *[(name, "bonferroni") for name in ("mv_energy", "sv_energy")],
    ],
)
@pytest.mark.slow
def test_every_test_holds_its_level_and_has_power(statistic, test):
    def alarms(series):
        options = {"test": test, "count": 5, "noise": "white"}
        return sum(gwtopo.detect(x, statistic, 0.1, **options).detected for x in series)

    side = "greater" if test == "bonferroni" else "two-sided"
    assert binomtest(alarms(1e-21 * noise(1, 500)), 500, 0.1, side).pvalue > 0.005
    assert alarms(noise(2, 20) + 8 * CHIRP.real) >= 12


def test_a_complex_signal_at_negative_frequencies():
    background = noise(3) + 1j * noise(4)
    x = background + 1.5 * CHIRP.conj()
    assert gwtopo.detect(x, alpha=0.01, null_size=99).detected
    assert not gwtopo.detect(x, alpha=0.01, null_size=99, band=(0.05, 0.45)).detected


def test_coloured_noise_is_whitened_by_a_sample():
    series = lfilter([1], [1, -0.8], noise(5, 161).ravel()).reshape(-1, N)[1:]
    options = {"noise": series[100:].ravel(), "null_size": 199}
    alarms = sum(gwtopo.detect(x, **options).detected for x in series[:100])
    assert binomtest(alarms, 100, 0.05, "greater").pvalue > 0.005
    assert gwtopo.detect(series[0] + 2 * CHIRP.real, **options).detected


def test_the_null_is_computed_once(monkeypatch, tmp_path):
    monkeypatch.setattr("gwtopo.common.cache.cache_folder", lambda: tmp_path)
    first = gwtopo.detect(noise(6), null_size=57)
    statistics.null_of.cache_clear()
    monkeypatch.setattr(np.random, "default_rng", lambda _: pytest.fail("computed again"))
    assert (
        gwtopo.detect(np.random.Generator(np.random.PCG64(6)).standard_normal(N), null_size=57)
        == first
    )


def test_sequential_tests():
    assert levels("polynomial", 0.1, 3) == pytest.approx([0.1, 0.05, 0.1 / 3])
    assert levels("geometric", 0.1, 2) == pytest.approx([0.05, 0.025])
    level = levels("bonferroni", 0.09, 3)
    assert [count_rejections(np.array(p), level) for p in ([1, 0, 0], [0, 1, 0], [0, 0, 0])] == [
        0,
        1,
        3,
    ]


def test_silence_and_clipping_have_defined_results():
    assert gwtopo.detect(np.zeros(N)).p_value == gwtopo.detect(np.ones(N), "sv_energy").p_value == 1
    assert gwtopo.detect(CHIRP.real, null_size=19).detected
    clipped = gwtopo.detect(np.clip(noise(0) + 9 * CHIRP.real, -3, 3), null_size=19)
    assert clipped.detected
    assert "clipping" in {finding.kind for finding in clipped.findings}


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones(20), {}, "too short"),
        (np.r_[noise(0), np.nan], {}, "sample 512 is NaN"),
        (noise(0), {"statistic": "sv_enrgy"}, "Did you mean 'sv_energy'"),
        (noise(0), {"statistic": "distance", "null_size": 99}, "needs B = 599"),
        (noise(0), {"band": (0.1, 0.9)}, "band must rise"),
        (noise(0), {"width": 400}, "four widths"),
        (np.ones(2**17 + 1), {"statistic": "apf"}, "at most 131,072"),
    ],
)
def test_mistakes_are_named(x, options, message):
    with pytest.raises(gwtopo.InputError, match=message):
        gwtopo.detect(x, **options)
