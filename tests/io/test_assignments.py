import pytest

from gwtopo import InputError
from gwtopo.io.assignments import read_assignments, read_choices, value_text


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("5", 5),
        ("1e-3", 0.001),
        (".5", 0.5),
        ("False", False),
        ("plateau", "plateau"),
        ("'5'", "5"),
        ('"a, b]"', "a, b]"),
        ("curves/o'neil #2=x.txt", "curves/o'neil #2=x.txt"),
        ("2024-01-02", "2024-01-02"),
        ("20, 200.5", [20, 200.5]),
        ("[H1,L1]", ["H1", "L1"]),
        ('["H1"]', ["H1"]),
        ("[]", []),
        ("{time=[1,2], scored=false}", {"time": [1, 2], "scored": False}),
    ],
)
def test_a_value_is_read_and_can_be_written_again(text, value):
    for written in (text, value_text(value)):
        (read,) = read_assignments([f"a.b={written}"]).values()
        assert (read, type(read)) == (value, type(value))


def test_commas_part_the_choices_only_outside_brackets():
    choices = read_choices(["band=[20,110],[20,200]", "epsilon = plateau, 0.1", "size=9"])
    assert choices == {"band": [[20, 110], [20, 200]], "epsilon": ["plateau", 0.1], "size": [9]}


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["null.size"], "takes KEY=VALUE"),
        (["null..size=9"], "takes KEY=VALUE"),
        (["a="], "a value is missing"),
        (["a=1,,2"], "a value is missing"),
        (["a=[1,2"], "brackets"),
        (["a=1],[2"], "brackets"),
        (["a=1", "a=2"], "a twice"),
    ],
)
def test_a_slip_is_refused(texts, cause):
    with pytest.raises(InputError, match=cause):
        read_choices(texts)
