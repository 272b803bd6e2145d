"""The table of times for `cut`, as people and spreadsheets save it."""

import numpy as np
import pandas as pd
import pytest

from gwtopo.errors import InputError, InputWarning
from gwtopo.io.strain.event_times import read_event_times

EXPECTED = [["007", 1126259462.42, 1], ["#2", 1126259470.5, 0]]


def read(folder, text, encoding="utf-8"):
    path = folder / "times.csv"
    path.write_bytes(text.encode(encoding))
    return read_event_times(path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("id,time,label\n007,1126259462.42,1\n#2,1126259470.5,0\n", "utf-8"),
        ("ID;Time;Target\r\n007;1126259462,42;1\r\n#2;1.126.259.470,5;0\r\n;;\r\n", "utf-8-sig"),
        (
            "My events\n\nLabel\tGPS time (s)\tevent\n1.0\t1126259462.42\t007\n0\t1126259470.5\t#2",
            "utf-16",
        ),
        ('id,time,label\n,s,-\n007,"1,126,259,462.42",TRUE\n#2,1.1262594705E+09,FALSE', "utf-8"),
        ("Merger time,id,label\n1126259462.42,007,1\n#1,old,1\n1126259470.5,#2,0", "utf-8"),
        ("id,time,gps,label\n007,09:50:45,1126259462.42,1\n#2,09:50:53,1126259470.5,0", "utf-8"),
    ],
)
def test_every_spelling_gives_the_same_table(text, encoding, tmp_path):
    assert read(tmp_path, text, encoding)[["id", "time", "label"]].to_numpy().tolist() == EXPECTED


def test_times_alone_have_no_ids_and_no_labels(tmp_path):
    times = [1126259462.42, 1126259470.5]
    for table in read(tmp_path, "1126259462.42\n1126259470.5"), read_event_times(np.array(times)):
        assert table["time"].tolist() == times
        assert table["id"].eq("").all()
        assert table["label"].isna().all()


def test_a_frame_may_have_its_ids_as_its_index():
    frame = pd.DataFrame(EXPECTED, columns=["id", "GPS", "label"]).set_index("id")
    assert read_event_times(frame)[["id", "time", "label"]].to_numpy().tolist() == EXPECTED


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("time,label\n1126259462.4,1\n1.126E+09,0", "line 3: the time '1.126E.09' has lost its"),
        ("time;label\n1,12626E+09;1", "line 2: the time .* has lost its last digits"),
        ("id,time\n8.07E+11,1126259462.4", "line 2: the id .* spreadsheet"),
        ("id,time\na,1126259462.4\na,1126259470.5", "more than once: 'a'"),
        ("id,time\na,1126259462.4\nb,", "line 3: '' is no GPS time"),
        ("id,time\na,2015-09-14 09:50:45", "must hold GPS seconds"),
        ("id,time (ms)\na,462420", "must hold GPS seconds"),
        ("time,label\n1126259462.4,2", "line 2: a label must be 0 or 1"),
        ("1126259462.4,1\n1126259470.5,0", "needs a header"),
        ("id,label\na,1", "no column named 'time'"),
        ("time,label\n", "lists no times"),
    ],
)
def test_a_damaged_table_is_refused(text, why, tmp_path):
    with pytest.raises(InputError, match=f"times.csv.*{why}"):
        read(tmp_path, text)


def test_times_that_may_have_lost_their_precision(tmp_path):
    with pytest.raises(InputError, match="need float64"):
        read_event_times(np.float32([1126259462.4]))
    with pytest.warns(InputWarning, match="whole seconds"):
        read(tmp_path, "time,label\n1126259462,1\n1135136351,1")
