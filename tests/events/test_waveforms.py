"""Finding a run's events again."""

from dataclasses import replace

import numpy as np
import pytest

from gwtopo.errors import InputError
from gwtopo.events.results import read_results
from gwtopo.events.waveforms import WhitenedEvents
from gwtopo.io.events.folder import Folder
from tests.helpers import event_files


def whitened(results, name):
    (event,) = WhitenedEvents(results).events([name])
    return event


def test_an_event_that_has_not_moved_is_read_without_a_listing(corpus, finished, monkeypatch):
    results = read_results(finished)
    file = event_files(corpus)[7]
    expected = results.noise.whitened(np.load(file)[None].astype(float)).samples[0]
    monkeypatch.delattr(Folder, "list_events")
    np.testing.assert_array_equal(whitened(results, file.stem), expected)


def test_an_event_that_has_moved_is_found_by_its_id(corpus_copy, finished):
    results = read_results(finished)
    moved = replace(results, location=corpus_copy)
    file = event_files(corpus_copy)[7]
    (corpus_copy / "aside").mkdir()
    file = file.rename(corpus_copy / "aside" / file.name)
    np.testing.assert_array_equal(whitened(moved, file.stem), whitened(results, file.stem))

    file.unlink()
    with pytest.raises(InputError, match=f"has no event '{file.stem}'"):
        whitened(moved, file.stem)
