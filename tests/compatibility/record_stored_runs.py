"""Have the release 506634b write the runs and models that ``test_stored_runs.py`` opens.

From the root of this repository, with a new folder as the last argument::

    git worktree add ../released 506634b
    git -C ../released sparse-checkout set gwtopo configs  # its own tests would hide these
    PYTHONPATH=../released:. python -P -m tests.compatibility.record_stored_runs NEW_FOLDER

``runs``, ``models`` and ``configurations`` in ``tests/stored/format-2/506634b`` were made so.
Beside each run or model, a ``.json.gz`` holds what the release's own API returned for it. Never
replace a file there. The one edit to the release's output is that the paths in each manifest and
model become relative to the folder of the inputs.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import gwtopo
from tests import helpers
from tests.compatibility import cases, stored_runs
from tests.compatibility.inputs import CONFIGURATIONS, Inputs
from tests.compatibility.record_release import require_release
from tests.compatibility.released import write_values


def drop_folders(path, inputs):
    text = path.read_text()
    path.write_text(text.replace(f"{inputs.folder}/", "").replace(f"{CONFIGURATIONS}/", ""))


def keep_run(folder, destination, inputs):
    shutil.copytree(folder, destination, ignore=shutil.ignore_patterns(".*"))
    drop_folders(destination / "manifest.json", inputs)


def values_of(run):
    """The table is not among them, for it is what the parts hold."""
    pd.testing.assert_frame_equal(run.events, helpers.events(run.folder), check_exact=True)
    return {
        "description": stored_runs.describe_run(run),
        "config": run.config,
        "noise": stored_runs.noise_curves(run),
    }


def results_of(run):
    """What only a finished run gives. Features are kept by name, for they are its columns."""
    has_bayes = "log_bayes" in run.events
    features = run.features(bayes=has_bayes)
    np.testing.assert_array_equal(features, run.events[features.columns].astype(np.float32))
    loudest = run.events.nlargest(1, "score")["id"].item()
    results = {
        "features": list(run.features().columns),
        "waveform": {"id": loudest, "samples": run.waveform(loudest)[:, ::16].tolist()},
    }
    if has_bayes:
        results["features with bayes"] = list(features.columns)
        results["predictions"] = run.predict().to_dict("list")
    if run.events["label"].notna().any():
        evaluation = run.evaluate()
        results["evaluation"] = {
            name: getattr(evaluation, name).to_dict("records") for name in stored_runs.MEASURES
        }
    return results


def record_runs(out, inputs):
    for name, case in stored_runs.FINISHED.items():
        folder = inputs.folder / name
        case.run(inputs, folder, *(["--baselines"] if name == "default" else []))
        keep_run(folder, out / name, inputs)
        run = gwtopo.open_run(folder)
        write_values(out / f"{name}.json.gz", values_of(run) | results_of(run))


def record_half_finished_run(out, inputs):
    """Its values include the table with which the release finished it."""
    case, folder = stored_runs.HALF_FINISHED, inputs.folder / "half-finished"
    case.run(inputs, folder, "--baselines", *cases.HALVES, "--shard", "0/2")
    keep_run(folder, out / "half-finished", inputs)
    values = values_of(gwtopo.open_run(folder))
    case.run(inputs, folder, "--baselines", *cases.HALVES)
    values["finished"] = helpers.events(folder).to_dict("list")
    write_values(out / "half-finished.json.gz", values)


def record_models(out, inputs):
    for name, case in stored_runs.MODELS.items():
        training, path = inputs.folder / f"run-{case.training}", out / f"{name}.json"
        case.training.run(inputs, training)
        helpers.gwtopo("train", training, "-o", path, *case.flags)
        drop_folders(path, inputs)
        model = gwtopo.load_model(path)
        values = {
            "description": stored_runs.describe_model(model),
            "stored run": model.predict(inputs.folder / case.stored_run).to_dict("list"),
            "training run": model.predict(training).to_dict("list"),
        }
        write_values(out / f"{name}.json.gz", values)


def record_configurations(out, inputs):
    for case in stored_runs.CONFIGURED:
        folder = inputs.folder / f"run-{case}"
        case.run(inputs, folder)
        run = gwtopo.open_run(folder)
        values = {"config": run.config, "table": run.events.to_dict("list")}
        write_values(out / f"{case}.json.gz", values)


def main(out):
    require_release("506634b")
    for name in ("runs", "models", "configurations"):
        (out / name).mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        inputs = Inputs(Path(scratch).resolve())
        record_runs(out / "runs", inputs)
        record_half_finished_run(out / "runs", inputs)
        record_models(out / "models", inputs)
        record_configurations(out / "configurations", inputs)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
