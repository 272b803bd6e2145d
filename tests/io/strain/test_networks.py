"""From files of any kind to a network: whose strain each is, and what is left out."""

import h5py
import lal
import lalframe
import numpy as np
import pandas as pd
import pytest

from gwtopo import InputError
from gwtopo.api.strain_arguments import as_strain
from gwtopo.io.strain import frames, open_network
from gwtopo.io.strain.quality import USUAL_FLAGS
from gwtopo.io.strain.stretch import read_spans
from gwtopo.io.strain.times import Timing
from gwtopo.strain.chunks import Span
from gwtopo.strain.methods import load_method
from tests.helpers import optional
from tests.simulated_strain import GPS, noise, write_gwosc

RATE = 16
H1, L1 = X = np.random.default_rng(0).standard_normal((2, 8 * RATE))
TIME = GPS + np.arange(len(H1)) / RATE


def write_frames(path, start, *contents, seconds=4):
    """Each of `contents` is a frame, as its channels by name."""
    file = lalframe.FrameUFrFileOpen(str(path), "w")
    for number, channels in enumerate(contents):
        epoch = lal.LIGOTimeGPS(start + number * seconds)
        frame = lalframe.FrameNew(epoch, seconds, "test", 0, number, 0)
        for name, values in channels.items():
            kind = {"float64": "REAL8", "float32": "REAL4", "int32": "INT4"}[values.dtype.name]
            create = getattr(lal, f"Create{kind}TimeSeries")
            series = create(name, epoch, 0, seconds / len(values), lal.Unit(), len(values))
            series.data.data = values
            getattr(lalframe, f"FrameAdd{kind}TimeSeriesProcData")(frame, series)
        lalframe.FrameUFrameHWrite(file, frame)
    return path


def write_unnamed(path, series, start=GPS):
    path.parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=series).attrs.update(x0=start, dx=1 / RATE)
    return path


def assert_holds(network, seconds=8, **expected):
    assert list(network) == list(expected)
    for name, series in expected.items():
        (span,) = read_spans(network[name], GPS, GPS + seconds)
        np.testing.assert_array_equal(span.seconds.ravel(), series)


def account(network):
    return [(part.detector, part.start - GPS, part.end - GPS) for part in network.left_out]


@pytest.mark.parametrize(
    ("strain", "state", "good", "dtype"),
    [
        ("L1:GDS-CALIB_STRAIN", "L1:GDS-CALIB_STATE_VECTOR", 3, "int32"),
        ("H1:DCS-CALIB_STRAIN_CLEAN_C01", "H1:DCS-CALIB_STATE_VECTOR_C01", 511, "int32"),
        ("V1:Hrec_hoft_16384Hz", "V1:DQ_ANALYSIS_STATE_VECTOR", 4095, "float32"),
        ("G1:DER_DATA_H", "G1:DER_DATA_QUALITY", 15, "int32"),
    ],
)
def test_a_state_vector_rules_strain_out(tmp_path, strain, state, good, dtype):
    states = np.full(16, good, dtype)
    states[7:10] = good - 2
    halves = zip(np.split(H1.astype("f4"), 2), np.split(states, 2), strict=True)
    path = write_frames(tmp_path / "a.gwf", GPS, *({strain: x, state: s} for x, s in halves))
    path = path.rename(tmp_path / "12:00 [*].gwf")

    network = open_network([path])

    is_bad = (TIME >= GPS + 3.5) & (TIME < GPS + 5)
    assert_holds(network, **{strain[:2]: np.where(is_bad, np.nan, H1.astype("f4"))})
    assert account(network) == [(strain[:2], 3.5, 5)]
    assert "not observing" in str(*network.findings())
    assert not open_network([path], flags=["DATA"]).left_out


def test_a_detector_that_never_observed_is_left_out(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        for name, state in (("H1", 3), ("L1", 0)):
            file[f"{name}:GDS-CALIB_STRAIN"] = H1
            file[f"{name}:GDS-CALIB_STATE_VECTOR"] = np.full(len(H1), state, "f4")
        for dataset in file.values():
            dataset.attrs.update(x0=GPS, dx=1 / RATE)
    network = open_network([path])
    assert_holds(network, H1=H1)
    assert account(network) == [("L1", 0, 8)]
    with pytest.raises(InputError, match="nothing is left to search, for its state vector"):
        open_network([path], channels=["L1:GDS-CALIB_STRAIN"])


def test_any_bad_frame_is_a_gap_with_its_reason(tmp_path, capfd):
    strain, other = {"L1:STRAIN": L1[:64]}, {"L1:OTHER": L1[:4]}
    good = write_frames(tmp_path / "good.gwf", GPS, strain, other, strain)
    bare = write_frames(tmp_path / "bare.gwf", GPS + 12, other)
    cut, nameless = tmp_path / f"L-L1_X-{GPS + 16}-4.gwf", tmp_path / "nameless.gwf"
    for path in (cut, nameless):
        path.write_bytes(good.read_bytes()[:-100])
    (listing := tmp_path / "list").write_text(f"L L1_X {GPS + 20} 4 file://localhost/gone.gwf")
    partner = write_frames(tmp_path / "h.gwf", GPS, {"H1:STRAIN": H1}, seconds=8)

    network = open_network([good, bare, cut, nameless, listing, partner])

    gap = np.full(64, np.nan)
    assert_holds(network, 12, H1=np.r_[H1, gap], L1=np.r_[L1[:64], gap, L1[:64]])
    assert account(network) == [("L1", start, start + 4) for start in (4, 12, 16, 20)]
    causes = ["lacks L1:STRAIN", "no strain channel", "cut short", "No such file", "nameless.gwf"]
    for cause, finding in zip(causes, network.findings(), strict=True):
        assert cause in str(finding)
    assert not capfd.readouterr().err
    with pytest.raises(InputError, match="no strain channel"):
        open_network([partner, bare])


def test_a_long_frame_is_decoded_once_for_many_reads(tmp_path, monkeypatch):
    x = np.random.default_rng(1).standard_normal(1024 * RATE)
    path = write_frames(tmp_path / "a.gwf", GPS, {"H1:STRAIN": x}, seconds=1024)
    (stretch,) = open_network([path])["H1"]
    decoded, series = [], frames._FrameFile.series
    monkeypatch.setattr(frames._FrameFile, "series", lambda *a: decoded.append(a) or series(*a))
    monkeypatch.setattr(frames, "_PIECE", len(x) // 2)
    for first in range(0, len(x) - 2000, 1500):
        np.testing.assert_array_equal(stretch.read(stretch, first, first + 2000), x[first:][:2000])
    assert len(decoded) == 2


def test_glitch_flags_cost_only_their_own_seconds(tmp_path):
    strain = noise(32, 0)
    strain[22 * 2048 + 1000] += 1e-17
    flags = {"DATA": np.ones(32, bool), "BURST_CAT2": np.arange(32) % 16 != 6}
    path = write_gwosc(tmp_path / "a.h5", "H1", strain, flags=flags)
    assert not open_network([path]).left_out
    config = load_method({"base": "search", "search": {"quality": ["BURST_CAT2"]}}).config
    network = open_network([path], flags=config.search.quality)
    span = Span(config, network, GPS, GPS + 32)
    white = span.whiten("H1")
    assert account(network) == [("H1", 6, 7), ("H1", 22, 23)]
    assert not white.gates
    assert span.live(white)[0] == [GPS + 2, GPS + 6]
    assert span.live(white)[1][0] == GPS + 7
    with pytest.raises(InputError, match="has no flag 'BURST_CAT3'"):
        open_network([path], flags=[*USUAL_FLAGS, "BURST_CAT3"])


@pytest.mark.parametrize(
    ("files", "names", "expected"),
    [
        ("a-H1-0 a-H1-1 a-L1-0 a-L1-1", "", "H1 L1"),
        ("H1/0 H1/1 livingston/0 livingston/1", "", "H1 L1"),
        ("a-H1-0 a-H1-1 b0 b1", "V1", "H1 V1"),
        ("a b c d", "H1 L1", "H1 L1"),
        ("a b c d", "H1 H1 L1 L1", "H1 L1"),
        ("det1_0 det1_1 det2_0 det2_1", "", "X1 X2"),
    ],
)
def test_unnamed_files_in_sequence_are_one_detector(tmp_path, files, names, expected):
    paths = [
        write_unnamed(tmp_path / name, X.reshape(4, -1)[i], GPS + 4 * (i % 2))
        for i, name in enumerate(files.split())
    ]
    if len(files) > 7:  # their names tell, so their order does not matter
        paths = [paths[i] for i in (0, 2, 3, 1)]
    assert_holds(open_network(paths, names.split()), **dict(zip(expected.split(), X, strict=True)))


@pytest.mark.parametrize("names", [["L1", "H1"], ["V1"], ["H1", "V1"], ["H1", "L1", "V1"]])
def test_a_name_that_a_file_contradicts_is_refused(tmp_path, names):
    paths = [write_gwosc(tmp_path / name, name, H1, rate=RATE) for name in ("H1", "L1")]
    assert list(open_network(paths, ["H1", "L1"])) == ["H1", "L1"]
    with pytest.raises(InputError, match="--detector"):
        open_network(paths, names)


def plain_hdf5(path):
    with h5py.File(path, "w") as file:
        file.update({"time": TIME, "strain/H1": H1, "strain/L1": L1})


TABLES = {
    "named.csv": lambda p: pd.DataFrame({"GPS (s)": TIME, "L1": L1, "H1": H1}).to_csv(p),
    "comment.txt": lambda p: np.savetxt(p, np.c_[TIME, L1, H1], header="t [s] strain_L1 strain_H1"),
    "last.csv": lambda p: pd.DataFrame({"H1": H1, "L1": L1, "t": TIME}).to_csv(p, index=False),
    "plain.h5": plain_hdf5,
}
ARRAYS = {
    "rows.npy": lambda p: np.save(p, X),
    "columns.npy": lambda p: np.save(p, X.T),
    "timed.npy": lambda p: np.save(p, np.c_[TIME, X.T]),
    "bare.txt": lambda p: np.savetxt(p, np.c_[TIME, X.T]),
}


@pytest.mark.parametrize("name", TABLES | ARRAYS)
def test_one_file_may_hold_several_detectors(tmp_path, name):
    (TABLES | ARRAYS)[name](path := tmp_path / name)
    names = ["H1", "L1"] * (name in ARRAYS)
    assert_holds(open_network([path], names, timing=Timing(RATE, GPS)), H1=H1, L1=L1)


@pytest.mark.parametrize("index", [True, False])
def test_an_empty_last_column_keeps_its_heading(tmp_path, index):
    pd.DataFrame({"t": TIME, "H1": H1, "L1": np.nan}).to_csv(tmp_path / "a.csv", index=index)
    assert_holds(open_network([tmp_path]), H1=H1, L1=np.nan * L1)


def test_times_and_columns_are_never_guessed(tmp_path):
    np.save(tmp_path / "a.npy", X)
    with pytest.raises(InputError, match="has no times, so give --gps-start"):
        open_network([tmp_path], timing=Timing(RATE))
    pd.DataFrame({"t": TIME, "strain": H1, "error": L1}).to_csv(table := tmp_path / "a.csv")
    with pytest.raises(InputError, match="pick the strain with --channel"):
        open_network([table])
    assert_holds(open_network([table], channels=["strain"]), X1=H1)
    with pytest.raises(InputError, match="states 16, and --sample-rate 32"):
        open_network([table], channels=["strain"], timing=Timing(32))


@pytest.mark.parametrize(
    "line", ["{d[0]} {d}_X {start} 8 {uri}", "a b/{d}.h5 {start} 8.0 0 0", "{path}", None]
)
def test_a_folder_or_a_list_stands_for_its_files(tmp_path, line):
    (folder := tmp_path / "a b").mkdir()
    (folder / "README.txt").write_text("Strain from GWOSC\nof two detectors\n")
    lines = ["# made by hand"]
    for name, series in zip(("H1", "L1"), X, strict=True):
        path = write_gwosc(folder / f"{name}.h5", name, series, rate=RATE)
        lines.append((line or "").format(d=name, start=GPS, uri=path.as_uri(), path=path))
    (tmp_path / "files").write_text("\r\n".join(lines), "utf-8-sig")
    assert_holds(open_network([tmp_path / "files" if line else folder]), H1=H1, L1=L1)


def test_a_dict_may_hold_lists_of_series_or_arrays():
    series = optional("gwpy.timeseries").TimeSeries
    halves = [series(x, t0=GPS + 4 * i, sample_rate=RATE) for i, x in enumerate(np.split(H1, 2))]
    timing = Timing(RATE, GPS)
    inputs = as_strain({"H1": halves, "L1": L1}, timing)
    assert_holds(open_network(inputs, timing=timing), H1=H1, L1=L1)
