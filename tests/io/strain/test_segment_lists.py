"""Lists of segments, as the field's tools, people and spreadsheets write them."""

import json

import numpy as np
import pandas as pd
import pytest
from igwn_segments import segment, segmentlist
from igwn_segments.utils import fromsegwizard, tosegwizard
from lal import LIGOTimeGPS

from gwtopo.common import limits
from gwtopo.errors import InputError
from gwtopo.io.strain.segment_lists import read_segments, write_segments
from tests.helpers import optional

A, B, C, D = 1126259446, 1126259450.5, 1126259460.25, 1126259461
SPANS = ((A, B), (C, D))


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "list.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_segments(path)

    return read


@pytest.mark.parametrize(
    "text",
    [
        f"{A} {B}\n{C} {D}",
        f"{C}\t{D}\t0.75\r\n\r\n{A}\t{B}\t4.5\r\n",
        f"# seg start stop duration\n  0  {A}  {B}  4.5\n  1  {C}  {D}  0.75\n",
        f"; wind; then a truck\n{A} {B} # wind\n;{A - 9} {A}\n{C} {D} ; truck\n",
        f"{A} {A + 3}\n{A + 1} {B} 3.5\n# joined\n7 {C} {D} 0.75\n",
        f"{A:.18e} {B:.18e}\n{C:.18e} {D:.18e}\n",
        f"\ufeffVetoes, 14 Sep\n\nGPS Start (s),GPS End (s),Why\n{A},{B},a\n{C},{D},b\n,,\n",
        f"# start and stop\n{A} {B} 4.5\n{C} {D} 0.75\n",
        f"start_time,start_time_ns,duration\n{A},0,4.5\n{int(C)},250000000,0.75\n",
        f"end,end_ns,start,start_ns\n{int(B)},500000000,{A},0\n{D},0,{int(C)},250000000\n",
        f"stop,start\n{B},{A}\n{D},{C}\n",
        f",start,end\n0,{A},{B}\n1,{C},{D}\n",
        f",0,1\n0,{A},{B}\n1,{C},{D}\n",
        f"0 {A} {B}\n1 {C} {D}\n",
        f"start;stop\n; a remark\n{A};{B}\n{C};{D}\n".replace(".", ","),
        f";start;stop\n;{A};{B}\n;{C};{D}\n",
        f'start,stop\n"{A:,}","{B:,}"\n"{C:,}","{D:,}"\n',
        f'start,stop\n"{A:,}","{A + 4:,}"\n"{A + 4:,}",{B}\n{C},"{D:,}"\n',
        f"# start duration\n{A} 4.5\n{C} 0.75\n",
        f"tstart,duration (ms),snr\n{A},4500,9\n{C},750,12\n",
        f"start_utc,start_gps,end_gps\n2015-09-14 09:50:29,{A},{B}\n2015-09-14 09:50:43,{C},{D}\n",
        f"start\tend\n{A}\t{B}\n{C}\t{D}\n".encode("utf-16"),
        f"{A + 2.25} 2 0.25\n{C + 0.375} 0.125 0.25\n",
        json.dumps({"dataset": "O1", "id": "H1_DATA", "start": A, "end": D, "segments": SPANS}),
        json.dumps({"next": None, "results": [{"start": a, "stop": b} for a, b in SPANS]}),
        json.dumps(SPANS, indent=1),
    ],
)
def test_every_form_gives_the_same_segments(read, text):
    assert read(text).spans == {"": SPANS}


@pytest.mark.parametrize("text", ["", "# seg start stop duration\n", "start,stop\n", "[]"])
def test_a_list_may_be_empty(read, text):
    assert read(text).spans == {"": ()}


@pytest.mark.parametrize("header", ["ifo,start,stop\n", ""])
def test_a_column_may_name_the_detectors(read, header):
    listed = read(f'{header}h1,{A},{B}\n"H1,L1",{C},{D}\nVirgo,{A},{B}\nall,{D},{D + 1}\n')
    assert listed.spans == {"H1": SPANS, "L1": SPANS[1:], "V1": SPANS[:1], "": ((D, D + 1),)}


@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
@pytest.mark.parametrize(
    "bad",
    [
        f"{B} {A}",
        f"{A} {A}",
        f"{A}",
        f"{A} 11262594x0",
        f"11262594O6 {B}",
        f"{A} nan",
        f"-{A} {B}",
        f"{A // 10} {B}",
        f"{A} {B} 7",
        f"1 {A} {B} 4.5 1",
        "1.13E+09 1.13E+09",
        f"{A} #REF!",
    ],
)
def test_a_bad_line_is_refused_with_its_number(read, bad, delimiter):
    for good, place in [(1, 0), (1, 1), (3, 0), (3, 1), (3, 3)]:
        lines = [f"{C + 10 * row} {D + 10 * row}" for row in range(good)]
        lines.insert(place, bad)
        with pytest.raises(InputError, match=rf"list\.txt, line {place + 2}\b"):
            read("\n".join(["# vetoes", *(line.replace(" ", delimiter) for line in lines)]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{A} {B}\nto be continued\n{C} {D}", "line 2: "),
        ("start,stop\n1.12626E+09,1.12626E+09\n", "line 2: .* lost its last digits"),
        (f"start,stop,duration\n{A},{A + 1},0.25\n", "line 2: .* may have rounded"),
        (f"ifo,start,stop\nH1,{A},{B}\n,{C},{D}\n", "line 3: '' is no detector"),
        (f",time\n0,{A}\n1,{C}\n", "line 3: .* an index"),
        ("start,stop\n2015-09-14 09:50:29,2015-09-14 09:50:33\n", "GPS seconds"),
        (f"start,padded start,end\n{A},{A - 1},{B}\n", "could each be a segment's start"),
        (f'// O1\n{{"start": {A}, "end": {D}, "segments": []}}', "line 1: not valid JSON"),
        (json.dumps({"segments": [[A, B], [D, C]]}), "segment 2: "),
        (json.dumps({"next": "page 2", "results": []}), "one page of a longer list"),
        ('<?xml version="1.0"?><LIGO_LW/>', "is XML"),
    ],
)
def test_a_refusal_names_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_list_that_is_too_long_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "SEGMENT_LIST_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        read(f"{A} {B}")


def test_objects_give_the_same_segments():
    exact = segmentlist(segment(*map(LIGOTimeGPS, span)) for span in SPANS)
    table = pd.DataFrame(SPANS, columns=["start", "end"])
    split = {"start_time": [A, int(C)], "start_time_ns": [0, 2.5e8], "duration": [4.5, 0.75]}
    for given in (SPANS, np.array(SPANS), exact, table, pd.DataFrame(split), pd.DataFrame(SPANS)):
        assert read_segments(given).spans == {"": SPANS}
    assert read_segments((A, B)).spans == {"": SPANS[:1]}
    for given, cause in [
        (np.float32(SPANS), "float64"),
        (table.astype({"end": "float32"}), "float64"),
        ([A, B, C], "pairs"),
        ([(A, B), (C,)], "pairs"),
        ([(A, B), (C, np.nan)], "segment 2"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_segments(given)


def test_lists_agree_with_those_of_igwn_segments(tmp_path):
    rng = np.random.default_rng(0)
    for count in (0, 1, 2, 50):
        starts = A + rng.integers(0, 300 * 1024, count) / 1024
        spans = np.column_stack([starts, starts + rng.exponential(3, count)])
        expected = tuple(map(tuple, segmentlist(map(segment, spans.tolist())).coalesce()))
        for name in ("ours.csv", "ours.txt"):
            write_segments(tmp_path / name, spans)
            assert read_segments(tmp_path / name).spans == {"": expected}
        with (tmp_path / "ours.txt").open() as file:
            theirs = fromsegwizard(file, LIGOTimeGPS, strict=True)
        assert [list(map(float, span)) for span in theirs] == spans.tolist()
        with (tmp_path / "theirs.txt").open("w") as file:
            tosegwizard(file, theirs, coltype=LIGOTimeGPS)
        assert read_segments(tmp_path / "theirs.txt").spans == {"": expected}


def test_gwpy_and_we_read_each_other(tmp_path):
    segments = optional("gwpy.segments")
    flag = segments.DataQualityFlag("H1:WIND:1", active=SPANS, known=[(A - 99, D + 99)])
    flag.write(tmp_path / "flag.json")
    flag.active.write(tmp_path / "list.txt", format="segwizard")
    for given in (flag, flag.active, tmp_path / "flag.json", tmp_path / "list.txt"):
        assert read_segments(given).spans == {"": SPANS}
    write_segments(tmp_path / "ours.txt", SPANS)
    assert segments.SegmentList.read(tmp_path / "ours.txt", format="segwizard") == flag.active
