import numpy as np
import pytest

from gwtopo import InputError
from gwtopo.io.spectra import read_spectrum

PLAIN = "10 2.5e-22\n100 4e-24\n1000 8e-24\n"


def read(tmp_path, text, holds="asd"):
    (tmp_path / "curve.txt").write_text(text)
    return read_spectrum(tmp_path / "curve.txt", ("H1", "L1"), holds)


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        (PLAIN, "asd"),
        ("ASD,Frequency (Hz)\n2.5e-22,10\n4e-24,100\n8e-24,1000\n", "asd"),
        ("# aLIGO, 2 arms\n0 0\n" + PLAIN, "asd"),
        ("f;asd\n" + PLAIN.replace(" ", ";").replace(".", ","), "psd"),
        (PLAIN.replace(".", ","), "asd"),
        (PLAIN.replace(" ", ", "), "asd"),
        ("10 6.25e-44\n100 1.6e-47\n1000 6.4e-47\n", "psd"),
        ("f,V1,L1,H1\n10,1,2.5e-22,2.5e-22\n100,1,4e-24,4e-24\n1000,1,8e-24,8e-24\n", "asd"),
    ],
)
def test_curves_as_people_save_them(tmp_path, text, holds):
    spectrum = read(tmp_path, text, holds)
    assert spectrum.frequency.tolist() == [10, 100, 1000]
    np.testing.assert_allclose(spectrum.asd, [[2.5e-22, 4e-24, 8e-24]] * 2, rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("4e-24", "0"), "100 Hz is not positive"),
        (PLAIN.replace("4e-24", "x"), "line 2"),
        (PLAIN.replace("1000", "inf"), "not finite"),
        (PLAIN.replace("1000", "#DIV/0!"), "line 3"),
        ("1\n2\n3\n", "expected frequencies"),
        ("nothing here", "no rows"),
    ],
)
def test_bad_curves_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"curve\.txt.*{message}"):
        read(tmp_path, text)
