"""Finding a run's events again, and what is rebuilt of them."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gwtopo
from gwtopo.errors import InputError
from gwtopo.events.analysed import AnalysedEvents
from gwtopo.events.results import read_results
from gwtopo.events.waveforms import waveforms_of, whitened_events
from gwtopo.io.events.folder import Folder
from gwtopo.simulation.events import Simulation
from tests import helpers
from tests.helpers import event_files, events

BOX = ("tstart", "tend", "fstart", "fend")


def read(results, name):
    (event,) = AnalysedEvents(results).read([name])
    return event


def test_an_event_that_has_not_moved_is_read_without_a_listing(corpus, finished, monkeypatch):
    file = event_files(corpus)[7]
    monkeypatch.delattr(Folder, "list_events")
    np.testing.assert_array_equal(read(read_results(finished), file.stem), np.load(file))


def test_an_event_that_has_moved_is_found_by_its_id(corpus_copy, finished):
    moved = replace(read_results(finished), location=corpus_copy)
    file = event_files(corpus_copy)[7]
    (corpus_copy / "aside").mkdir()
    file = file.rename(corpus_copy / "aside" / file.name)
    np.testing.assert_array_equal(read(moved, file.stem), np.load(file))

    file.unlink()
    with pytest.raises(InputError, match=f"has no event '{file.stem}'"):
        read(moved, file.stem)


def test_nothing_is_drawn_from_samples_that_were_not_analysed(corpus_copy, finished, tmp_path):
    files = event_files(corpus_copy)
    strain = np.array([np.load(file) for file in files])
    for other in (strain[::-1], strain[:, ::-1], 1.001 * strain):
        with pytest.raises(InputError, match=r"are not those that .* analysed"):
            gwtopo.open_run(finished, other)

    run = gwtopo.open_run(finished, corpus_copy)
    loudest = run.events["score"].idxmax()
    np.save(files[loudest], -strain[loudest])
    for draw in (run.plot, lambda name: run.reconstruct(tmp_path / "w.h5"), run.waveform):
        with pytest.raises(InputError, match=f"the samples of '{files[loudest].stem}' are not"):
            draw(files[loudest].stem)
    assert not (tmp_path / "w.h5").exists()


def test_a_run_without_digests_knows_its_events_by_their_nsm(corpus, finished, monkeypatch):
    monkeypatch.setattr("gwtopo.events.results.Results.digests", lambda self: 80 * [""])
    strain = np.array([np.load(file) for file in event_files(corpus)])
    gwtopo.open_run(finished, strain)
    with pytest.raises(InputError, match="are not those"):
        gwtopo.open_run(finished, strain[::-1])


def test_a_run_finds_a_corpus_that_moved_with_it_or_says_how(corpus, quick, tmp_path, monkeypatch):
    (tmp_path / "then" / "data").mkdir(parents=True)
    strain = np.array([np.load(file) for file in event_files(corpus)[:3]])
    np.save(tmp_path / "then/data/x.npy", strain)
    helpers.run(tmp_path / "then/data/x.npy", tmp_path / "then/runs/first", quick)
    expected = gwtopo.open_run(tmp_path / "then/runs/first").waveform(1)
    monkeypatch.chdir(shutil.move(tmp_path / "then", tmp_path / "now"))
    np.testing.assert_array_equal(gwtopo.open_run("runs/first").waveform(1), expected)
    refusal = helpers.gwtopo("reconstruct", "runs/first", "-o", "data/x.npy", status=2)
    assert "is the corpus" in refusal

    Path("data/x.npy").rename("y.npy")
    assert "--corpus" in helpers.gwtopo("inspect", "runs/first", status=2)
    helpers.gwtopo("reconstruct", "runs/first", "-o", "w.h5", "--corpus", "y.npy")


def box_of(scoring):
    points = scoring.grid.physical_points(scoring.volume.corners.reshape(-1, 2))
    return np.column_stack([points.min(axis=0), points.max(axis=0)]).ravel()


def test_the_scoring_volume_is_the_one_that_the_table_describes(scanned):
    table = events(scanned).set_index("id")[:12]
    found = whitened_events(read_results(scanned), table.index)
    for name, event in zip(table.index, found, strict=True):
        view, detectors, _ = event.scoring.title.split(", ")
        label = view if "-" in detectors else f"{view}_{detectors}"
        box = [table.loc[name, f"{edge}_1_{label}"] for edge in BOX]
        np.testing.assert_allclose(box_of(event.scoring), box, rtol=1e-3)
        if "-" in detectors:
            assert table.loc[name].filter(like="evidence_chirp").idxmax() == f"evidence_{view}"
        assert event.waveforms.any()


def test_the_papers_scoring_volume_is_one_of_the_holes_that_it_tested(finished):
    table = events(finished).set_index("id")[:6]
    found = whitened_events(read_results(finished), table.index)
    for name, event in zip(table.index, found, strict=True):
        detector = event.scoring.title[-2:]
        row = table.loc[name]
        tests = row.filter(regex="p_bonferroni_sv_energy_.1")
        assert tests[f"p_bonferroni_sv_energy_{detector}"] == tests.min()
        hole = 1 + row.filter(regex=f"^sv_energy_._{detector}").argmax()
        box = [row[f"{edge}_{hole}_{detector}"] for edge in BOX]
        np.testing.assert_allclose(box_of(event.scoring), box, rtol=1e-3)


def test_a_binary_too_faint_for_any_one_detector_is_rebuilt_from_its_scoring_volume(scanned):
    drawn = [Simulation().signal(np.random.default_rng(seed)) for seed in range(10)]
    signals = np.array([9 * x / np.hypot(known["snr_H1"], known["snr_L1"]) for x, known in drawn])
    noise = np.array([Simulation(signal_fraction=0).event(seed)[0] for seed in range(10)])
    config = scanned.parent / "scan.toml"
    results = gwtopo.run(signals + noise, config=config, workers=1, progress=False)._results
    truths = results.noise.whitened(signals).samples
    rebuilt = np.array(list(waveforms_of(results, list("0123456789"))))
    norms = np.linalg.norm(rebuilt, axis=(1, 2)) * np.linalg.norm(truths, axis=(1, 2))
    assert np.quantile(np.sum(rebuilt * truths, axis=(1, 2)) / norms, 0.3) > 0.5
