"""One series at 250 Hz, as programs and people save it."""

import numpy as np
import pandas as pd
import pytest

from gwtopo import InputError
from gwtopo.io.recordings.channels import ReadOptions
from gwtopo.io.recordings.reader import read_recording
from gwtopo.io.recordings.writer import write_recording
from tests.helpers import gwtopo

X = np.random.default_rng(0).standard_normal(1000).round(4)
X[0] = 1.234  # with a decimal comma, it could be a thousand
TIME = np.arange(1000) / 250
STAMPS = pd.Timestamp("2020-12-31 23:59:58") + pd.to_timedelta(4 * np.arange(1000), "ms")


def table(header, row):
    return "\n".join([header, *map(row, range(len(X))), ""]).lstrip("\n")


def read(tmp_path, text, sample_rate=None, **choices):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    return read_recording(tmp_path / "a.csv", sample_rate, ReadOptions(**choices))


CONTROL = table("time,x", lambda i: f"{TIME[i]},{X[i]}")
WITH_TIMES = {
    "control": CONTROL,
    "pandas": pd.DataFrame({"time": TIME, "x": X}).to_csv(),
    "pandas twice": pd.DataFrame({"Unnamed: 0": range(1000), "t": TIME, "x": X}).to_csv(),
    "pandas without names": pd.DataFrame(np.c_[TIME, X]).to_csv(),
    "pandas series": pd.Series(X, TIME).to_csv(),
    "pandas dates": pd.Series(X, STAMPS, name="x").to_csv(),
    "pandas zones": pd.Series(X, STAMPS.tz_localize("UTC"), name="x").to_csv(),
    "pandas durations": pd.Series(X, STAMPS - STAMPS[0], name="x").to_csv(),
    "nanoseconds": table("timestamp,x", lambda i: f"{STAMPS[i].value},{X[i]}"),
    "unix ms": table("timestamp,x", lambda i: f"{1600000000000 + 4 * i},{X[i]}"),
    "R": table('"","time","x"', lambda i: f'"{i + 1}",{TIME[i]},{X[i]}'),
    "R table": table('"Time..ms." "x"', lambda i: f'"{i + 1}" {4 * i} {X[i]}'),
    "R csv2": table('"";"time";"x"', lambda i: f'"{i + 1}";{TIME[i]};{X[i]}').replace(".", ","),
    "quoted commas": table("time,x", lambda i: f'"{TIME[i]}","{X[i]}"'.replace(".", ",")),
    "MATLAB": table("Time,Var1", lambda i: f"{TIME[i]:g} sec,{X[i]}"),
    "MATLAB dates": table("Time,x", lambda i: f"{STAMPS[i]:%d-%b-%Y %H:%M:%S.%f},{X[i]}"),
    "Excel clock": table("Zeit;x", lambda i: f"{STAMPS[i]:%M:%S.%f};{X[i]}").replace(".", ","),
    "PhysioNet": table("'Elapsed time','II'\n'ms','mV'", lambda i: f"{4 * i},{X[i]}"),
    "time last": table("x,timestamp", lambda i: f"{X[i]},{TIME[i]}"),
    "no header": table("", lambda i: f"{X[i]} {1.2e9 + TIME[i]:.18e}"),
    "blanks": table("Time (ms) Voltage (uV)", lambda i: f"{4 * i} {X[i]}"),
    "unit in words": table("# time in ms, voltage in V", lambda i: f"{4 * i} {X[i]}"),
    "unit in a title": table("# time unit: ms\nt,x", lambda i: f"{4 * i},{X[i]}"),
    "Greek mu": table("Time (\u03bcs),x", lambda i: f"{4000 * i},{X[i]}"),
    "camel case": table("timeMs,x", lambda i: f"{4 * i},{X[i]}"),
    "units row": table("Time,Channel A\n(ms),(V)\n", lambda i: f"{4 * i},{X[i]}"),
    "stimulus": table("time_from_stimulus,x", lambda i: f"{TIME[i] - 1:.3f},{X[i]}"),
    "counter and clock": table("n,x,clock", lambda i: f"{i % 256},{X[i]},{STAMPS[i]}"),
    "date and time": table("date time x", lambda i: f"{STAMPS[i]:%d/%m/%Y %H:%M:%S.%f} {X[i]}"),
    "blocks": table("time,x", lambda i: f"{(i + 7) // 32 * 32 / 250},{X[i]}"),
    "whole seconds": table("time,x", lambda i: f"{STAMPS[i]:%H:%M:%S},{X[i]}"),
    "rounded": table("time,x", lambda i: f"{TIME[i]:.2f},{X[i]}"),
    "two times": table("t,time_ms,x", lambda i: f"{TIME[i]},{4 * i},{X[i]}"),
    "markers": table("t,x,label,note", lambda i: f"{TIME[i]},{X[i]},{i // 400},at rest"),
    "rate above": table("%Sample Rate = 250 Hz\nSample Index, EXG", lambda i: f"{i % 256}, {X[i]}"),
    "jitter": table(
        "%Sample Rate = 250 Hz\nx,time", lambda i: f"{X[i]},{i // 5 / 50 + i % 5 / 1e5}"
    ),
    "SoX": table("; Sample Rate 250\n; Channels 1", lambda i: f"  {TIME[i]:g}  {X[i]} "),
    "sparse events": table("t,x,code", lambda i: f"{TIME[i]},{X[i]},{'' if i % 99 else 3}"),
    "remarks": table("t,x,note", lambda i: f'{TIME[i]},{X[i]},"a; b | c"'),
    "in rows": " ".join(map(str, TIME)) + "\n" + " ".join(map(str, X)),
}
WITHOUT_TIMES = {
    "bare": table("", lambda i: f"{X[i]}"),
    "commas": table("x", lambda i: f"{X[i]}".replace(".", ",")),
    "bare commas": table("", lambda i: f"{X[i]}".replace(".", ",")),
    "index": pd.Series(X).to_csv(),
    "every other row": pd.Series(X, range(0, 2000, 2), name="x").to_csv(),
    "double spaced": table("x", lambda i: f"{X[i]}\n"),
    "one row": ",".join(map(str, X)),
    "pandas row": pd.DataFrame([X]).to_csv(),
    "Fortran": table("", lambda i: f"{X[i]:.6E}".replace("E", "D")),
}


@pytest.mark.parametrize("name", WITH_TIMES | WITHOUT_TIMES)
def test_only_the_samples_become_a_channel(tmp_path, name):
    recording = read(tmp_path, (WITH_TIMES | WITHOUT_TIMES)[name])
    np.testing.assert_array_equal(recording.samples, [X])
    assert recording.sample_rate == (250 if name in WITH_TIMES else None)


def test_two_columns_of_whole_numbers_are_not_decimals(tmp_path):
    counts = np.random.default_rng(1).integers(0, 1024, (2, 1000))
    recording = read(tmp_path, table("", lambda i: f"{counts[0, i]},{counts[1, i]}"))
    np.testing.assert_array_equal(recording.samples, counts)


def test_a_long_row_a_first_zero_and_a_drift_are_samples(tmp_path):
    long = np.tile(X, 30)
    np.testing.assert_array_equal(read(tmp_path, ",".join(map(str, long))).samples, [long])
    tenths = np.r_[0, X[1:].round(1)]
    text = table("", lambda i: f"{tenths[i]:g}")
    np.testing.assert_array_equal(read(tmp_path, text).samples, [tenths])
    drift = 9 * np.arange(1000) + X
    text = table("time,x", lambda i: f"{TIME[i]},{drift[i]}")
    np.testing.assert_array_equal(read(tmp_path, text).samples, [drift])


@pytest.mark.parametrize("samples", [np.c_[X], np.c_[X, -X]])
def test_a_first_row_that_may_be_pandas_header_is_refused(tmp_path, samples):
    text = pd.DataFrame(samples).to_csv(index=False)
    with pytest.raises(InputError, match=r"line 1: .* may be a row of data, or the header"):
        read(tmp_path, text)
    np.testing.assert_array_equal(read(tmp_path, without(text, 1)).samples, samples.T)
    assert read(tmp_path, "0." + text).samples.shape == (samples.shape[1], 1001)


def test_three_numbered_columns_have_a_header(tmp_path):
    recording = read(tmp_path, pd.DataFrame(np.c_[TIME, X, -X]).to_csv(index=False))
    assert (recording.sample_rate, recording.samples.tolist()) == (250, [[*X], [*-X]])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("name", ["\u00b5V", "\u00b1V", "H\u00f6he \u2013 \u20ac"])
def test_a_short_file_keeps_its_names_in_each_encoding(tmp_path, name, encoding):
    (tmp_path / "a.csv").write_text(f"{name}\r\n1.5\r\n-2\r\n", encoding)
    recording = read_recording(tmp_path / "a.csv")
    assert (recording.names, recording.samples.tolist()) == ((name,), [[1.5, -2]])


def test_utf_16_without_its_mark_is_refused_by_name(tmp_path):
    (tmp_path / "a.csv").write_text(CONTROL, "utf-16-le")
    with pytest.raises(InputError, match=r"a\.csv.*UTF-16 without a byte-order mark"):
        read_recording(tmp_path / "a.csv")


def test_a_row_for_each_time_and_channel_is_not_one_channel(tmp_path):
    with pytest.raises(InputError, match="a column for each channel"):
        read(tmp_path, table("t,lead,x", lambda i: f"{TIME[i // 2]},{'AB'[i % 2]},{X[i]}"))


def without(text, line):
    lines = text.split("\n")
    return "\n".join(lines[: line - 1] + lines[line:])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (pd.Series(np.where(TIME == 2, np.nan, X), name="x").to_csv(index=False), "line 502"),
        (table("x", lambda i: "" if 500 <= i < 510 else f"{X[i]}"), "line 502"),
        (table("a,b", lambda i: "," if 500 <= i < 510 else f"{X[i]},{-X[i]}"), "line 502"),
        (table("a,b", lambda i: f"{X[i]},{-X[i] if i else ''}"), "line 2"),
        (table("a,b", lambda i: f"{X[i]},{-X[i] if i < 900 else ''}"), "line 902.*--channels"),
        (table("x", lambda i: f"{X[i]}" if i else '""'), "line 2"),
        (table("x", lambda i: f"{X[i]}" if i else "NA"), "line 2"),
        (table("x", lambda i: f"{X[i]}" if i else "ca. 1.5"), "line 2"),
        (without(CONTROL, 300), "line 300.*not evenly spaced.*--sample-rate"),
        (without(WITHOUT_TIMES["index"], 300), "line 300.*index jumps"),
        (table("t,x", lambda i: f"{max(i / 250, i / 200 - 0.5)},{X[i]}"), "not evenly spaced"),
    ],
    ids=range(11),
)
def test_missing_samples_are_refused_by_their_line(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"a\.csv.*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "option", "value"),
    [
        (table("time,x", lambda i: f"{4 * i},{X[i]}"), "time_unit", "ms"),
        (table("t,time,x", lambda i: f"{i / 200},{TIME[i]},{X[i]}"), "time_column", "time"),
        (table("t,time,x", lambda i: f"{i / 200},{TIME[i]},{X[i]}"), "time_column", "2"),
    ],
    ids=range(3),
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(tmp_path, text, option, value):
    with pytest.raises(InputError, match="--" + option.replace("_", "-")):
        read(tmp_path, text)
    recording = read(tmp_path, text, **{option: value})
    assert (recording.sample_rate, recording.samples.tolist()) == (250, [X.tolist()])


@pytest.mark.parametrize("start", [45_000, 738_000.25, 2_460_000.5])
@pytest.mark.parametrize("seconds", [0.5, 1, 60, 3600])
def test_dates_that_count_days_are_not_taken_for_seconds(tmp_path, start, seconds):
    text = table("Time,x", lambda i: f"{start + i * seconds / 86400!r},{X[i]}")
    with pytest.raises(InputError, match=r"may be days.*--time-unit d"):
        read(tmp_path, text)
    assert read(tmp_path, text, time_unit="d").sample_rate == pytest.approx(1 / seconds, rel=1e-4)


@pytest.mark.parametrize(("heading", "start"), [("year", 1900), ("Year", 0), ("time", 1749)])
def test_years_are_not_taken_for_seconds(tmp_path, heading, start):
    with pytest.raises(InputError, match=r"years or months.*--sample-rate.*--time-unit"):
        read(tmp_path, table(f"{heading},x", lambda i: f"{start + i / 12:.3f},{X[i]}"))


@pytest.mark.parametrize(
    ("start", "rate"), [(45_000, 250), (45_000, 44_100), (45_000, 10), (1900, 250), (0, 1e6)]
)
def test_seconds_that_start_late_are_still_seconds(tmp_path, start, rate):
    text = table("time,x", lambda i: f"{start + i / rate!r},{X[i]}")
    assert read(tmp_path, text).sample_rate == pytest.approx(rate)


def stamped(seed, lateness):
    """2,040 Unix times at 256 Hz, late by chance in packets of 12 or one by one."""
    rng = np.random.default_rng(seed)
    late = {
        "packets": np.repeat(rng.choice([0, 0.007, 0.015], 170), 12),
        "rows": rng.normal(0, 0.01, 2040),
    }[lateness]
    return pd.DataFrame({"clock": 1.5e9 + np.arange(2040) / 256 + late, "x": rng.normal(size=2040)})


@pytest.mark.parametrize("lateness", ["packets", "rows"])
@pytest.mark.parametrize("heading", ["timestamps", "lsl"])
def test_a_jittering_clock_is_no_channel_and_gives_the_rate(tmp_path, heading, lateness):
    for seed in range(3):
        frame = stamped(seed, lateness).rename(columns={"clock": heading}).assign(Marker0=0)
        text = frame.iloc[:, [0, 1, 2] if seed else [1, 0, 2]].round(3).to_csv(index=False)
        recording = read(tmp_path, text)
        assert (recording.names, recording.sample_rate, recording.findings[1:]) == (("x",), 256, ())


@pytest.mark.parametrize("lateness", ["packets", "rows"])
@pytest.mark.parametrize("above", ["", "% Sample Rate = 256 Hz\n"])
def test_jitter_does_not_hide_lost_rows(tmp_path, above, lateness):
    text = above + stamped(0, lateness).drop(range(600, 636)).to_csv(index=False)
    with pytest.raises(InputError, match="rows may be missing"):
        read(tmp_path, text)
    assert read(tmp_path, text, 256).names == ("x",)


@pytest.mark.parametrize("lost", [range(500, 504), range(20, 28), range(970, 978)])
@pytest.mark.parametrize("burst", [1, 4])
def test_a_stated_rate_does_not_hide_a_small_gap(tmp_path, burst, lost):
    """The rows are stamped evenly, or as they arrive in a `burst`."""
    rows = np.arange(1000)
    frame = pd.DataFrame({"time": rows // burst * burst / 250 + rows % burst / 1e5, "x": X})
    above = "% Sample Rate = 250 Hz\n"
    whole = read(tmp_path, above + frame.to_csv(index=False))
    assert (whole.sample_rate, whole.findings) == (250, ())
    with pytest.raises(InputError, match="rows may be missing"):
        read(tmp_path, above + frame.drop(lost).to_csv(index=False))


def test_tenths_may_be_a_second_column(tmp_path):
    tenths = (20 + X).round(1)
    text = table("", lambda i: f"{tenths[i]}".replace(".", ","))
    with pytest.raises(InputError, match="--decimal-mark"):
        read(tmp_path, text)
    np.testing.assert_array_equal(read(tmp_path, text, decimal_mark="comma").samples, [tenths])
    assert read(tmp_path, text, decimal_mark="point").samples.shape == (2, 1000)


def test_channels_are_chosen_by_name_or_number(tmp_path):
    text = pd.DataFrame({"time": TIME, "T3 (uV)": X, "Cz": 2 * X, "Oz": 3 * X}).to_csv()
    for choice, factors in {("oz", "t3"): [3, 1], ("2-3",): [2, 3], ("1",): [1]}.items():
        samples = read(tmp_path, text, channels=choice).samples
        np.testing.assert_array_equal(samples, np.outer(factors, X))
    with pytest.raises(InputError, match=r"no channel 'Czz'\. Did you mean 'Cz'"):
        read(tmp_path, text, channels=("Czz",))


@pytest.mark.parametrize("name", [name for name in WITH_TIMES if name != "jitter"])
def test_what_is_written_reads_back(tmp_path, name):
    write_recording(tmp_path / "b.csv", read(tmp_path, WITH_TIMES[name]))
    again = read_recording(tmp_path / "b.csv")
    assert (again.sample_rate, again.samples.tolist()) == (250, [X.tolist()])


def test_denoising_keeps_times_and_names_and_says_what_it_took(tmp_path):
    before = pd.DataFrame({"Fp1 (\u00b5V)": X, "Time (ms)": 7000 + 4 * np.arange(1000), "Cz": -X})
    before.assign(note="rest").to_csv(tmp_path / "a.csv", index=False)
    printed = gwtopo("denoise", tmp_path / "a.csv", "-o", tmp_path / "b.csv")
    assert "2 (Cz); 1,000 samples at 250 Hz" in printed
    assert "skipped 'note' (text)" in printed
    after = pd.read_csv(tmp_path / "b.csv")
    assert after.columns.tolist() == [*before.columns, "note"]
    assert after["Time (ms)"].equals(before["Time (ms)"])


def test_the_given_rate_wins_with_a_warning(tmp_path):
    for text, warning in {CONTROL: "says 250 Hz", without(CONTROL, 300): "line 300"}.items():
        recording = read(tmp_path, text, 500)
        assert recording.sample_rate == 500
        assert warning in recording.findings[-1].cause
        assert recording.findings[-1].warning
