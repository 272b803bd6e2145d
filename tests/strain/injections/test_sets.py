"""Sets of injections in a search, from end to end."""

import shutil

import numpy as np
import pandas as pd
import pytest

import gwtopo
from gwtopo.io.strain import open_network
from gwtopo.strain.injections.choice import chosen_sets
from gwtopo.strain.injections.run import InjectedChunk
from gwtopo.strain.methods import load_method
from tests.helpers import gwtopo as command
from tests.simulated_strain import GPS, inject, noise, write_mlgwsc

RATE = 1024
QUICK = {"search.chunk": 24, "search.highest": 240, "search.slides": 40, "background.years": 0}

#: Each is named for what it tries.
SOURCES = pd.DataFrame(
    [
        ("plain", 5.3, "SG153Q9", 14),
        ("at the same time", 5.3, "SG70Q3", 25),
        ("faint", 8.5, "SG153Q9", 1),
        ("beside a signal", 12.6, "SG153Q9", 14),
        ("before the edge", 23.999, "WNB100", 20),
        ("after the edge", 24.001, "SG153Q9", 14),
        ("gated", 38.0, "GA2.5ms", 3000),
        ("too high", 31.0, "SG849Q9", 14),
        ("not whitened", 47.0, "SG153Q9", 14),
        ("no strain", 500.0, "SG153Q9", 14),
    ],
    columns=["name", "time", "shape", "snr"],
).assign(time=lambda table: GPS + table["time"], weight=7.0, score=3.0, ra=1.0, dec=0.5)


@pytest.fixture(scope="module")
def strain(tmp_path_factory):
    detectors = {name: noise(48, seed, RATE) for seed, name in enumerate(["H1", "L1"])}
    for sign, samples in zip((1, -1), detectors.values(), strict=True):
        whole = np.zeros(48 * 2048)
        inject(whole, 12.0, 14 * sign)
        samples += whole[::2]
    return write_mlgwsc(tmp_path_factory.mktemp("strain") / "strain", rate=RATE, **detectors)


def search(strain, out, keys=(), **options):
    settings = QUICK | {"search.confident": 0.1} | dict(keys)
    return gwtopo.search(strain, out, 1, set=settings, progress=False, **options)


@pytest.fixture(scope="module", autouse=True)
def without_reports():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gwtopo.reports.search.write_search_report", lambda *_: None)
        yield


@pytest.fixture(scope="module")
def found(strain, tmp_path_factory, without_reports):
    return search(strain, tmp_path_factory.mktemp("search"), injections={"mine": SOURCES})


def test_every_source_is_recovered_or_accounted_for(found):
    table = found.injection_sets["mine"].set_index("name")
    assert table.attrs["left_out"] == {
        "outside the search's band": 1,
        "outside the live time": 2,
        "next to a confident trigger": 1,
    }
    assert table["weight"].sum() == pytest.approx(SOURCES["weight"].sum())
    assert table["source"].to_dict() == {
        n: i for i, n in SOURCES["name"].items() if n in table.index
    }
    assert (table["given_score"] == 3).all()
    assert table["gated"].tolist() == (table.index == "gated").tolist()
    assert table.loc["faint", "far"] > 1e-2
    loud = table.drop("faint")
    assert len(loud) == 5
    assert np.abs(loud["recovered_time"] - loud["time"]).max() < 0.1
    ordinary = loud.drop("gated")
    np.testing.assert_allclose(ordinary["recovered_snr"], ordinary["snr"], rtol=0.25)
    assert table.loc["at the same time", "recovered_frequency"] < 110
    assert table.loc["plain", "recovered_frequency"] > 140


def test_sets_stand_side_by_side_and_a_rerun_does_nothing_again(
    found, strain, tmp_path, monkeypatch
):
    folder = shutil.copytree(found.folder, tmp_path / "search")
    time = np.arange(-200, 200) / 2048
    tone = 3e-21 * np.exp(-((time / 0.02) ** 2) + 2j * np.pi * 120 * time)
    wave = pd.DataFrame({"time": time, "hplus": tone.real, "hcross": tone.imag})
    wave.to_csv(tmp_path / "wave.csv")
    own = pd.DataFrame({"time": [GPS + 30.0, GPS + 35], "waveform": [wave, tmp_path / "wave.csv"]})
    later = search(strain, folder, injections={"MINE": own})
    with pytest.raises(gwtopo.InputError, match="write somewhere else"):
        later.export(tmp_path / "wave.csv")
    assert list(later.injection_sets) == ["mine", "MINE-2"]
    assert later.injections["hrss"][0] / 3e-21 == pytest.approx(np.sqrt(0.02 * np.sqrt(np.pi / 2)))
    assert later.injections["recovered_frequency"][0] == pytest.approx(120, abs=10)

    monkeypatch.setattr(InjectedChunk, "perform", None)
    again = search(strain, folder, injections={"mine": SOURCES})
    assert list(gwtopo.open_search(folder).injection_sets) == ["MINE-2", "mine"]
    for table in (again.injections, pd.read_parquet(folder / "injections.parquet")):
        pd.testing.assert_frame_equal(table, found.injections)
        assert table.attrs == found.injections.attrs

    (folder / "injections" / "MINE-2.parquet").write_text("overwritten")
    with pytest.raises(gwtopo.InputError, match="has changed"):
        gwtopo.open_search(folder)
    assert list(search(strain, folder).injection_sets) == ["mine"]


def test_sources_of_other_times_are_refused_before_any_work(strain, tmp_path):
    SOURCES.assign(time=SOURCES["time"] - GPS).to_csv(tmp_path / "sources.csv")
    said = command(
        "search", strain, "-o", tmp_path / "run", "--injections", tmp_path / "sources.csv", status=2
    )
    assert "none of its sources, from GPS 5 to 500" in said
    assert not list(tmp_path.glob("run/events/*"))


def test_each_population_that_is_named_is_a_set(strain, tmp_path):
    both = "--population", "SG153Q9", "--population", "GA1ms"
    options = "-o", tmp_path / "run", "--config", "search", "--cluster", "slurm-cpu", "--dry-run"
    assert "--population=SG153Q9 --population=GA1ms" in command("submit", strain, *options, *both)
    config, network = load_method("search").config, open_network([strain])
    sets = chosen_sets(config, network, True, ["SG153Q9", "GA1ms", "GA1ms"])
    assert [sources.name for sources in sets] == ["SG153Q9", "GA1ms"]


def test_jobs_are_given_the_files(strain, tmp_path):
    SOURCES.to_csv(path := tmp_path / "my sources.csv")
    options = {"config": "search", "dry_run": True, "progress": False}
    jobs = gwtopo.submit(strain, tmp_path / "run", "slurm-cpu", injections=path, **options)
    assert f"'--injections={path}'" in "".join(jobs.scripts.values())
    with pytest.raises(gwtopo.InputError, match="expected a path"):
        gwtopo.submit(strain, tmp_path / "run", "slurm-cpu", injections=SOURCES, **options)


@pytest.mark.slow
def test_shards_give_the_same_table(found, strain, tmp_path):
    assert search(strain, tmp_path, injections={"mine": SOURCES}, shard="1/2") is None
    sharded = search(strain, tmp_path, injections={"mine": SOURCES}, shard="0/2")
    pd.testing.assert_frame_equal(sharded.injections, found.injections)


@pytest.mark.slow
def test_one_wave_is_drawn_like_a_shape_and_a_set_may_be_empty(found, strain, tmp_path):
    folder = shutil.copytree(found.folder, tmp_path / "search")
    time = np.arange(-100, 100) / 2048
    np.savetxt(tmp_path / "pulse.txt", np.c_[time, np.exp(-((time / 0.003) ** 2))], header="t hp")
    tables = {"pulse": tmp_path / "pulse.txt", "none": SOURCES.query("name == 'not whitened'")}
    sets = search(strain, folder, {"injections.snr": [20, 40]}, injections=tables).injection_sets
    assert sets["none"].empty
    assert set(sets["pulse"]["shape"]) == {"pulse"}
    assert sets["pulse"].query("snr > 12")["score"].notna().sum() >= 5


@pytest.mark.slow
def test_the_templates_find_pycbcs_binaries_and_a_long_one_from_another_chunk(strain, request):
    long = pd.DataFrame({"tc": [GPS + 26.0], "mass1": 8, "mass2": 7, "snr": 25})
    tables = [request.path.with_name("pycbc.hdf"), long]
    sets = search(strain, None, config="search-binaries", injections=tables).injection_sets
    table = pd.concat(sets.values()).query("snr > 12")
    assert sets["pycbc"]["chirp_distance"].tolist() == [75, 49]
    assert sets["sources"]["tstart"][0] < GPS + 24
    assert len(table) >= 2
    np.testing.assert_allclose(table["recovered_chirp_mass"], table["chirp_mass"], rtol=0.3)


@pytest.mark.slow
def test_a_long_faint_signal_is_not_credited_with_a_trigger_that_it_spans(strain):
    faint = pd.DataFrame({"tc": [GPS + 20.0], "mass1": 3.5, "mass2": 3.5, "snr": 0.5})
    found = search(strain, None, {"search.confident": 0}, injections=faint)
    (row,) = found.injections.itertuples()
    assert row.tstart < found.triggers["time"][0] < row.tend
    assert not row.score > found.triggers["score"][0] - 5
