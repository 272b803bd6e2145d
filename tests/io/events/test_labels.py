import numpy as np
import pytest

from gwtopo import InputError
from gwtopo.io.events.labels import read_truth
from gwtopo.io.text import write_csv

IDS = ["0000806717", "00000e7401", "00001f4945"]
CLEAN = "id,target\n0000806717,1\n00000e7401,0\n00001f4945,1\n"


def labels(tmp_path, content):
    path = tmp_path / "labels.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_truth(path, IDS)["label"]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("\ufeff" + CLEAN).encode("utf-16-be"),
        ("Étiquettes, série 1\n\n" + CLEAN).encode("cp1252"),
        CLEAN.replace(",", ";").replace(";1", ";1,0"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n\n,,,\n"),
        CLEAN.replace("id,target", "ID,Target"),
        CLEAN.replace("id,target\n", ""),
        CLEAN.replace(",1", ",1.0"),
        CLEAN.replace(",1", ",TRUE").replace(",0", ",FALSE"),
        CLEAN.replace("0000806717", '="0000806717"').replace("00000e7401", '"00000e7401"'),
        CLEAN.replace(",1", ".npy,1").replace(",0", ".NPY,0"),
        CLEAN.replace("id,", "filename,").replace("\n0", "\ntrain/0/0").replace(",1", ".npy,1"),
        CLEAN.replace("id,", ","),
        CLEAN.replace("target\n", "target\n,-\n") + "Total,2\n",
        CLEAN + CLEAN.split("0000806717")[0],
        CLEAN + "ffffffffff,0\n1234567890,1\n",
        ",label,id\n0,1,00001f4945\n1,1,0000806717\n2,0,00000e7401\n",
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_result(tmp_path, content):
    assert labels(tmp_path, content).tolist() == [1, 0, 1]


@pytest.mark.parametrize("header", ["id,target\n", ""])
def test_ids_that_look_like_something_else_are_matched(tmp_path, header):
    ids = ["x", "id", "'x", "#7", "NA", "a.npy", "a"]
    path = tmp_path / "labels.csv"
    path.write_text(header + "".join(f"{name},{i % 2}\n" for i, name in enumerate(ids)))
    assert read_truth(path, ids)["label"].tolist() == [0, 1, 0, 1, 0, 1, 0]


def test_ids_that_were_guarded_for_a_spreadsheet_are_matched(tmp_path):
    ids = ["=a", "'=a", "-b"]
    write_csv(tmp_path / "labels.csv", ["id", "target"], zip(ids, [1, 0, 1], strict=True))
    assert read_truth(tmp_path / "labels.csv", ids)["label"].tolist() == [1, 0, 1]


def test_an_accent_matches_however_it_is_composed(tmp_path):
    (tmp_path / "labels.csv").write_text("id,target\n\u00e9,1\no\u0308,0\n", "utf-8")
    assert read_truth(tmp_path / "labels.csv", ["\u00f6", "e\u0301"])["label"].tolist() == [0, 1]


def test_an_event_without_a_row_or_a_value_has_no_label(tmp_path):
    found = labels(tmp_path, "id,target\n0000806717,\n00001f4945,1\n9999999999,0\n")
    np.testing.assert_array_equal(found, [np.nan, np.nan, 1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0000806717", "806717"), "line 2.*'806717'.*'0000806717'.*spreadsheet"),
        (CLEAN.replace("00000e7401", "0.00E+00"), "line 3.*'00000e7401'.*spreadsheet"),
        (CLEAN.replace("00000e7401", "0"), "spreadsheet"),
        (CLEAN + "00001f4945,0\n", "more than one row: '00001f4945'"),
        (CLEAN.replace(",0", ",0.5"), "line 3.*0 or 1"),
        (CLEAN.replace(",0", ",perhaps"), "line 3.*not a number"),
        (CLEAN.replace("target", "class"), "no column named 'target'"),
        (CLEAN.replace(",0", ",0,7"), "line 3: more cells"),
        ("", "no header"),
        (b"PK\x03\x04\x14\x00\x06\x00", "Excel"),
        (b"\x89HDF\0\0\0\0\x01\x02\x03", "not a text file"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"labels\.csv.*{message}"):
        labels(tmp_path, content)
