"""Nulls from the user's own noise."""

import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

import gwtopo
from tests.helpers import gwtopo as command

N = 256


def spiky(seed, count):
    rng = np.random.default_rng(seed)
    return rng.standard_t(2.5, (count, N))


@pytest.mark.filterwarnings("ignore::gwtopo.NoiseWarning")
def test_p_values_are_the_ranks_among_the_pieces():
    pieces = spiky(0, 20)
    assert sum(gwtopo.detect(x, noise="white", null_size=99).detected for x in pieces) > 5
    p_values = [
        gwtopo.detect(x, null=np.delete(pieces, row, axis=0)).p_value
        for row, x in enumerate(pieces)
    ]
    assert sorted(p_values) == pytest.approx(np.arange(1, 21) / 20)


@pytest.mark.filterwarnings("ignore::gwtopo.NoiseWarning")
def test_every_form_of_null_gives_the_same_p_value(tmp_path):
    x, *pieces = (spiky(1, 301) / 100).astype(np.float32)
    stack = np.array(pieces)
    expected = gwtopo.detect(x, null=stack[:25]).p_value
    for null in (pieces[:25], stack[:25].ravel()):
        assert gwtopo.detect(x, null=null).p_value == expected
    np.save(tmp_path / "tall.npy", stack)  # more pieces than samples
    assert gwtopo.detect(x, null=tmp_path / "tall.npy", null_size=25).p_value == expected

    (tmp_path / "quiet").mkdir()
    for number, piece in enumerate(pieces[:25]):
        soundfile.write(tmp_path / "quiet" / f"{number}.wav", piece, 8000, "FLOAT")
    soundfile.write(tmp_path / "quiet.wav", stack[:25].ravel(), 8000, "FLOAT")
    soundfile.write(tmp_path / "x.wav", x, 8000, "FLOAT")
    for null in ("quiet", "quiet.wav"):
        printed = command("detect", tmp_path / "x.wav", "--null", tmp_path / null)
        assert f"p = {expected:.3g}" in printed
        assert "25 pieces of your own noise" in printed

    soundfile.write(tmp_path / "slow.wav", stack.ravel(), 4000, "FLOAT")
    printed = command("detect", tmp_path / "x.wav", "--null", tmp_path / "slow.wav", status=2)
    assert "4000, not 8000" in printed


def test_a_misfit_warns_only_if_the_null_lacks_it(recwarn):
    white = np.random.default_rng(2).standard_normal((21, 2 * N))
    red = lfilter([1], [1, -0.8], white)
    gwtopo.detect(red[0], noise="white", null=red[1:])
    assert not recwarn.list
    with pytest.warns(gwtopo.NoiseWarning, match="The null has no such noise"):
        gwtopo.detect(red[0], noise="white", null=white[1:])


@pytest.mark.parametrize(
    ("null", "message"),
    [
        (spiky(3, 18), "holds 18 pieces of 256 samples, and this test needs 19"),
        (np.zeros((30, N)), "holds 0 pieces"),
        (np.r_[spiky(3, 2), np.full((20, N), np.nan)], "recording 3 of the null: sample 0 is NaN"),
        (spiky(3, 30) + 0j, "both be real"),
    ],
)
def test_an_unusable_null_is_refused(null, message):
    with pytest.raises(gwtopo.InputError, match=message):
        gwtopo.detect(spiky(4, 1)[0], null=null)
