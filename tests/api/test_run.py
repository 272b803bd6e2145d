"""The main job from Python gives what the command gives."""

import pickle
import subprocess
import sys
import tempfile

import h5py
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import gwtopo
from gwtopo.events.chunks import EventChunk
from tests import helpers
from tests.helpers import EAGER_WORKERS, event_files, events

QUICK = {"base": "paper", "whitening.spectrum": "g2net", "null": {"size": 399}}
INLINE = {"config": QUICK, "workers": 1, "device": "cpu", "progress": False}


@pytest.fixture(scope="module")
def strain(corpus):
    return np.array([np.load(path) for path in event_files(corpus)])


@pytest.fixture(scope="module")
def table(finished):
    return events(finished)


def assert_same_statistics(found, table):
    measured = table.loc[:, "score":]
    pd.testing.assert_frame_equal(found.loc[:, "score":], measured, check_exact=True)


def test_an_array_a_folder_and_hdf5_give_the_commands_table(corpus, strain, table, tmp_path):
    packed = gwtopo.pack(corpus, tmp_path / "corpus.h5", progress=False).path
    truth = table.loc[::-1, :"true_time"]
    for source, more in (
        (corpus, {}),
        (packed, {}),
        (strain, {"ids": table["id"], "labels": truth}),
        (gwtopo.simulate(80, seed=3, workers=1, progress=False), {}),
    ):
        found = gwtopo.run(source, **more, **INLINE).events
        pd.testing.assert_frame_equal(found, table, check_exact=True)


def test_a_memory_map_of_any_layout_gives_the_same(strain, table, tmp_path):
    np.save(tmp_path / "x.npy", strain.swapaxes(1, 2).astype(">f8"))
    found = gwtopo.run(np.load(tmp_path / "x.npy", mmap_mode="r"), **INLINE)
    assert_same_statistics(found.events, table)
    assert found.events["id"].tolist() == [str(row) for row in range(80)]
    assert len(gwtopo.run(strain[0], **INLINE).events) == 1


def test_without_out_no_file_is_left_and_everything_still_works(strain, table, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        patch.setattr(tempfile, "tempdir", str(tmp_path))
        run = gwtopo.run(strain, labels=table["label"].to_numpy(), **INLINE)
        assert (run.folder, list(tmp_path.iterdir())) == (None, [])
        evaluation = run.evaluate(scores={"mine": table["score"].to_numpy()})
        assert run.plot()._repr_png_().startswith(b"\x89PNG")
        assert run.waveform(3).shape == (3, 4096)
        assert run.features().shape[0] == 80
        assert list(tmp_path.iterdir()) == []
    overall = evaluation.auc.query("stratum == 'all'").set_index("statistic")["auc"]
    assert overall["mine"] == overall["score"]
    assert pickle.loads(pickle.dumps(run)).events.equals(run.events)
    assert gwtopo.run(strain, **INLINE | {"config": run.config}).events["score"].equals(table.score)


def test_a_stored_run_of_an_array_resumes_opens_and_notices_a_change(strain, table, tmp_path):
    half = gwtopo.run(strain, tmp_path, chunk_size=16, shard=(0, 2), **INLINE)
    with pytest.warns(gwtopo.InputWarning, match="32 events are missing"):
        assert len(half.events) == 48
    with pytest.raises(gwtopo.InputError, match="have changed"):
        gwtopo.run(-strain, tmp_path, **INLINE)
    whole = gwtopo.run(strain, tmp_path, **INLINE)
    assert_same_statistics(gwtopo.open_run(tmp_path).events, table)
    with pytest.raises(gwtopo.InputError, match="as source"):
        gwtopo.open_run(tmp_path).waveform(0)
    np.testing.assert_array_equal(gwtopo.open_run(tmp_path, strain).waveform(7), whole.waveform(7))


def test_a_users_client_gets_only_each_tasks_rows_and_stays_open(strain, table, monkeypatch):
    from distributed import Client

    sent = []
    reduce = EventChunk.__reduce__

    def watched(chunk):
        reduced = reduce(chunk)
        sent.append(len(pickle.dumps(reduced[1])))
        return reduced

    monkeypatch.setattr(EventChunk, "__reduce__", watched)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(n_workers=1, processes=False, set_as_default=False, **loopback) as client:
        found = gwtopo.run(strain, config=QUICK, device="cpu", client=client, chunk_size=8)
        assert client.submit(abs, -1).result() == 1
    assert_same_statistics(found.events, table)
    assert strain[:8].nbytes < max(sent) < strain[:9].nbytes


@pytest.mark.slow
def test_a_script_needs_no_main_guard(strain, table, tmp_path):
    np.save(tmp_path / "x.npy", strain)
    script = f"""
import numpy as np, gwtopo
{EAGER_WORKERS}
print("started")
run = gwtopo.run(np.load("x.npy"), config={QUICK}, workers=2, device="cpu", chunk_size=20)
run.events.to_parquet("events.parquet")
print(__file__)
"""
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.stdout.split() == ["started", str(tmp_path / "script.py")], done.stderr
    assert_same_statistics(pd.read_parquet(tmp_path / "events.parquet"), table)


def test_importing_the_package_imports_nothing_heavy():
    code = "import sys, gwtopo.cli; print({'numpy', 'numba', 'pandas', 'dask'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_run_gives_back_the_callers_threads(strain):
    with threadpool_limits(2, "blas"):
        before = [pool["num_threads"] for pool in threadpool_info()]
        gwtopo.run(strain[:2], **INLINE)
        assert [pool["num_threads"] for pool in threadpool_info()][: len(before)] == before


def test_the_noise_check_warns_at_the_callers_line(strain, capsys):
    with pytest.warns(gwtopo.NoiseWarning, match="is 2") as caught:
        run = gwtopo.run(2 * strain[:20], **INLINE)
    assert [warning.filename for warning in caught] == [__file__]
    assert "noise warnings: 1" in repr(run)
    assert capsys.readouterr() == ("", "")


def test_a_null_may_be_an_array_or_a_run(strain):
    options = INLINE | {"config": {"whitening.spectrum": "g2net", "null.size": 39}}
    by_array = gwtopo.run(strain[:30], null=strain[30:], **options)
    by_run = gwtopo.run(strain[:30], null=gwtopo.run(strain[30:], **options), **options)
    assert by_array.events["p_value"].equals(by_run.events["p_value"])
    assert by_array.events["p_value"].min() >= 1 / 51


def test_a_null_run_that_lacks_statistics_serves_once_they_are_turned_off(strain):
    """As one from an earlier release does."""
    options = INLINE | {"config": {"whitening.spectrum": "g2net", "null.size": 39}}
    off = {"components.enabled": False, "odds.enabled": False}
    noise = gwtopo.run(strain[30:], set=off, **options)
    flags = "by --set components.enabled=false --set odds.enabled=false$"
    with pytest.raises(gwtopo.InputError, match=flags):
        gwtopo.run(strain[:4], null=noise, **options)
    assert gwtopo.run(strain[:4], null=noise, set=off, **options).events["p_value"].notna().all()


def test_features_models_and_waveforms_are_those_of_the_commands(scanned, tmp_path):
    run = gwtopo.open_run(scanned)
    helpers.gwtopo("export", scanned, "-o", tmp_path / "features.parquet")
    exported = pd.read_parquet(tmp_path / "features.parquet").set_index("id")
    pd.testing.assert_frame_equal(run.features(), exported.drop(columns="label"))

    gwtopo.train(run, progress=False).save(tmp_path / "model.json")
    helpers.gwtopo("predict", scanned, "--model", tmp_path / "model.json", "-o", tmp_path / "p.csv")
    written = pd.read_csv(tmp_path / "p.csv", dtype={"id": str})
    pd.testing.assert_frame_equal(gwtopo.load_model(tmp_path / "model.json").predict(run), written)

    helpers.gwtopo("reconstruct", scanned, "-o", tmp_path / "waveforms.h5")
    with h5py.File(tmp_path / "waveforms.h5") as file:
        np.testing.assert_allclose(run.waveform(file["id"].asstr()[0]), file["waveform"][0], 1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source": np.zeros(9)}, r"shape \(events, detectors, samples\)"),
        ({"source": [[1.0], [1.0, 2.0]]}, "one array"),
        ({"source": np.ones((2, 2, 4096))}, "data.detectors"),
        ({"source": np.ones((2, 3, 999))}, "sample-rate"),
        ({"source": "nowhere"}, "no such file"),
        ({"labels": [0, 1]}, "2 labels for 4 events"),
        ({"labels": [0, 1, 2, 0]}, "must be 0, 1"),
        ({"labels": {"a": 1}}, "match none"),
        ({"labels": pd.Series([0, 1, 1, 0], index=[3, 1, 0, 2])}, "may or may not name"),
        ({"ids": "aabc"}, "more than once"),
        ({"config": {"null.sise": 9}}, "Did you mean 'null.size'"),
        ({"config": 3}, "a preset's name"),
        ({"workers": 0}, "1 or more"),
        ({"device": "gpu"}, "unknown device"),
        ({"shard": (0, 2)}, "give one as out"),
    ],
)
def test_mistakes_are_named(strain, changes, message):
    with pytest.raises(gwtopo.InputError, match=message):
        gwtopo.run(**{"source": strain[:4]} | INLINE | changes)
