"""The files that the release wrote, and comparisons with them that allow for rounding."""

import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

RELEASED = Path(__file__).parents[1] / "stored" / "format-1" / "bdd361a"

#: Rounding in single precision stays below this share of the largest of the values compared.
ROUNDING = 2e-4


def read_json(name):
    return json.loads((RELEASED / name).read_text())


def read_arrays(name):
    with np.load(RELEASED / name) as arrays:
        return dict(arrays)


def write_values(path, values):
    """Keep what a release returned, as plain values in compressed JSON."""
    path.write_bytes(gzip.compress(json.dumps(values).encode(), mtime=0))


def read_values(path):
    return json.loads(gzip.decompress(path.read_bytes()))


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
    assert len(then) > 1
    agrees = np.abs(now - then) <= ROUNDING * np.abs(then).max(axis=0)
    events = np.flatnonzero(~agrees.all(axis=1))
    features = np.compress(~agrees.all(axis=0), names)
    assert len(events) <= 1, f"the events {events} differ in {', '.join(features[:10])}"


def _dotted(settings):
    """The settings that have a value, by their dotted keys."""
    (flat,) = pd.json_normalize(settings).to_dict("records")
    return {key: value for key, value in flat.items() if value is not None}


def assert_same_settings(now, then):
    """Today's may have further keys."""
    now, then = _dotted(now), _dotted(then)
    del then["format_version"]
    assert {key: now.get(key) for key in then} == then


def assert_same_predictions(now, then):
    assert now["id"].tolist() == list(then["id"]) != []
    np.testing.assert_allclose(now["target"], then["target"], rtol=1e-12)


#: The columns that say what a row of an evaluation is about.
_SUBJECT = ("statistic", "reference", "stratum", "reading", "fpr", "p_value", "level")


def assert_same_evaluation(run, then):
    """Each figure in the release's tables is in today's, which may have more. Notes may differ."""
    assert then["auc"]
    # The release's baseline was the first detector's NSM, which must now be asked for.
    evaluation = run.evaluate(statistics=[row["statistic"] for row in then["differences"]])
    for name, records in then.items():
        expected = pd.DataFrame(records).drop(columns="note", errors="ignore")
        subject = [column for column in _SUBJECT if column in expected]
        found = expected[subject].merge(getattr(evaluation, name), on=subject, validate="1:1")
        if name in ("differences", "comparisons"):
            # From so few events, the release's interval was too narrow, or it gave none.
            expected = expected.drop(columns=["low", "high"])
        pd.testing.assert_frame_equal(
            found[expected.columns], expected, check_dtype=False, rtol=1e-9, atol=1e-12, obj=name
        )
