"""Tables of sources as people save them, and those that must be refused."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from gwtopo.errors import InputError
from gwtopo.io.sources.tables import read_given
from gwtopo.strain.injections.checks import checked_sources, read_wave
from gwtopo.strain.methods import load_method

CONFIG = load_method("search").config
CLEAN = "tc,mass1,mass2,distance,ra,dec,inclination,coa_phase,polarization\n"
CLEAN += "1200000010.25,30.5,20,1500,3.141592653589793,0,0.5,1.5,2.5\n"


def sources(tmp_path, text, encoding="utf-8"):
    (tmp_path / "sources.csv").write_text(text, encoding, newline="")
    return checked_sources(read_given(tmp_path / "sources.csv", ""), "sources", CONFIG)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-8-sig"),
        ("My sources\n\n" + CLEAN.replace(",", "\t") + "\t\t\n", "utf-16"),
        (
            "geocent_end_time,geocent_end_time_ns,mass1,mass2,distance,longitude,latitude,"
            "inclination,coa_phase,polarization,waveform\n"
            "1200000010,250000000,30.5,20,1500,3.141592653589793,0,0.5,1.5,2.5,IMRPhenomXPHM\n",
            "utf-8",
        ),
        ("# " + CLEAN.replace(",", " ") + "#1200000020 1 1 1 1 1 1 1 1\n", "utf-8"),
        (
            ",Time (s),mass_1,M2,Luminosity distance [Gpc],RA (°),dec_deg,iota,phase,psi\n"
            "0,1200000010.25,30.5,20,1.5,180,0,0.5,1.5,2.5\n",
            "windows-1252",
        ),
        (
            CLEAN.split()[0] + "\ns,Msun,Msun,Gpc,deg,deg,rad,rad,rad\n"
            "1200000010.25,30.5,20,1.5,180,0,0.5,1.5,2.5\n",
            "utf-8",
        ),
    ],
)
def test_a_table_as_people_save_it_is_the_same_set(tmp_path, text, encoding):
    clean, saved = sources(tmp_path, CLEAN), sources(tmp_path, text, encoding)
    assert clean.table.loc[0, ["time", "distance", "ra"]].tolist() == [1200000010.25, 1500, np.pi]
    pd.testing.assert_frame_equal(saved.table, clean.table, check_like=True, check_dtype=False)
    assert saved.stamp == clean.stamp


def test_a_dataframe_is_the_same_set_as_its_file(tmp_path):
    stored = sources(tmp_path, CLEAN)
    frame = pd.read_csv(tmp_path / "sources.csv").set_index("tc").assign(ra=np.pi)
    assert checked_sources(read_given(frame, "frame"), "", CONFIG).stamp == stored.stamp


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("1200000010,30,20\n1200000020,30,20", "needs a header"),
        ("mass1,mass2,distance\n30,20,100", "no column 'time'"),
        ("time,shape,snr\n1.2E+09,GA1,9", "line 2: the time '1.2E\\+09' has lost"),
        ("time,shape,snr\n10,GA1,9\n20,SG153,9", "line 3: 'SG153' is no shape"),
        ("time,shape,snr\n10,GA1,9\n20,GA1,", "line 3: a burst needs an hrss or an snr"),
        ("time,shape,hrss\n10,GA1,0.00", "hrss is 0.0"),
        ("time,shape,snr,ra,dec\n10,GA1,9,120,45", "for degrees, add"),
        ("time,shape,snr,ra (hours),dec\n10,GA1,9,2,1", "the unit of"),
        ("time,shape,snr,ra\n10,GA1,9,1", "both ra and dec"),
        ("time,shape,snr,SNR\n10,GA1,9,9", "more than one column"),
        ("time,mass1_source,mass2_source,distance\n10,30,20,100", "in the detector's frame"),
        ("time,mass1,mass2\n10,30,20", "needs a distance or an snr"),
        ("time,mass1,mass2,snr\n10,6e31,4e31,9", "solar masses"),
        ("time,mass1,mass2,snr,a_1\n10,30,20,9,0.5", "spins must be given as"),
        ("time,mass1,mass2,snr,spin1x,spin1z\n10,30,20,9,0.8,0.8", "larger than 1"),
        ("time,mass1,mass2,snr,spin1x,theta_jn\n10,30,20,9,0.8,1", "not theta_jn"),
        ("time,mass1,mass2,snr,dchi2\n10,30,20,9,0.1", "dchi2 is not supported"),
        ("time,mass1,mass2,snr,approximant\n10,30,20,9,IMRPhenomXPH", "Did you mean"),
        ("time,mass1,mass2,snr,f_lower\n10,1.4,1.4,9,5", "raise its f_lower"),
        ("time,mass1,mass2,snr,inclinaton\n10,30,20,9,1", "Did you mean 'inclination'"),
        ("time,mass1,mass2,snr,spin1x,approximant\n10,30,20,9,.5,IMRPhenomD", "takes no spin in"),
        ("time,shape,snr,q\n10,SG153Q9,9,8.9\n20,SG153Q9,9,30", "line 3: SG153Q9 has a q of 9"),
        ("time,waveform,distance\n10,wave.txt,0.01", "waveform_distance"),
        ("time,waveform\n10,absent.txt", "absent.txt: No such file"),
        pytest.param("time,shape,snr\n" + "10,GA1,9\n" * 1001, "may have 1,000", id="crowd"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint) as refusal:
        sources(tmp_path, text)
    assert str(tmp_path) in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("time,hplus,h_x\n0,1,1\n.001,1,1\n.002,1,1\n.003,1,1", "time, hplus and hcross"),
        ("time,hplus\n0,1\n.001,1\n.001,1\n.003,1", "line 4: the times must rise"),
        ("time,hplus\n0,0\n.001,0\n.002,0\n.003,0", "zero throughout"),
        ("time,hplus\n0,1\n1,1\n2,1\n3,1", "Are its times in seconds"),
    ],
)
def test_a_bad_waveform_is_refused(tmp_path, text, complaint):
    (tmp_path / "wave.csv").write_text(text)
    with pytest.raises(InputError, match=complaint):
        read_wave(read_given(tmp_path / "wave.csv", ""))


def test_a_waveform_lies_beside_its_table_and_may_be_in_milliseconds(tmp_path):
    (tmp_path / "wave.txt").write_text("# t(ms) h+ hx\n0 0 0\n1 3e-22 4e-22\n2 0 0\n3 0 0\n")
    (wave,) = sources(tmp_path, "time,waveform\n10,wave.txt\n20,wave.txt").waves.values()
    assert (wave.start, wave.hrss / 5e-22) == pytest.approx((-0.001, np.sqrt(0.001)))


def test_a_waveform_needs_no_header(tmp_path):
    samples = np.random.default_rng(0).standard_normal((2, 50)) * 1e-21
    np.savetxt(tmp_path / "wave.txt", np.c_[np.arange(50) / 4096, samples.T])
    np.testing.assert_array_equal(read_wave(read_given(tmp_path / "wave.txt", "")).samples, samples)


def test_the_further_columns_of_other_tools_are_no_misspellings():
    known = ["tc", "mass1", "mass2", "distance", "spin1x", "spin1z", "ra", "dec", "mchirp"]
    others = ["spin1_a", "spin1_polar", "spin2_azimuthal", "chirp_distance", "q", "chi_eff"]
    others += ["optimal_snr_H1", "H1_optimal_snr", "maximum_frequency"]
    frame = pd.DataFrame(0.5, [0], known + others).assign(mode_array="22 21 33", taper="start")
    assert len(checked_sources(read_given(frame, "frame"), "", CONFIG).table) == 1


def test_one_table_may_mix_the_three_kinds(tmp_path):
    np.savetxt(tmp_path / "wave.txt", np.c_[np.arange(9) / 4096, np.hanning(9)])
    kinds = [{"mass1": 30, "mass2": 20}, {"shape": "GA1"}, {"waveform": tmp_path / "wave.txt"}]
    frame = pd.DataFrame(kinds).assign(time=[10, 20, 30], snr=9)
    table = checked_sources(read_given(frame, "frame"), "", CONFIG).table
    assert table["approximant"].tolist() == ["IMRPhenomXPHM", "", ""]
    assert table["waveform"].tolist() == ["", "", "wave.txt"]


def test_absent_angles_are_isotropic():
    frame = pd.DataFrame({"time": np.arange(4000.0), "shape": "SG153Q9", "snr": 9})
    table = checked_sources(read_given(frame, "frame"), "", CONFIG).table
    for cosine in (np.sin(table["dec"]), np.cos(table["inclination"]), table["ra"] / np.pi - 1):
        np.testing.assert_allclose(np.sort(cosine), np.linspace(-1, 1, 4000), atol=0.06)


def test_other_hdf5_files_are_refused(tmp_path):
    path = tmp_path / "sources.hdf"
    path.write_bytes(Path(__file__).with_name("pycbc.hdf").read_bytes())
    with h5py.File(path, "a") as file:
        file["tc"] = file.pop("tc")[:].astype(np.float32)
    with pytest.raises(InputError, match="need float64"):
        read_given(path, "")
    with h5py.File(path, "a") as file:
        file.attrs["injtype"] = "ringdown"
    with pytest.raises(InputError, match="of the type 'ringdown'"):
        read_given(path, "")
