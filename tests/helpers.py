"""Drive the command line as a user would, but within the test's process."""

import contextlib
import io
import json
import shutil

import pandas as pd
import pytest

from gwtopo.cli import main

QUICK = """
base = "paper"
whitening.spectrum = "g2net"
null.size = 399
"""

#: The fixture `eager_workers`, as a line for a script.
EAGER_WORKERS = "import gwtopo.execution.local; gwtopo.execution.local.SHORT = 0"


def gwtopo(*arguments, status=0):
    """Everything that the command printed. Its exit status must be `status`."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
    assert code == status, printed.getvalue()
    return printed.getvalue()


def run(corpus, folder, config, *options, status=0):
    usual = ("--config", config, "--workers", 1, "--device", "cpu")
    return gwtopo("run", corpus, "-o", folder, *usual, *options, status=status)


def search(folder, *arguments, status=0):
    printed = gwtopo(
        "search", "-o", folder, "--workers", 1, "--device", "cpu", *arguments, status=status
    )
    return (
        printed
        if status or "--shard" in arguments
        else pd.read_parquet(folder / "triggers.parquet")
    )


def summary(folder):
    return json.loads((folder / "search.json").read_text())


def optional(module):
    """A module from the extra "checks". CI fails if a test skips for want of it."""
    return pytest.importorskip(module, reason=f"optional check: {module} is not installed")


def program(name):
    """The path of one that ``.ci/run`` installs. CI fails if a test skips for want of it."""
    return shutil.which(name) or pytest.skip(f"optional check: {name} is not installed")


def events(folder):
    return pd.read_parquet(folder / "events")


def assert_same_events(folder, other):
    pd.testing.assert_frame_equal(events(folder), events(other), check_exact=True)


def event_files(corpus):
    return sorted(corpus.rglob("*.npy"))


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def flip_a_bit(path, place=0.5):
    """At that share of the file's length."""
    content = bytearray(path.read_bytes())
    content[int(place * len(content))] ^= 1
    path.write_bytes(content)


def forget_training_events(model):
    """Change a model's file, so that its trees judge those events too."""
    content = json.loads(model.read_text())
    content["held_out"]["probabilities"] = {}
    model.write_text(json.dumps(content))
    return model
