import numpy as np
import pytest

from gwtopo import InputError
from gwtopo.io.spectra import read_spectrum, write_spectrum
from gwtopo.spectral.spectrum import Spectrum

PLAIN = "10 2.5e-22\n100 4e-24\n1000 8e-24\n"
POWER = "10 6.25e-44\n100 1.6e-47\n1000 6.4e-47\n"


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
        (POWER, "psd"),
        ("# Frequency (Hz)  PSD (1/Hz)\n" + POWER, "asd"),
        ("# freq noise\n# Hz 1/Hz\n" + POWER, "asd"),
        ("# f ASD^2\n" + POWER, "asd"),
        ("# Frequency in Hz and the PSD of the strain\n" + POWER, "asd"),
        ("# f sqrt(PSD)\n" + PLAIN, "psd"),
        ("# f [Hz] strain [1/sqrt(Hz)]\n" + PLAIN, "psd"),
        ("# f [Hz], h [Hz^-1/2]\n" + PLAIN, "psd"),
        ("f (kHz),asd\n0.01,2.5e-22\n0.1,4e-24\n1,8e-24\n", "asd"),
        (",freq,asd\n0,10,2.5e-22\n1,100,4e-24\n2,1000,8e-24\n", "asd"),
        (",0,1\n0,10,2.5e-22\n1,100,4e-24\n2,1000,8e-24\n", "asd"),
        ("f;asd\n10,0;2.5e-22\n100;4e-24\n1.000;8e-24\n", "asd"),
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
        ("f PSD(1/sqrt(Hz))\n" + PLAIN, "says PSD, but its unit says ASD"),
        ("# the curves of L1 and of H1\n10 1e-23 2e-23\n20 1e-23 2e-23\n", "which is which"),
        ("0,1\n" + PLAIN.replace(" ", ","), "line 1: .* or the header"),
        ("f,H1,L1\n10,1e-23,\n20,1e-23,\n", "'L1' is empty"),
        ("f K1 G1\n10 1e-23 2e-23\n20 1e-23 2e-23\n", "which is which"),
        ("1\n2\n3\n", "expected frequencies"),
        ("nothing here", "no rows"),
    ],
)
def test_bad_curves_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"curve\.txt.*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "header",
    [
        "# f [Hz] L1 H1 V1",
        "# f L1 H1 V1\n# Hz 1/rtHz",
        "# f L1 H1 V1\n# made by my script",
        "# Frequency (Hz), LLO ASD, LHO ASD, Virgo ASD",
        "freq L1:GDS-CALIB_STRAIN H1:GDS-CALIB_STRAIN V1:Hrec",
    ],
)
def test_columns_go_to_the_detectors_that_they_name(tmp_path, header):
    spectrum = read(tmp_path, f"{header}\n10 2e-23 1e-23 3e-23\n1024 2e-23 1e-23 3e-23\n")
    assert spectrum.asd.tolist() == [[1e-23] * 2, [2e-23] * 2]


@pytest.mark.parametrize("count", [1, 19])
def test_a_run_s_spectrum_reads_back_exactly(tmp_path, count):
    names = ["Psd", *(f"C{number}" for number in range(1, count))]
    asd = np.random.default_rng(0).lognormal(size=(count, 50))
    write_spectrum(tmp_path / "spectrum.csv", Spectrum(np.arange(50.0), asd), names)
    again = read_spectrum(tmp_path / "spectrum.csv", names)
    assert (again.frequency.tolist(), again.asd.tolist()) == (list(range(50)), asd.tolist())
