"""The searches that both releases stored open with every value, and resume where they can."""

import json
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

import gwtopo as package
from tests.compatibility import cases
from tests.compatibility.inputs import GPS, SIGNAL_TIMES
from tests.compatibility.record_searches import (
    CASES,
    SEARCHES,
    drawn_in,
    said_by,
    said_by_status,
    search,
)
from tests.compatibility.released import RELEASED
from tests.helpers import gwtopo, snapshot, summary

#: Coincident searches by bdd361a, and by 506634b.
COINCIDENT = [RELEASED / "search", RELEASED.parent / "search-run", SEARCHES / "coincident"]
UNFINISHED = [RELEASED / "half-finished" / "search", SEARCHES / "coincident-half"]


def recorded(name):
    """What the functions and objects of 506634b said of a search."""
    return json.loads((SEARCHES / f"{name}.json").read_text())


@pytest.fixture
def copy(tmp_path):
    return lambda folder: shutil.copytree(folder, tmp_path / "search")


def assert_same_values(now, then):
    """Nested dicts and lists. A fit may differ in its last digits."""
    if isinstance(then, dict):
        assert now.keys() == then.keys()
        now, then = [now[key] for key in then], list(then.values())
    if isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_same_values(*pair)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-14, abs=1e-9)
    else:
        assert now == then


@pytest.mark.parametrize("name", ["coherent", "one-detector", "coincident"])
def test_a_search_says_all_that_it_said(name):
    assert_same_values(said_by(package.open_search(SEARCHES / name)), recorded(name)["search"])


@pytest.mark.parametrize("name", CASES)
def test_its_status_is_what_it_was(name):
    now, then = said_by_status(SEARCHES / name), recorded(name)["status"]
    for finding, recorded_finding in zip(now.pop("findings"), then.pop("findings"), strict=True):
        assert recorded_finding.items() <= finding.items()
    assert {key: now[key] for key in then} == then


@pytest.mark.parametrize("folder", [*COINCIDENT, SEARCHES / "coherent"])
def test_a_search_opens_with_what_its_files_hold(folder):
    assert "Finished" in gwtopo("status", folder, "--check")
    found, then = package.open_search(folder), summary(folder)
    triggers = pd.read_parquet(folder / "triggers.parquet")
    pd.testing.assert_frame_equal(found.triggers, triggers, check_exact=True)
    for name in ("live_time", "background_time", "background", "segments"):
        assert getattr(found, name) == then[name]
    assert found.gates.to_dict("records") == then.get("gates", [])


def test_injections_open():
    injections = pd.read_parquet(SEARCHES / "coherent" / "injections.parquet")
    assert injections["score"].notna().any()
    found = package.open_search(SEARCHES / "coherent")
    pd.testing.assert_frame_equal(found.injections, injections, check_exact=True)


def test_the_background_is_drawn_as_it_was_and_nothing_is_written(copy):
    folder = copy(SEARCHES / "coherent")
    before = snapshot(folder)
    now, then = drawn_in(package.open_search(folder).plot()), recorded("coherent")["plot"]
    assert now.keys() == then.keys()
    for label, points in then.items():
        np.testing.assert_allclose(now[label], points, rtol=1e-6)
    assert snapshot(folder) == before


def test_a_background_that_was_simulated_is_drawn_from_the_stored_rates(copy):
    name = "one-detector"
    folder = copy(SEARCHES / name)
    before = snapshot(folder)
    found = package.open_search(folder)
    now, then = drawn_in(found.plot()), recorded(name)["plot"]
    assert now["foreground"] == then["foreground"]
    rated = found.triggers.query("not far_is_limit")
    assert [score for score, _ in now[f"background: {found.background}"]] == list(rated["score"])
    assert snapshot(folder) == before


def test_a_coincident_background_is_drawn_at_the_scores_of_its_triggers():
    now = drawn_in(package.open_search(SEARCHES / "coincident").plot())
    then = recorded("coincident")["plot"]
    assert now["foreground"] == then["foreground"]
    score, expected = np.transpose(now["background: time slides"])
    assert len(score) == 20
    # The release drew a sample of the background's triggers, so each point lies between two.
    scores, counts = np.transpose(then["background: time slides"])
    louder = np.searchsorted(-scores, -score, side="right")
    assert np.all(counts[louder - 1] - 1e-9 <= expected)
    assert np.all(expected <= np.r_[counts, np.inf][louder])


@pytest.mark.parametrize("folder", COINCIDENT)
def test_a_coincident_search_has_a_figure_and_no_waveforms(folder):
    found = package.open_search(folder)
    scores, _ = np.transpose(drawn_in(found.plot())["foreground"])
    np.testing.assert_array_equal(scores, found.triggers["score"])
    with pytest.raises(package.InputError, match="kept no waveforms"):
        found.waveform()


@pytest.mark.parametrize("name", ["coherent-half", "coherent"])
def test_a_search_begins_again_and_adds_its_gates_to_the_same_triggers(copy, tmp_path, name):
    folder = copy(SEARCHES / name)
    found = search("coherent", tmp_path, folder)
    ordinary = found.triggers.query("view != 'gated'").reset_index(drop=True)
    assert len(ordinary) < len(found.triggers)
    then = pd.read_parquet(SEARCHES / "coherent" / "triggers.parquet")
    # The release ranked in another way, and so took some waveforms from other seeds.
    now, then = ordinary.sort_values("time"), then.sort_values("time")
    np.testing.assert_allclose(now["time"], then["time"], rtol=0, atol=0.02)
    np.testing.assert_allclose(now["snr"], then["snr"], rtol=0.1)
    injections = pd.read_parquet(SEARCHES / "coherent" / "injections.parquet")
    np.testing.assert_allclose(found.injections["snr"], injections["snr"], rtol=1e-3)
    drawn = drawn_in(found.plot())
    shutil.rmtree(folder / "events")
    assert drawn_in(package.open_search(folder).plot()) == drawn


def test_a_half_finished_search_does_not_open(copy):
    with pytest.raises(package.InputError, match="search again to finish it"):
        package.open_search(copy(SEARCHES / "coherent-half"))


@pytest.mark.parametrize("stored", COINCIDENT + UNFINISHED)
def test_a_coincident_search_is_not_continued(inputs, copy, stored):
    folder = copy(stored)
    before = snapshot(folder)
    assert "into a new folder" in gwtopo("search", inputs.strain, "-o", folder, status=2)
    assert snapshot(folder) == before


@pytest.mark.parametrize("folder", UNFINISHED)
def test_opening_one_that_is_unfinished_does_not_advise_to_continue(folder):
    with pytest.raises(package.InputError, match=r"coincident search.*into a new folder"):
        package.open_search(folder)


def test_a_search_opens_without_a_setting_that_came_later(copy):
    manifest = copy(SEARCHES / "coherent") / "manifest.json"
    content = json.loads(manifest.read_text())
    del content["config"]["search"]["confident"]
    manifest.write_text(json.dumps(content))
    found = package.open_search(manifest.parent)
    assert_same_values(said_by(found), recorded("coherent")["search"])


def test_a_newer_summary_is_refused(copy):
    folder = copy(SEARCHES / "coherent")
    (folder / "search.json").write_text(json.dumps(summary(folder) | {"format_version": 99}))
    with pytest.raises(package.InputError, match="written by a newer gwtopo"):
        package.open_search(folder)


def test_a_new_search_writes_what_the_first_release_wrote(inputs, tmp_path):
    """Its method is another, so only the names and the signals' times are compared."""
    folder, then = tmp_path / "search", RELEASED / "search"
    cases.search(inputs.strain, folder)
    for name in ("triggers.parquet", "events/part-000001.parquet"):
        assert set(cases.column_types(then / name)) <= set(cases.column_types(folder / name))
    with h5py.File(then / "mlgwsc.hdf") as released, h5py.File(folder / "mlgwsc.hdf") as file:
        assert set(released) <= set(file)
    assert summary(then).keys() <= summary(folder).keys()
    assert summary(folder)["segments"] == summary(then)["segments"]
    loudest = pd.read_parquet(folder / "triggers.parquet").nlargest(2, "score")
    np.testing.assert_allclose(np.sort(loudest["time"]) - GPS, SIGNAL_TIMES, atol=0.05)
