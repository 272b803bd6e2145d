"""Have the release, commit bdd361a, write the files that the tests in this folder compare with.

From the root of this repository, with a new folder as the last argument::

    git worktree add ../released bdd361a
    PYTHONPATH=../released:. python -P -m tests.compatibility.record_release NEW_FOLDER

``tests/stored/format-1/bdd361a`` was made so. Never replace a file there: to add a case, record
into a new folder and copy only the new files. The one edit to the release's output is that the
input's path in each manifest loses its folder.
"""

import inspect
import json
import shutil
import subprocess
import sys
import tempfile
import typing
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import BaseModel

import gwtopo
from tests import helpers
from tests.compatibility import cases, interface
from tests.compatibility.inputs import Inputs
from tests.compatibility.released import RELEASED, write_values

RELEASE = "bdd361a"


def require_release(release=RELEASE):
    checkout = Path(gwtopo.__file__).parents[1]
    command = ["git", "-C", checkout, "describe", "--always", "--dirty", "--exclude=*"]
    commit = subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    if not commit.startswith(release) or commit.endswith("dirty"):
        sys.exit(f"gwtopo was imported from {checkout}, which is at {commit} and not at {release}")


def write_json(path, content, indent=None):
    path.write_text(json.dumps(content, indent=indent) + "\n")


def model_keys(model, prefix=""):
    """The dotted keys of one of the release's configuration models. A view's name is ``*``."""
    for name, field in model.model_fields.items():
        kinds = (field.annotation, *typing.get_args(field.annotation))
        tables = [kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, BaseModel)]
        if tables:
            yield from model_keys(tables[0], f"{name}.*." if name == "views" else f"{name}.")
        else:
            yield prefix + name


def record_interface(out):
    from gwtopo.cluster.config import Cluster
    from gwtopo.pipeline.config import Config
    from gwtopo.search.config import SearchConfig

    exported = {name: getattr(gwtopo, name) for name in gwtopo.__all__}
    classes = {
        name: interface.describe_class(value)
        for name, value in exported.items()
        if inspect.isclass(value)
    }
    callables = [name for name in exported if name not in classes]
    callables += ["TopologicalFeatures", "Detection"]  # the classes that users construct
    callables += [f"{name}.{method}" for name in classes for method in classes[name]["methods"]]
    commands = ["", *interface.command_names()]
    models = {"run": Config, "search": SearchConfig, "cluster": Cluster}
    inventory = {
        "exported": gwtopo.__all__,
        "classes": classes,
        "parameters": {
            name: interface.describe_parameters(interface.look_up(name)) for name in callables
        },
        "commands": {name: interface.describe_command(*name.split()) for name in commands},
        "keys": {name: list(model_keys(model)) for name, model in models.items()},
    }
    write_json(out / "interface.json", inventory, indent=1)


def keep_run(folder, destination):
    """Copy a run or a search, without its report and without this machine's paths."""
    shutil.copytree(folder, destination, ignore=shutil.ignore_patterns("report*", "*.html", ".*"))
    manifest = json.loads((destination / "manifest.json").read_text())
    manifest["input"] = Path(manifest["input"]).name
    write_json(destination / "manifest.json", manifest, indent=2)


def record_runs(out, inputs):
    for case in cases.RUNS:
        folder = inputs.folder / f"run-{case}"
        case.run(inputs, folder)
        np.savez_compressed(out / "runs" / f"{case}.npz", **cases.run_results(folder))
        if case in cases.LARGE_RUNS:
            model = out / "models" / f"{case.config}.json"
            helpers.gwtopo("train", folder, "-o", model)
            helpers.gwtopo("predict", folder, "--model", model, "-o", model.with_suffix(".csv"))
    for case in cases.HALF_RUNS:
        folder = inputs.folder / f"half-{case}"
        case.run(inputs, folder, *cases.HALVES, "--shard", "0/2")
        keep_run(folder, out / "half-finished" / str(case))


def record_evaluations(out, inputs):
    """The release's figures for the two finished runs that lie beside its folder."""
    for name in ("run", "paper-run"):
        folder = shutil.copytree(RELEASED.parent / name, inputs.folder / name)
        helpers.gwtopo("evaluate", folder)
        helpers.gwtopo("export", folder, "-o", inputs.folder / "features.parquet")
        metrics = json.loads((folder / "report" / "metrics.json").read_text())
        values = {
            "features": list(pd.read_parquet(inputs.folder / "features.parquet").columns[2:]),
            "evaluation": {key: metrics[key] for key in ("auc", "differences", "false_alarms")},
        }
        write_values(out / "evaluations" / f"{name}.json.gz", values)


def record_searches(out, inputs):
    cases.search(inputs.strain, inputs.folder / "search")
    keep_run(inputs.folder / "search", out / "search")
    cases.search(inputs.strain, inputs.folder / "half-search", "--shard", "0/2")
    keep_run(inputs.folder / "half-search", out / "half-finished" / "search")


def record_populations(out, inputs):
    for name in cases.POPULATIONS:
        results = cases.population_results(name, inputs.folder / name)
        np.savez_compressed(out / "populations" / f"{name}.npz", **results)


def record_packed_corpus(out, inputs):
    corpus = cases.RunCase("series", cases.KEPT_EVENTS).corpus(inputs)
    options = ("--config", "series", "--sample-rate", 256)
    helpers.gwtopo("pack", corpus, "-o", out / "corpus.h5", *options)


def record_calls(out, inputs):
    calls = cases.SERIES_CALLS | cases.ESTIMATING_CALLS
    results = {name: call() for name, call in calls.items()}
    np.savez_compressed(out / "series.npz", **results)
    for preset in cases.PRESETS:
        transformer = cases.fit_transformer(preset, inputs)
        features = transformer.transform(cases.transformer_input(preset, inputs))
        with np.load(out / "runs" / f"{preset}-{cases.KEPT_EVENTS}.npz") as run:
            # The tests compare transformers with these runs, which saves keeping both.
            np.testing.assert_array_equal(features, run["features"])
            np.testing.assert_array_equal(transformer.get_feature_names_out(), run["exported"][2:])


def main(out):
    require_release()
    out.mkdir()
    for name in ("runs", "evaluations", "models", "populations"):
        (out / name).mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        inputs = Inputs(Path(scratch))
        record_interface(out)
        record_runs(out, inputs)
        record_evaluations(out, inputs)
        record_searches(out, inputs)
        record_populations(out, inputs)
        record_packed_corpus(out, inputs)
        record_calls(out, inputs)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
