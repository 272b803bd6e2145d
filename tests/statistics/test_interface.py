"""Statistics in any combination, and a new one in a file of its own."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

import gwtopo as package
from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from tests.helpers import QUICK, events, gwtopo, run
from tests.statistics.combinations import ALL, BAYES_ALONE, SCAN_AND_BAYES

TOY = '''
"""How many cells of the first view are loud, and the power in them."""

import numpy as np

from gwtopo.statistics.interface import Statistic
from gwtopo.statistics.settings import Table


class Toy(Statistic):
    class Settings(Table):
        threshold: float = 3.0

    columns = features = ("n_loud", "loud_power")
    tested = ("loud_power",)

    def __init__(self, setup):
        super().__init__(setup)
        self.views = [setup.first_view]
        self.threshold = setup.settings.statistics["toy"].threshold

    def measure(self, batch):
        power = batch.planes[self.views[0]].power.reshape(len(batch.strain), -1)
        is_loud = power > self.threshold
        return np.column_stack([is_loud.sum(axis=1), (power * is_loud).sum(axis=1)])


STATISTIC = Toy
'''


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """As if ``toy.py`` had been put in the package's folder. Gives settings that ask for it."""
    (tmp_path / "toy.py").write_text(TOY)
    statistics = sys.modules["gwtopo.statistics"]
    monkeypatch.setattr(statistics, "__path__", [*statistics.__path__, str(tmp_path)])
    monkeypatch.setattr("gwtopo.common.cache.cache_folder", lambda: tmp_path)
    (tmp_path / "toy.toml").write_text(QUICK + "statistics.toy.threshold = 4.0\n")
    yield tmp_path / "toy.toml"
    sys.modules.pop("gwtopo.statistics.toy", None)


def test_a_statistic_in_one_file_works_from_end_to_end(toy, corpus, finished, tmp_path):
    folder = tmp_path / "run"
    run(corpus, folder, toy, "--chunk-size", 16, "--shard", "0/2")
    run(corpus, folder, toy)
    table = events(folder)
    others = events(finished).filter(regex="^(?!p_|score|detected)")  # its null is drawn otherwise
    pd.testing.assert_frame_equal(table[others.columns], others)

    assert table["n_loud"].dtype == np.int32
    assert (table["loud_power"] > 4 * table["n_loud"]).all()
    null = pd.read_parquet(folder / "null.parquet")["loud_power"].to_numpy()
    louder = (null >= table["loud_power"].to_numpy()[:, None]).sum(axis=1)
    np.testing.assert_array_equal(table["p_loud_power"], (1 + louder) / 400)

    gwtopo("evaluate", folder)
    assert "p_loud_power" in (folder / "report" / "metrics.json").read_text()
    gwtopo("export", folder, "-o", tmp_path / "features.parquet")
    assert list(pd.read_parquet(tmp_path / "features.parquet"))[-2:] == ["n_loud", "loud_power"]

    gwtopo("train", folder, "-o", tmp_path / "model.json")
    model = json.loads((tmp_path / "model.json").read_text())
    assert model["settings"]["statistics.toy.threshold"] == 4
    predict = "predict", "--model", tmp_path / "model.json", "-o", tmp_path / "s.csv"
    gwtopo(*predict, folder)
    assert "has no 'n_loud', 'loud_power'" in gwtopo(*predict, finished, status=2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"statistics.toy.treshold": 1}, "Did you mean 'threshold'"),
        ({"statistics.absent.enabled": True}, "no statistic 'absent'"),
        ({"statistics.scan.enabled": True}, "no statistic 'scan'"),
        ({"statistics.pvalues.enabled": True}, "no statistic 'pvalues'"),
    ],
)
def test_only_a_statistic_of_the_package_can_be_asked_for(toy, settings, message):
    with pytest.raises(package.InputError, match=message):
        load_config(settings)


def measured(settings):
    analysis = Analysis(load_config(settings), g2net_spectrum())
    return analysis.measure([analysis.transform(analysis.probe(3))])


@pytest.mark.parametrize("alone", [SCAN_AND_BAYES, BAYES_ALONE, "paper-g2net"])
def test_a_statistic_has_the_same_values_beside_any_others(alone):
    together = measured(ALL)
    own = {name: values for name, values in measured(alone).items() if not name.startswith("nsm_")}
    assert len(own) >= 6
    for name, values in own.items():
        np.testing.assert_array_equal(together[name], values, err_msg=name)


def table_of(settings):
    settings = settings | {"null.size": 399}
    return package.run(package.simulate(6).strain, config=settings, workers=1, device="cpu").events


def test_the_scans_score_stands_beside_the_papers_tests():
    table, scan = table_of(ALL), table_of(SCAN_AND_BAYES)
    pd.testing.assert_frame_equal(table[scan.columns], scan)
    assert "p_bonferroni_sv_energy_or" in table


def test_without_a_score_the_first_tested_column_serves():
    table = table_of(BAYES_ALONE)
    np.testing.assert_array_equal(table[["score", "p_value"]], table[["log_bayes", "p_bayes"]])


def test_settings_that_test_nothing_are_refused():
    nothing = BAYES_ALONE | {"bayes.enabled": False, "components.enabled": False}
    with pytest.raises(package.InputError, match="no statistic with a p-value"):
        package.run(package.simulate(2).strain, config=nothing)
