"""The files that the release wrote, and comparisons with them that allow for rounding."""

import json
import shutil
from pathlib import Path

import numpy as np

RELEASED = Path(__file__).parents[1] / "stored" / "format-1" / "bdd361a"

#: Rounding in single precision stays below this share of the largest of the values compared.
ROUNDING = 2e-4


def read_json(name):
    return json.loads((RELEASED / name).read_text())


def read_arrays(name):
    with np.load(RELEASED / name) as arrays:
        return dict(arrays)


def copy_of(name, folder):
    """A stored run or search, copied into `folder`, where it may be changed."""
    return shutil.copytree(RELEASED / name, folder / Path(name).name)


def assert_close(now, then, tolerance=ROUNDING):
    """`tolerance` is a share of the largest finite value."""
    assert np.shape(now) == np.shape(then)
    scale = np.abs(then[np.isfinite(then)]).max()
    np.testing.assert_allclose(now, then, rtol=0, atol=tolerance * scale)


def assert_same_features(now, then, names):
    """Compare ``(events, features)`` matrices, each feature on its own scale.

    One event may differ. Rounding can move a zero across a tie, which changes a volume by a whole
    triangle. That is rare, whereas a change to the method shows in most events.
    """
    assert now.shape == then.shape
    agrees = np.abs(now - then) <= ROUNDING * np.abs(then).max(axis=0)
    events = np.flatnonzero(~agrees.all(axis=1))
    features = np.compress(~agrees.all(axis=0), names)
    assert len(events) <= 1, f"the events {events} differ in {', '.join(features[:10])}"
