"""The runs and models that 506634b stored, and what a user can read of one by public names."""

import dataclasses
from pathlib import Path

import gwtopo
from tests.compatibility.cases import KEPT_EVENTS, RunCase

FOLDER = Path(__file__).parents[1] / "stored" / "format-2" / "506634b"

#: Finished runs, by the name of their folder in ``runs``. The default one has its baselines.
FINISHED = {
    "default": RunCase("g2net", KEPT_EVENTS),
    "processed": RunCase("short-events.toml", KEPT_EVENTS, "processed"),
    "transient": RunCase("transient", KEPT_EVENTS),
}

#: The first of its two chunks is stored as ``runs/half-finished``, with the baselines.
HALF_FINISHED = RunCase("every-bayes-key.toml", KEPT_EVENTS)

#: With ``every-bayes-key.toml``, these use each key of a run that came with the release.
CONFIGURED = [
    RunCase("every-coherence-key.toml", KEPT_EVENTS),
    RunCase("every-text-key.toml", KEPT_EVENTS, "text_files"),
    RunCase("every-matlab-key.toml", KEPT_EVENTS, "matlab_files"),
]


@dataclasses.dataclass(frozen=True)
class ModelCase:
    training: RunCase
    stored_run: str  #: one of `FINISHED`, with the same settings
    flags: tuple[str, ...] = ()


MODELS = {
    "with-bayes": ModelCase(RunCase("g2net", 72), "default"),
    "without-bayes": ModelCase(RunCase("g2net", 72), "default", ("--no-bayes",)),
    "transient": ModelCase(RunCase("transient", 72), "transient"),
}

#: The tables of an `Evaluation`.
MEASURES = ("auc", "differences", "comparisons", "found", "false_alarms")


def describe_run(run):
    """All that a run says of itself besides its table, as plain values."""
    status = gwtopo.status(run.folder)
    return {
        "counts": {"size": run.size, "analysed": run.analysed, "missing": run.missing},
        "status": {name: getattr(status, name) for name in ("kind", "chunks", "events", "missing")},
        "devices": status.devices,
        "findings": [
            [finding.kind, finding.cause, finding.action, finding.warning]
            for finding in run.findings
        ],
        "unreadable": run.unreadable.to_dict("list"),
    }


def noise_curves(run):
    """Every seventh value of the lines that `Run.plot_noise` draws."""
    lines = [line for axes in run.plot_noise().axes for line in axes.lines]
    return [[float(value) for value in line.get_ydata()[::7]] for line in lines]


def describe_model(model):
    return {
        "auc": list(model.auc),
        "counts": list(model.counts),
        "importances": model.importances.to_dict(),
    }
