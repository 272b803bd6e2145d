import json
import shlex
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import gwtopo as api
from gwtopo.events import null, prepare
from gwtopo.events.batches import EventReader
from gwtopo.events.null_choice import NullChoice
from gwtopo.io.stored.manifests import Substitute
from gwtopo.io.stored.sweeps import Grid
from gwtopo.spectral.cpu import CpuBackend
from gwtopo.statistics.bayes import Bayes
from gwtopo.topology import build, scan
from tests.helpers import assert_same_events, event_files, events, gwtopo, run, snapshot

INLINE = {"workers": 1, "device": "cpu", "progress": False}
SMALL = {"null.size": 39, "whitening.spectrum": "g2net"}
EPSILONS = "components.epsilon=0.02,0.3,plateau"


@pytest.fixture
def cold(monkeypatch):
    """No null comes from the cache, where a plain run would find the sweep's."""
    monkeypatch.setattr(null, "cached_together", lambda keys, make: make(range(len(keys))))


@pytest.fixture(scope="module")
def strain(corpus):
    return np.array([np.load(path) for path in event_files(corpus)])


def sweep(corpus, folder, config, *options, status=0):
    usual = "--config", config, "--workers", 1, "--device", "cpu", "--chunk-size", 16
    return gwtopo("sweep", corpus, "-o", folder, *usual, *options, status=status)


@pytest.fixture(scope="module")
def swept(corpus, quick, tmp_path_factory):
    """The folder, and what was printed. Do not change it."""
    folder = tmp_path_factory.mktemp("swept")
    return folder, sweep(corpus, folder, quick, "--set", EPSILONS)


def assert_as_plain_runs(source, config, grid, **options):
    found = api.sweep(source, config=config, set=grid, **INLINE, **options)
    for point in Grid.of(grid).points:
        plain = api.run(source, config=config, set=point.settings, **INLINE, **options)
        pd.testing.assert_frame_equal(found.runs[point.name].events, plain.events, check_exact=True)
        assert found.runs[point.name].config == plain.config
        assert found.runs[point.name].findings == plain.findings
    return found


def test_it_ends_in_a_table_and_a_plot_of_ordinary_runs(swept, finished):
    folder, printed = swept
    table = pd.read_csv(folder / "sweep.csv")
    assert table["components.epsilon"].tolist() == ["0.02", "0.3", "plateau"]
    assert_same_events(folder / table["folder"][2], finished)
    for row in table.itertuples():
        own = events(folder / row.folder)
        assert row.auc == pytest.approx(roc_auc_score(own["label"], own["score"]))
        assert row.gain == pytest.approx(row.auc - table["auc"][0])
        assert row.gain_low <= row.gain <= row.gain_high
        assert row.noise_detected == pytest.approx(own["detected"][own["label"] == 0].mean())
        assert f"{row.auc:.3f} [{row.low:.3f}, {row.high:.3f}]" in printed
    assert table["auc"].nunique() == 3
    assert (folder / "sweep.png").stat().st_size > 5000
    assert "Finished." in gwtopo("status", folder, "--check")
    for comparison in api.evaluate(folder), api.open_sweep(folder).evaluate():
        figures = ["auc", "low", "high"]
        np.testing.assert_allclose(
            comparison.auc.query("stratum == 'all'")[figures], table[figures]
        )
        np.testing.assert_allclose(-comparison.differences["low"], table["gain_high"][1:])


def test_each_run_equals_a_plain_one(corpus, cold):
    assert_as_plain_runs(corpus, SMALL, {"scan.cost": [1.2, 1.6]}, limit=6)


def test_the_grid_has_every_combination():
    grid = Grid.of({"a": range(2), "b": "fixed", "c": np.array([[1, 2], [3, 4]])})
    names = ["a=0, c=[1,2]", "a=0, c=[3,4]", "a=1, c=[1,2]", "a=1, c=[3,4]"]
    assert [point.name for point in grid.points] == names
    assert grid.points[1].settings == {"a": 0, "b": "fixed", "c": [3, 4]}


def test_several_values_do_the_shared_work_of_one(strain, cold, monkeypatch):
    calls = Counter()

    def count(owner, name):
        function = getattr(owner, name)
        counting = lambda *given, **named: calls.update([name]) or function(*given, **named)  # noqa: E731
        monkeypatch.setattr(owner, name, counting)

    def work(call, epsilon, cost):
        calls.clear()
        settings = {"components.epsilon": epsilon, "scan.cost": cost}
        return call(strain[:8], config=SMALL, set=settings, sample_rate=2048, **INLINE), dict(calls)

    monkeypatch.setattr(null, "papers_noise", lambda config, noise: noise)  # a probe for each run
    count(prepare, "fit_noise")
    count(EventReader, "batches")
    count(CpuBackend, "transform")
    count(build, "build_planes")
    count(scan, "_space_for")  # once for each weighing of triangles
    count(Bayes, "measure")
    _, of_one = work(api.run, 0.1, 1.35)
    found, of_several = work(api.sweep, [0.02, 0.1, 0.3], [1.35])
    assert len(of_one) == 6
    assert of_several == of_one
    _, of_costs = work(api.sweep, 0.1, [1.2, 1.35])
    assert of_costs == of_one
    assert "also differ" not in found.summary()
    assert "also differ in score_sv_energy" in work(api.sweep, [0.02, 0.3], [1.2, 2])[0].summary()
    assert found.statistic == "score_sv_energy"
    assert "auc" not in found.table
    assert found.plot().axes[0].get_ylabel() == "Share of events detected by score_sv_energy"


def test_beside_the_scan_each_row_is_of_the_papers_test_that_was_set(corpus):
    names = ["distance", "mv_energy"]
    settings = SMALL | {"null.alpha": 0.3, "components.statistic": names, "odds.enabled": False}
    found = api.sweep(corpus, set=settings, limit=20, **INLINE)
    for row, name, one in zip(found.table.itertuples(), names, found.runs.values(), strict=True):
        own = one.events
        assert row.auc == pytest.approx(roc_auc_score(own["label"], own[f"score_{name}"]))
        assert row.detected == pytest.approx((own[f"p_bonferroni_{name}_or"] <= 0.3).mean())
    assert "AUC of the paper's score" in found.summary()


def test_it_resumes_in_shards_and_with_a_value_added(corpus, quick, swept, tmp_path):
    sweep(corpus, tmp_path, quick, "--set", "components.epsilon=0.3,0.02", "--shard", "0/2")
    assert "Not finished" in gwtopo("status", tmp_path, "--check", status=1)
    assert not (tmp_path / "sweep.csv").exists()
    first = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("part-*")}
    assert len(first) == 2 * 3

    sweep(corpus, tmp_path, quick, "--set", EPSILONS)
    assert {path: path.stat().st_mtime_ns for path in first} == first
    assert (tmp_path / "sweep.csv").read_text() == (swept[0] / "sweep.csv").read_text()
    for name in pd.read_csv(tmp_path / "sweep.csv")["folder"]:
        assert_same_events(tmp_path / name, swept[0] / name)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("components.count=1,2,0", "components.count = 0"),
        ("components.cuont=1,2", "Did you mean 'components.count'?"),
        ("components.enabled=true,false", "no statistic with a p-value"),
        ("null.alpha=0.05,0.0001", "null"),
        ("region.band=20,110", "must be a list"),
        ("components.epsilon=1,1.0", "the value 1 twice"),
        (f"null.seed={','.join(map(str, range(300)))}", "may have 256 runs"),
    ],
)
def test_a_bad_value_is_refused_before_any_work(corpus, quick, tmp_path, setting, cause):
    assert cause in sweep(corpus, tmp_path / "out", quick, "--set", setting, status=2)
    assert not (tmp_path / "out").exists()


def test_other_work_is_refused_and_nothing_is_lost(corpus, quick, swept, finished, tmp_path):
    folder, _ = swept
    before = snapshot(folder)
    other = "--set", "components.epsilon=0.5,0.3", "--limit", 40
    assert "begun with no --limit" in sweep(corpus, folder, quick, *other, status=2)
    assert "holds a sweep" in run(corpus, folder, quick, status=2)
    assert "belongs to the sweep" in gwtopo(
        "export", finished, "-o", folder / "sweep.csv", status=2
    )
    assert "but a sweep" in gwtopo("export", folder, "-o", tmp_path / "x.csv", status=2)
    assert snapshot(folder) == before

    assert "holds a run" in sweep(corpus, finished, quick, "--set", EPSILONS, status=2)
    (tmp_path / "sweep.csv").write_text("mine")
    assert "no known sweep" in sweep(corpus, tmp_path, quick, "--set", EPSILONS, status=2)


def test_each_point_has_a_safe_folder_of_its_own():
    values = [1, -1, "1", "../x", "..-x", [1, 2], [12], "y" * 300, "y" * 301]
    folders = [point.folder for point in Grid.of({"a.b": values}).points]
    assert len(set(folders)) == len(values)
    assert all(len(name) < 140 and not set(name) & set("/= '\"[") for name in folders)
    assert Grid.of({"b": 2.0, "a": [1]}).points[0].folder == "a_1+b_2"


@pytest.mark.parametrize("cluster", ["slurm-cpu", "htcondor"])
def test_several_values_make_the_jobs_sweep(corpus, quick, tmp_path, cluster):
    settings = "--set", EPSILONS, "--set", "region.band=20,90", "--config", quick
    printed = gwtopo("submit", corpus, "-o", tmp_path, "--cluster", cluster, *settings, "--dry-run")
    (command,) = (line for line in printed.splitlines() if "-m gwtopo sweep" in line)
    assert {f"--set={EPSILONS}", "--set=region.band=[20,90]"} < set(shlex.split(command))
    assert f"evaluate {tmp_path}" in printed
    assert not any(tmp_path.iterdir())


def test_status_knows_runs_that_have_not_begun(tmp_path):
    (tmp_path / "sweep.json").write_text(json.dumps({"values": {"scan.cost": [1, 2]}}))
    assert "scan.cost=2: not begun" in gwtopo("status", tmp_path, "--check", status=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gwtopo.NoiseWarning")
@pytest.mark.parametrize(
    ("base", "grid"),
    [
        ("g2net", {"region.width": [0.05, 0.06], "components.epsilon": [0.1, "plateau"]}),
        ("g2net", {"scan.sharpness": [0.5, 0.7], "scan.fence": [1, 1.5]}),
        ("g2net", {"scan.volumes": [1, 3], "odds.cost": [5, 18]}),
        ("g2net", {"bayes.templates": [32, 96], "components.count": [1, 2]}),
        ("g2net", {"views.chirp.width": [0.008, 0.014], "views.solo.offset": [0, 2]}),
        ("g2net", {"views.plain.width": [0.04, 0.05], "odds.enabled": [True, False]}),
        ("g2net", {"null.size": [39, 40, 521], "null.seed": [0, 1]}),
        ("paper-g2net", {"region.width": [0.05, 0.06], "region.time": [[1.3, 1.8], [1.4, 1.9]]}),
        ("paper-g2net", {"components.test": ["first", "bonferroni"], "null.alpha": [0.05, 0.2]}),
        (
            "paper-g2net",
            {"whitening.highpass": [[16, 24], [20, 30]], "engine": ["native", "gudhi"]},
        ),
        ("transient", {"scan.cost": [1.2, 1.6], "coherence.widths": [[0.02], [0.04]]}),
    ],
)
def test_runs_equal_plain_ones_whatever_is_swept(corpus, cold, base, grid):
    assert_as_plain_runs(corpus, SMALL | {"base": base}, grid, limit=10)


@pytest.mark.slow
def test_every_extra_statistic_names_the_settings_that_it_reads(corpus):
    extras = {"outlines": True, "diagrams": True, "vectors": ["apf"]}
    config = SMALL | {"extras": extras, "bayes.enabled": False}
    grid = {"scan.cost": [1.2, 1.6], "region.time": [[1.35, 1.85], [1.5, 1.7]]}
    assert_as_plain_runs(corpus, config, grid, limit=4, baselines=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gwtopo.NoiseWarning")
@pytest.mark.parametrize("origin", ["simulated", "given", *Substitute])
def test_so_they_do_with_any_null_and_with_bad_events(strain, cold, monkeypatch, origin):
    corpus = strain[:14].copy()
    corpus[3, 2] = 0
    corpus[5] = np.nan
    entry = {"substitute": origin} if isinstance(origin, Substitute) else {}
    monkeypatch.setattr(prepare, "choose_null", lambda *_: NullChoice(entry, []))
    noise = strain[70:] if origin == "given" else None
    config = SMALL | {"null.size": 12, "null.alpha": 0.2, "data.detectors": ["H1", "L1", "V1"]}
    grid = {"scan.cost": [1.2, 1.6]} if origin == "slides" else {"components.count": [2, 3]}
    options = {"labels": np.zeros(14), "null": noise, "sample_rate": 2048, "chunk_size": 8}
    found = assert_as_plain_runs(corpus, config, grid, **options)
    assert found.table["withheld"].tolist() == [13 * (origin == "withheld")] * 2
    assert found.plot().axes


@pytest.mark.slow
def test_workers_give_the_same(corpus, quick, swept, tmp_path, eager_workers):
    grid = {"components.epsilon": [0.02, 0.3, "plateau"]}
    api.sweep(corpus, tmp_path, quick, workers=2, device="cpu", set=grid, chunk_size=16)
    for name in pd.read_csv(tmp_path / "sweep.csv")["folder"]:
        assert_same_events(tmp_path / name, swept[0] / name)
