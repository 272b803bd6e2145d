"""More files, or another choice of time, in the folder of a finished search."""

import shutil

import numpy as np
import pandas as pd
import pytest

import gwtopo as package
from gwtopo.io.stored import earlier
from gwtopo.io.stored.store import RunStore
from gwtopo.io.strain import open_network
from gwtopo.io.strain.memory import stretch_of
from gwtopo.strain.chunks import Chunk
from gwtopo.strain.injections.run import InjectedChunk
from gwtopo.strain.plan import chunk_times
from tests.helpers import snapshot
from tests.simulated_strain import GPS, inject, noise, write_gwosc, write_mlgwsc

RATE = 256
SMALL = {
    "search.highest": 120,
    "search.chunk": 16,
    "search.slides": 20,
    "whitening.context": 12,
    "background.years": 1e-4,
}


@pytest.fixture(autouse=True)
def without_reports(monkeypatch):
    """They take most of the time of so short a search."""
    monkeypatch.setattr("gwtopo.reports.search.write_search_report", lambda *_: None)


@pytest.fixture
def analysed(monkeypatch):
    """The spans of the chunks that are analysed from now on, in seconds from `GPS`."""
    spans, perform = [], Chunk.perform

    def noting(chunk, *arguments):
        spans.append((chunk.span.start - GPS, chunk.span.end - GPS))
        return perform(chunk, *arguments)

    monkeypatch.setattr(Chunk, "perform", noting)
    return spans


def search(files, out, **options):
    return package.search(files, out, 1, set=SMALL, progress=False, **options)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Three that abut, of 16, 80 and 16 s. The second has a merger."""
    folder = tmp_path_factory.mktemp("files")
    h1, l1 = noise(112, 1, RATE), noise(112, 2, RATE)
    for strain in (h1, l1):
        inject(strain, 55.5, 12, rate=RATE)
    cuts = [slice(start * RATE, end * RATE) for start, end in ((0, 16), (16, 96), (96, 112))]
    return [
        write_mlgwsc(folder / f"{i}.h5", GPS + cut.start // RATE, RATE, H1=h1[cut], L1=l1[cut])
        for i, cut in enumerate(cuts)
    ]


@pytest.fixture(scope="module")
def finished(files, tmp_path_factory):
    """The searches of the second file, and of all three."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gwtopo.reports.search.write_search_report", lambda *_: None)
        alone = search(files[1], tmp_path_factory.mktemp("alone"))
        return alone, search(files, tmp_path_factory.mktemp("whole"))


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[0].folder, tmp_path / "search")


def assert_same(found, expected):
    for name in ("triggers", "background_counts", "left_out", "gates"):
        pd.testing.assert_frame_equal(
            getattr(found, name), getattr(expected, name), check_exact=True
        )
    assert (found.segments, found.background_time) == (expected.segments, expected.background_time)
    pd.testing.assert_frame_equal(found.waveform(0), expected.waveform(0), check_exact=True)


def test_files_before_and_after_redo_only_the_chunks_beside_them(files, finished, folder, analysed):
    alone, whole = finished
    assert whole.triggers["time"][0] - GPS == pytest.approx(55.5, abs=0.1)
    assert_same(search(files, folder), whole)
    assert sorted(analysed) == [(0, 16), (16, 32), (80, 96), (96, 112)]
    assert_same(package.open_search(folder / "earlier" / "1"), alone)
    assert len(list((folder / "events").iterdir())) == 7


def test_shards_add_files_too(files, finished, folder, analysed):
    assert search(files, folder, shard="1/2") is None
    with pytest.raises(package.InputError, match="not finished, and shards cannot change it"):
        search(files, folder, shard="0/2", veto=[GPS + 50, GPS + 51])
    assert_same(search(files, folder, shard="0/2"), finished[1])
    assert len(analysed) == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "step", "call"),
    [(earlier, "_link", 4), (RunStore, "write_manifest", 1), (earlier, "link_part", 2)],
)
def test_an_interruption_loses_nothing(files, finished, folder, analysed, owner, step, call):
    calls, real = iter(range(1, 99)), getattr(owner, step)

    def interrupted(*arguments):
        if next(calls) == call:
            raise KeyboardInterrupt
        return real(*arguments)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(owner, step, interrupted)
        search(files, folder)
    kept = folder / "earlier" / "1"
    assert_same(package.open_search(kept if kept.exists() else folder), finished[0])
    if kept.exists():
        with pytest.raises(package.InputError, match="search again to finish it"):
            package.open_search(folder)
    assert_same(search(files, folder), finished[1])
    assert len(analysed) == 4


@pytest.mark.slow
def test_a_veto_redoes_only_what_it_touches_and_is_not_forgotten(files, folder, analysed, tmp_path):
    veto = {"L1": [[GPS + 90, GPS + 91]]}
    found = search(files[1], folder, veto=veto)
    assert analysed == [(64, 80), (80, 96)]
    assert_same(found, search(files[1], tmp_path / "anew", veto=veto))
    with pytest.raises(package.InputError, match="made with --veto <veto of L1>, and this"):
        search(files[1], folder)


def test_a_narrower_search_can_be_undone_at_no_cost(files, finished, folder, analysed):
    wide = package.open_search(folder)
    narrow = search(files[1], folder, start=GPS + 48)
    assert narrow.live_time == 46
    assert_same(wide, finished[0])  # which must not read the new search's parts
    assert len(list((folder / "events").iterdir())) == 3
    analysed.clear()
    assert_same(search(files[1], folder), finished[0])
    assert not analysed
    shutil.rmtree(folder / "earlier")
    with pytest.raises(package.InputError, match="now holds another search"):
        narrow.waveform(0)


def test_contradictions_are_refused_and_change_nothing(files, folder, tmp_path):
    network = open_network([files[1]])
    strain = {name: own.read(own, 0, own.length) for name, (own,) in network.items()}
    flags = {"CBC_CAT1": np.arange(80) != 40}
    flagged = [write_gwosc(tmp_path / n, n, x, GPS + 16, RATE, flags) for n, x in strain.items()]
    strain["L1"][-1] *= -1  # only chunks that the third file touches have this sample
    changed = write_mlgwsc(tmp_path / "changed", GPS + 16, RATE, **strain)
    before = snapshot(folder)
    for given, cause in [
        ([changed, files[2]], "the samples differ"),
        ([*flagged, files[2]], "other quality flags"),
        ([files[2]], "give the earlier ones too"),
    ]:
        with pytest.raises(package.InputError, match=cause):
            search(given, folder)
        assert snapshot(folder) == before


@pytest.mark.slow
def test_injections_stay_with_their_search_and_are_redone_only_where_it_changed(
    files, finished, folder, tmp_path, monkeypatch
):
    measured = search(files[1], folder, inject=True).injections
    assert search(files, folder).injections is None
    pd.testing.assert_frame_equal(package.open_search(folder / "earlier/1").injections, measured)
    expected = search(files, shutil.copytree(finished[1].folder, tmp_path / "whole"), inject=True)
    numbers, perform = [], InjectedChunk.perform
    monkeypatch.setattr(
        InjectedChunk,
        "perform",
        lambda own, *rest: numbers.extend(own.sizes) or perform(own, *rest),
    )
    pd.testing.assert_frame_equal(
        search(files, folder, inject=True).injections, expected.injections
    )
    assert numbers == [0, 1, 5, 6]


def test_chunks_tile_the_strain_and_stay_when_it_grows():
    class Series(np.ndarray):
        sample_rate = 1

    def chunks(start, end):
        series = np.zeros(end - start).view(Series)
        series.start_time = start
        return chunk_times({"H1": [stretch_of(series)]}, 120)

    rng = np.random.default_rng(0)
    for start, length in zip(GPS + rng.integers(999, size=200), rng.integers(12, 1500, 200)):  # noqa: B905
        end = start + length
        starts, ends = np.transpose(own := chunks(start, end))
        assert [*starts, end] == [start, *ends]
        assert len(own) == 1 if length < 180 else min(ends - starts) >= 60
        assert max(ends - starts) <= (120 if length >= 480 else 180)
        assert len(set(own) - set(chunks(start, end + rng.integers(1, 999)))) <= (
            2 if length >= 480 else 4
        )
