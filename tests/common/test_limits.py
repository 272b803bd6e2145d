import re
from pathlib import Path

import numpy as np
import pytest

import gwtopo
from gwtopo.common import limits
from tests.helpers import QUICK, run


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text()
    stated = {int(n.replace(",", "")) for n in re.findall(r"\d[\d,]*", page.split("## Limits")[1])}
    values = {name: value for name, value in vars(limits).items() if name.isupper()}
    assert "EVENT_CELLS" in values
    assert [name for name, value in values.items() if value not in stated] == []


def test_a_chunk_of_too_many_values_is_refused(corpus, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CHUNK_VALUES", 10_000)
    (tmp_path / "c.toml").write_text(QUICK)
    assert "lower --chunk-size" in run(corpus, tmp_path / "run", tmp_path / "c.toml", status=2)
    assert not (tmp_path / "run" / "manifest.json").exists()


def test_a_null_of_too_many_holes_is_refused():
    x = np.random.default_rng(0).standard_normal(256)
    with pytest.raises(gwtopo.InputError, match="16,000,000"):
        gwtopo.detect(x, "distance", count=100, null_size=1_000_000)


@pytest.mark.parametrize("rate", [None, 2048])
@pytest.mark.parametrize(
    ("shape", "limit"),
    [((1, 2**20 + 2), "1,048,576"), ((3, 2**20), "2,097,152"), ((65, 128), "64"), ((3, 32), "64")],
)
def test_the_refusal_of_an_event_states_the_limit(shape, limit, rate):
    with pytest.raises(gwtopo.InputError, match=f"(have|to|most) {limit} "):
        gwtopo.run(np.broadcast_to(1.0, (2, *shape)), sample_rate=rate, progress=False)
