"""A corpus that is moved or replaced in mid-run never gives a row of the wrong event."""

import numpy as np
import pytest

import gwtopo
from gwtopo.events.chunks import EventTask
from tests import helpers
from tests.helpers import assert_same_events, event_files, run


@pytest.fixture
def after_two_chunks(monkeypatch):
    """Call it with what is to happen then."""

    def arrange(change):
        perform = EventTask.perform

        def disturbed(task, *arguments):
            if task.chunks[0].number == 2:
                change()
                monkeypatch.undo()
            return perform(task, *arguments)

        monkeypatch.setattr(EventTask, "perform", disturbed)

    return arrange


@pytest.mark.parametrize("name", ["corpus.h5", "corpus.npy"])
def test_a_file_that_is_replaced_stops_the_run(corpus, quick, tmp_path, after_two_chunks, name):
    strain = np.array([np.load(path) for path in event_files(corpus)])
    path, other = tmp_path / name, tmp_path / f"other-{name}"
    for target, rows in ((path, np.arange(1, 65)), (other, np.arange(65))):
        if name.endswith(".h5"):
            gwtopo.pack(strain[rows], target, ids=rows)
        else:
            np.save(target, strain[rows])
    after_two_chunks(lambda: other.replace(path))
    printed = run(path, tmp_path / "run", quick, "--chunk-size", 16, status=1)
    assert f"{name}: was replaced" in printed
    assert len(helpers.events(tmp_path / "run")) == 32


def test_a_folder_that_is_renamed_fails_its_chunks_until_it_is_back(
    corpus_copy, quick, finished, tmp_path, after_two_chunks
):
    folder = tmp_path / "run"
    after_two_chunks(lambda: corpus_copy.rename(tmp_path / "moved"))
    assert "has since been moved" in run(corpus_copy, folder, quick, "--chunk-size", 16, status=1)
    assert "Not finished" in helpers.gwtopo("status", folder, "--check", status=1)
    run(tmp_path / "moved", folder, quick)
    assert_same_events(folder, finished)
