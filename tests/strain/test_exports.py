"""gwpy, pandas and igwn-ligolw read what a search exports, with every value."""

import csv
import gzip
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
from gwpy.segments import DataQualityFlag, SegmentList
from gwpy.table import EventTable
from gwpy.time import from_gps
from igwn_ligolw import ligolw, lsctables
from igwn_ligolw.utils.ligolw_add import ligolw_add

import gwtopo as package
from gwtopo.io.strain.segment_lists import read_segments
from tests.compatibility.record_searches import SEARCHES
from tests.compatibility.test_searches import COINCIDENT
from tests.helpers import gwtopo, snapshot
from tests.simulated_strain import GPS
from tests.strain.loud_searches import SETTINGS, loud_search, search_of

pytestmark = pytest.mark.filterwarnings("ignore::gwtopo.NoiseWarning", "ignore:No table")

OLD = SEARCHES / "coherent"


def read_by_gwpy(path):
    events = EventTable.read(path)
    events.convert_bytestring_to_unicode()
    return events.to_pandas()


def assert_same_table(read, table):
    assert list(read) == [*table.columns[:1], "utc", *table.columns[1:]]
    for name, column in table.items():
        if pd.api.types.is_float_dtype(column):
            np.testing.assert_array_equal(read[name].astype(float), column)
        else:
            assert read[name].astype(str).tolist() == column.astype(str).tolist()


def in_ligolw(path, name, *columns):
    return EventTable.read(path, tablename=name, columns=columns, use_numpy_dtypes=True)


@pytest.mark.parametrize("preset", SETTINGS)
@pytest.mark.parametrize("ending", ["csv", "h5", "parquet"])
def test_gwpy_reads_every_value_of_the_triggers(preset, ending, tmp_path):
    found, path = loud_search(preset), tmp_path / f"triggers.{ending}"
    assert found.triggers["far"].isna().any()
    for _ in range(2):  # an earlier export is replaced
        assert found.export(path) == len(found.triggers)
    read = read_by_gwpy(path)
    assert_same_table(read, found.triggers)
    dates = pd.to_datetime([from_gps(time) for time in found.triggers["time"]], utc=True)
    assert np.abs(pd.to_datetime(read["utc"], utc=True) - dates).max() <= pd.Timedelta(1, "us")


@pytest.mark.parametrize(
    ("preset", "table", "time"),
    [("search", "sngl_burst", "peak"), ("search-binaries", "sngl_inspiral", "end")],
)
def test_ligolw_joins_each_detector_s_row_to_its_trigger_s_rate(preset, table, time, tmp_path):
    found, path = loud_search(preset), tmp_path / "triggers.xml.gz"
    triggers = found.triggers
    found.export(path)
    assert gzip.decompress(path.read_bytes()).startswith(b"<?xml")

    links = in_ligolw(path, "coinc_event_map", "event_id", "coinc_event_id").to_pandas()
    singles = in_ligolw(path, table, "event_id", "ifo", time, "snr").to_pandas().merge(links)
    assert singles.groupby("coinc_event_id")["ifo"].agg(",".join).tolist() == list(
        triggers["detectors"]
    )
    for single in singles.itertuples():
        trigger = triggers.iloc[single.coinc_event_id]
        assert getattr(single, time) == trigger[f"time_{single.ifo}"]
        assert single.snr == pytest.approx(trigger[f"snr_{single.ifo}"])
    scores = in_ligolw(path, "coinc_event", "likelihood")["likelihood"]
    np.testing.assert_allclose(scores, triggers["score"], rtol=1e-14)

    summary = in_ligolw(path, "coinc_inspiral", "end", "combined_far")
    np.testing.assert_array_equal(summary["end"], triggers["time"])
    np.testing.assert_allclose(summary["combined_far"], triggers["far"], rtol=1e-14)

    document = ligolw_add(ligolw.Document(), [str(path)])  # it refuses any unknown table
    searched = lsctables.SearchSummaryTable.get_table(document).get_out_segmentlistdict().coalesce()
    for name, spans in found.segments.items():
        assert [list(map(float, span)) for span in searched[name]] == spans
        flag = DataQualityFlag.read(path, f"{name}:SEARCHED:1")
        assert [list(map(float, span)) for span in flag.active] == spans


def test_ligolw_has_the_measures_of_a_burst_and_of_a_binary(tmp_path):
    path = tmp_path / "triggers.xml"
    found = loud_search("search")
    found.export(path)
    burst, trigger = EventTable.read(path, tablename="sngl_burst")[1], found.triggers.iloc[0]
    pairs = {"hrss": "hrss_L1", "flow": "fstart", "fhigh": "fend", "param_one_value": "far"}
    for theirs, ours in pairs.items():
        assert burst[theirs] == pytest.approx(trigger[ours], rel=1e-6, abs=0)

    found = loud_search("search-binaries")
    found.export(path)
    binary, trigger = EventTable.read(path, tablename="sngl_inspiral")[0], found.triggers.iloc[0]
    assert binary["mtotal"] * binary["eta"] ** 0.6 == pytest.approx(trigger["chirp_mass"], 1e-5)
    reduced = binary["chisq"] / (2 * binary["chisq_dof"] - 2)
    assert reduced == pytest.approx(trigger["chi_squared_H1"])


@pytest.mark.parametrize("preset", SETTINGS)
def test_no_triggers_give_empty_tables(preset, tmp_path):
    found = replace(loud_search(preset), triggers=loud_search(preset).triggers[:0])
    for ending in ("csv", "h5", "xml"):
        path = tmp_path / f"triggers.{ending}"
        assert found.export(path) == 0
        options = {"tablename": "coinc_event"} if ending == "xml" else {}
        assert len(EventTable.read(path, **options)) == 0


def test_gwpy_and_our_own_reader_take_the_segments(tmp_path):
    segments = {"H1": [[GPS + 1 / 1024, GPS + 20.5], [GPS + 30, GPS + 40]]}
    segments["L1"] = [[GPS + 10 + 3 / 1024, GPS + 35]]
    found = replace(loud_search("search"), segments=segments)
    both = [[GPS + 10 + 3 / 1024, GPS + 20.5], [GPS + 30, GPS + 35]]
    for detector, expected in ((None, both), ("H1", segments["H1"])):
        for name in ("live.csv", "live.txt"):
            assert found.export(tmp_path / name, "segments", detector=detector) == 2
            (spans,) = read_segments(tmp_path / name).spans.values()
            assert np.array(spans).tolist() == expected
        read = SegmentList.read(tmp_path / "live.txt")
        np.testing.assert_allclose(np.array(read, float), expected, rtol=0, atol=1e-9)


def test_the_exported_live_time_is_searched_again_and_is_then_an_input(tmp_path):
    found, path = loud_search("search"), tmp_path / "live.txt"
    found.export(path)
    again = search_of("search", segments=path)
    assert again.lone_time == 0 < again.live_time
    with pytest.raises(package.InputError, match=r"live\.txt: is an input of the search"):
        again.export(path)


def test_a_named_set_is_exported_and_its_text_stays_text(tmp_path):
    mine = pd.DataFrame({"time": [GPS + 0.1, GPS + 9.0], "far": [np.inf, 1e-9]})
    mine["label"] = ["=1+1", 'Bär, "a"']
    mine["=count()"] = pd.array([None, 2], "Int64")
    found = replace(loud_search("search"), injection_sets={"mine": mine, "latest": mine[:1]})
    assert found.export(tmp_path / "latest.csv", "injections") == 1
    assert found.export(tmp_path / "mine.csv", name="mine") == 2
    with (tmp_path / "mine.csv").open(encoding="utf-8") as file:
        assert list(csv.reader(file)) == [
            ["time", "utc", "far", "label", "'=count()"],
            ["1200000000.1", "2018-01-14T21:19:42.100000", "inf", "'=1+1", ""],
            ["1200000009.0", "2018-01-14T21:19:51.000000", "1e-09", 'Bär, "a"', "2"],
        ]
    found.export(tmp_path / "mine.h5", name="mine")
    read = read_by_gwpy(tmp_path / "mine.h5")
    assert read["label"].tolist() == mine["label"].tolist()
    np.testing.assert_array_equal(read["=count()"], [np.nan, 2])


@pytest.mark.parametrize("folder", [*COINCIDENT, OLD, SEARCHES / "one-detector"])
def test_an_earlier_release_s_search_is_exported_and_left_as_it_is(folder, tmp_path):
    before, found = snapshot(folder), package.open_search(folder)
    for name in ("t.csv", "t.h5", "t.xml", "live.txt"):
        assert f" in {tmp_path / name}" in gwtopo("export", folder, "-o", tmp_path / name)
    for name in ("t.csv", "t.h5"):
        assert_same_table(read_by_gwpy(tmp_path / name), found.triggers)
    bursts = EventTable.read(tmp_path / "t.xml", tablename="sngl_burst")
    assert np.isnan(bursts["hrss"]).all()
    np.testing.assert_allclose(np.unique(bursts["param_one_value"]), np.unique(found.triggers.far))
    assert float(abs(SegmentList.read(tmp_path / "live.txt"))) == pytest.approx(found.live_time)
    assert snapshot(folder) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("t.npz", "the ending must name a format of triggers"),
        ("t.xml --table injections", "a format of injections"),
        ("t.csv --table trigers", "Did you mean 'triggers'"),
        ("t.csv --name other", "unknown set of injections 'other'"),
        ("t.txt --detector V1", "unknown detector 'V1'"),
        ("t.csv --table triggers --detector H1", "does not go with triggers"),
        ("t.csv --bayes", "is a search, so it takes no --bayes"),
        ("nowhere/t.csv", "there is no folder"),
        ("search/triggers.parquet", "belongs to the search"),
        ("strain.h5", "is the strain"),
        ("other.h5", "already holds other data"),
    ],
)
def test_a_wrong_export_is_refused_and_changes_nothing(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(OLD, "search")
    for name in ("strain.h5", "other.h5"):
        with h5py.File(name, "w") as file:
            file["H1"] = [0.0]
    before = snapshot(tmp_path)
    printed = gwtopo("export", "search", "-o", *arguments.split(), status=2)
    assert message in " ".join(printed.split())
    assert snapshot(tmp_path) == before


def test_a_run_takes_no_option_of_a_search(finished, tmp_path):
    printed = gwtopo("export", finished, "-o", tmp_path / "t.csv", "--table", "segments", status=2)
    assert "is a run, so it takes no --table" in " ".join(printed.split())


def test_an_export_names_the_aim_and_the_vetoes_without_their_folders(tmp_path):
    found = loud_search("search")
    config = found._manifest.config | {"sky": {"ra": 10.0, "dec": -20.0, "radius": 0.0}}
    choice = {"veto": ["H1:/data/my lists/cat2.txt", "BURST_CAT3"]}
    aimed = replace(found, _manifest=replace(found._manifest, config=config, choice=choice))
    aimed.export(tmp_path / "triggers.parquet")
    about = pd.read_parquet(tmp_path / "triggers.parquet").attrs
    assert (about["sky_dec"], about["veto"]) == (-20, "H1:cat2.txt, BURST_CAT3")
