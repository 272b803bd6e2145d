import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import gwtopo

PUBLIC = [getattr(gwtopo, name) for name in gwtopo.__all__]
DOCUMENTED = [x for x in PUBLIC if not (isinstance(x, type) and issubclass(x, Exception))]
METHODS = [
    method
    for owner in DOCUMENTED
    if isinstance(owner, type)
    for name, method in inspect.getmembers(owner, inspect.isfunction)
    if method.__module__.startswith(("gwtopo.api", owner.__module__))
    and not name.startswith(("_", "get_", "set_"))
]


@pytest.mark.parametrize("thing", DOCUMENTED, ids=lambda thing: thing.__name__)
def test_every_public_name_has_an_example(thing):
    assert ">>> " in thing.__doc__


def test_every_parameter_is_documented():
    functions = [*filter(inspect.isfunction, DOCUMENTED), *METHODS]
    assert {gwtopo.run, gwtopo.Run.evaluate} <= set(functions)
    missing = [
        f"{function.__qualname__}({name})"
        for function in functions
        for name in inspect.signature(function).parameters
        if name != "self" and not re.search(rf"^ *([*\w]+, )*\**{name}\b", function.__doc__, re.M)
    ]
    assert missing == []


def test_the_readmes_five_lines_draw_a_roc_curve(tmp_path, monkeypatch):
    readme = (Path(__file__).parents[2] / "README.md").read_text()
    code = re.search(r"```python\n(.*?)```", readme, re.S)[1]
    assert len([line for line in code.splitlines() if line]) <= 5
    corpus = gwtopo.simulate(20, workers=1)
    monkeypatch.chdir(tmp_path)
    np.save("strain.npy", corpus.strain)
    np.save("labels.npy", corpus.labels)
    exec(code.replace("gwtopo.run(", "gwtopo.run(config={'null.size': 39}, source="), {})
    assert Path("roc.png").stat().st_size > 10_000
