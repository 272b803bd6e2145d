import pandas as pd
import pytest

import gwtopo
from gwtopo.cuda.trees import DeviceTopology
from gwtopo.io.stored.sweeps import Grid

CONFIG = {"null.size": 39, "whitening.spectrum": "g2net", "bayes.templates": 8}
OPTIONS = {"workers": 1, "device": "cuda", "limit": 3, "progress": False}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "config", "grid"),
    [
        ("whole", {}, {"scan.cost": [1.2, 1.6], "components.count": [2, 3]}),
        ("whole", {"base": "paper-g2net"}, {"region.width": [0.05, 0.06]}),
        ("split", {"base": "paper-g2net", "extras.diagrams": True}, {"components.count": [2, 3]}),
    ],
)
def test_a_sweep_gives_the_tables_of_plain_runs(standin, corpus, tmp_path, engine, config, grid):
    config = config | {k: v for k, v in CONFIG.items() if "bayes" not in k or not config}
    swept = gwtopo.sweep(corpus, tmp_path, config, set=grid, **OPTIONS)
    assert set(gwtopo.status(tmp_path).engines) == {engine}
    points = Grid.of(grid).points
    for point in points[0], points[-1]:
        plain = gwtopo.run(corpus, config=config, set=point.settings, **OPTIONS).events
        pd.testing.assert_frame_equal(swept.runs[point.name].events, plain, check_exact=True)


@pytest.mark.slow
def test_the_device_builds_each_tree_once(standin, corpus, monkeypatch):
    built = []
    trees = DeviceTopology.trees
    monkeypatch.setattr(DeviceTopology, "trees", lambda *given: built.append(1) or trees(*given))
    config = {"base": "paper-g2net", "null.size": 39}
    gwtopo.run(corpus, config=config, **OPTIONS)
    of_one = len(built)
    gwtopo.sweep(corpus, config=config, set={"components.epsilon": [0.1, 0.2, 0.3]}, **OPTIONS)
    assert len(built) == 2 * of_one > 0
