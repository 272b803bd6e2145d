"""What the page of a search says, and which triggers it draws."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gwtopo
from gwtopo.reports.paths import without_folders
from gwtopo.reports.search import loud_rows
from gwtopo.reports.timeline import COLUMNS, HEIGHT, Timeline
from tests.helpers import search
from tests.simulated_strain import GPS, noise, write_mlgwsc


@pytest.fixture(scope="module")
def page(searched):
    return (searched.folder / "report" / "report.html").read_text()


def words_of(page):
    return " ".join(
        html.unescape(re.sub("<style>.*</style>|<[^>]*>", " ", page, flags=re.S)).split()
    )


def test_it_gives_utc_the_band_and_every_second(searched, page):
    words = words_of(page)
    assert f"Searched from 2018-01-14 21:19:44 UTC GPS {GPS + 2}" in words  # by LAL's GPSToUTC
    assert "--veto L1:vetoes.txt" in words
    assert "withheld" not in words
    assert "Band 18 to 480 Hz" in words
    time = searched.triggers["time"][0]
    assert f"2018-01-14 21:20:{time - GPS - 18:06.3f} {time:.3f}" in words
    assert len(searched.accounts) == 7
    assert "left out: it is vetoed 0.0 1.0" in words
    for what, (h1, l1) in searched.accounts.iterrows():
        assert f"{without_folders(what)} {h1:.1f} {l1:.1f}" in words


def test_it_holds_no_path_and_needs_no_other_file(searched, page):
    assert any("my own data" in str(finding) for finding in searched.findings)
    assert f"H-H1_&lt;b&gt;-{GPS + 100}-16.gwf" in page
    assert "own data" not in page
    assert str(searched.folder.parents[2]) not in page
    targets = re.findall(r'(?:src|href)="([^"]*)', page)
    anchors = {f"#{name}" for name in re.findall(r'id="([^"]*)', page)}
    assert {target for target in targets if not target.startswith("data:image")} == anchors


def test_only_the_loud_triggers_are_drawn(searched, page):
    assert len(searched.triggers) > 1
    assert re.findall(r'id="row-(\d+)', page) == ["0"]
    assert "Row 0, the seed&#39;s volume" in page
    assert "Row 0, sky map" in page
    sky, words = searched.sky_map(0), words_of(page)
    assert f"in {sky.area_50:,.0f} deg² and 90 % in {sky.area_90:,.0f} deg²" in words
    assert f"h rss {searched.triggers['hrss'][0]:.1e} /√Hz" in words


@pytest.mark.parametrize(("detectors", "loud"), [(("H1", "L1"), [0, 1, 3]), (("H1",), [0, 2, 3])])
def test_a_trigger_is_loud_by_its_slides_or_else_by_its_snr(searched, detectors, loud):
    columns = ["far", "far_is_limit", "confident", "snr"]
    rows = [
        (1e-6, False, True, 12),
        (1e-3, True, False, 9),
        (1e-2, False, False, 50),
        (np.nan, False, False, 11),
        (np.nan, False, False, 8),
    ]
    triggers = pd.DataFrame(rows, columns=columns)
    assert loud_rows(replace(searched, triggers=triggers, detectors=detectors)) == loud


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{0}/a b/x.h5: is empty", "x.h5: is empty"),
        (
            "a frame of {0}/a b/x.gwf lacks H1:X, as '{0}/y z.gwf' does",
            "a frame of x.gwf lacks H1:X, as 'y z.gwf' does",
        ),
        ("a b/x.h5 is damaged, and ./a b/../y.h5", "x.h5 is damaged, and y.h5"),
        ("/no/such/folder/x.h5 and {0}/a b/gone/y.h5", "x.h5 and y.h5"),
        ("--veto H1:{0}/a b/v.txt, or L1:/gone/w.txt", "--veto H1:v.txt, or L1:w.txt"),
        ("1/f noise, and/or 3 / 4 of it", "1/f noise, and/or 3 / 4 of it"),
        ("x" * 300 + "/y", "x" * 300 + "/y"),
    ],
)
def test_folders_are_taken_out_of_messages(tmp_path, monkeypatch, text, expected):
    (tmp_path / "a b").mkdir()
    monkeypatch.chdir(tmp_path)
    assert without_folders(text.format(tmp_path)) == expected


def filled(path):
    """The share of each column that an SVG path of a timeline covers."""
    depths, ends = np.array(re.findall(r"V([\d.]+)H(\d+)", path), float).T
    return 1 - np.repeat(depths, np.diff(ends, prepend=0).astype(int)) / HEIGHT


@pytest.mark.parametrize("count", [7, 30_000])
def test_a_timeline_is_true_to_scale_however_many_spans_it_has(searched, count):
    rng = np.random.default_rng(count)
    edges = GPS + np.cumsum(rng.exponential(5, count + 1))
    spans = pd.DataFrame({"detector": "H1", "start": edges[:-1], "end": edges[1:]})
    spans["reason"] = np.resize(["searched", "a veto", "searched", "a gate"], count)
    spans.loc[count // 2 :, ["start", "end"]] += 3e7  # the next year
    is_searched = spans["reason"] == "searched"
    segments = {"H1": spans[is_searched][["start", "end"]].to_numpy().tolist(), "L1": []}
    line = Timeline.of(replace(searched, segments=segments, left_out=spans[~is_searched]))

    # By brute force: what happened at each of many evenly spaced moments of the given time.
    moments = edges[0] + (np.arange(1000 * COLUMNS) + 0.5) * np.ptp(edges) / (1000 * COLUMNS)
    happened = spans["reason"].to_numpy()[np.searchsorted(edges, moments) - 1].reshape(COLUMNS, -1)
    paths = line.paths("H1")
    covered = np.zeros(COLUMNS)
    for what in reversed(paths):  # from the one that is drawn last
        shown = filled(paths[what]) - covered
        np.testing.assert_allclose(shown, np.mean(happened == what, axis=1), atol=0.02)
        covered += shown
    np.testing.assert_allclose(covered, 1)
    assert max(map(len, paths.values())) < 10 * COLUMNS
    place = COLUMNS * (edges[count // 2] - edges[0]) / np.ptp(edges)
    assert line.breaks == pytest.approx([place])
    assert line.place(spans["start"][count // 2]) == pytest.approx(place)
    assert line.paths("L1") == {}


def test_a_search_without_triggers_has_its_report(tmp_path):
    strain = write_mlgwsc(tmp_path / "in.hdf", H1=noise(16, 1), L1=noise(16, 2))
    assert search(tmp_path / "run", strain, "--set", "search.least_loudness=50").empty
    words = words_of((tmp_path / "run" / "report" / "report.html").read_text())
    assert "A search of H1, L1 found 0 triggers." in words
    assert "loudest" not in words
    assert "searched 12.0 12.0" in words


def test_data_without_units_or_true_times_get_no_hrss_and_no_date(tmp_path):
    white = np.random.default_rng(0).standard_normal((2, 16 * 1024))
    white[:, 8000] = 10
    options = {"sample_rate": 1024, "gps_start": 0, "background": 0, "progress": False}
    gwtopo.search({"H1": white[0], "L1": white[1]}, tmp_path, 1, **options)
    words = words_of((tmp_path / "report" / "report.html").read_text())
    assert "Searched from no date GPS 2" in words
    assert "1980" not in words
    assert "It is withheld where the noise" in words
