"""Do p-values hold among glitches, and how many signals are found there?

    python -m benchmarks.glitches glitchy FOLDER
    python -m benchmarks.glitches clean CORPORA

For `glitchy`, FOLDER holds ``strain.npy``, ``labels.npy`` and ``truth.csv``, whose column
``glitch`` says ``none`` for an event without one. Runs are kept there. `clean` counts the simulated
corpora without glitches that would lose their Gaussian null, with labels and without.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import gwtopo
from gwtopo.events.noise.fitting import fit_noise
from gwtopo.events.null_choice import choose_null
from gwtopo.events.settings.presets import load_config
from gwtopo.execution import Progress
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.learn.features import Features
from gwtopo.learn.training import train_ensemble

LEVEL = 0.01
P_VALUES = ["p_value", "p_bayes", "p_odds"]


def found(values: np.ndarray, labels: np.ndarray) -> float:
    """The share of the signals above the threshold that `LEVEL` of the noise passes."""
    return float(np.mean(values[labels == 1] > np.quantile(values[labels == 0], 1 - LEVEL)))


def held_out(features: pd.DataFrame, labels: np.ndarray) -> np.ndarray:
    """Each half's predictions, by the classifier of ``gwtopo train`` on the other half."""
    matrix = features.to_numpy(np.float32)
    predictions = np.empty(len(labels))
    for half in (0, 1):
        seen = np.arange(len(labels)) % 2 == half
        training = Features.of([], labels[seen], list(features), matrix[seen])
        model, _ = train_ensemble(training, {}, 0, Progress(quiet=True))
        predictions[~seen] = model.predict(matrix[~seen])
    return predictions


def sensitivity(run: gwtopo.Run, labels: np.ndarray, is_clean: np.ndarray) -> None:
    events = run.events
    snr = events.filter(like="bayes_snr_").to_numpy()
    cost = run.config["odds"]["cost"]
    features = run.features(bayes=True, odds=True)
    statistics = {name: events[name].to_numpy() for name in ("score", "log_bayes", "log_odds")}
    like_templates = np.logaddexp(0, snr**2 / 2 - cost).sum(axis=1)
    statistics["odds without volumes"] = statistics["log_bayes"] - like_templates
    statistics["classifier"] = held_out(features, labels)
    statistics["classifier without volumes"] = held_out(features.filter(like="bayes"), labels)
    for name, values in statistics.items():
        clean = values[is_clean], labels[is_clean]
        print(
            f"{name:28} found {found(values, labels):.3f}; in the events without a glitch, "
            f"found {found(*clean):.3f} and AUC {roc_auc_score(*clean[::-1]):.4f}"
        )


def calibration(title: str, run: gwtopo.Run, labels: np.ndarray) -> None:
    is_rejected = run.events[P_VALUES] <= LEVEL
    alarms = ", ".join(f"{k} {v:.4f}" for k, v in is_rejected[labels == 0].mean().items())
    print(
        f"{title}: noise {alarms}; signals by p_odds {is_rejected.p_odds[labels == 1].mean():.3f}"
    )


def glitchy(folder: Path) -> None:
    strain = np.load(folder / "strain.npy", mmap_mode="r")
    labels = np.load(folder / "labels.npy").astype(np.int8)
    run = gwtopo.run(folder / "strain.npy", folder / "labelled", labels=labels)
    sensitivity(run, labels, pd.read_csv(folder / "truth.csv")["glitch"].eq("none").to_numpy())
    calibration("labelled", run, labels)
    calibration("half signals", gwtopo.run(folder / "strain.npy", folder / "half"), labels)
    signals = np.flatnonzero(labels == 1)[: np.sum(labels == 0) // 9]
    rows = np.union1d(np.flatnonzero(labels == 0), signals)
    calibration("a tenth", gwtopo.run(strain[rows], folder / "tenth"), labels[rows])


def clean(corpora: int, pool: int = 4096, size: int = 512) -> None:
    """Each corpus is a draw of `size` from one `pool` of events, and has its own noise model."""
    config = load_config("g2net")
    events = gwtopo.simulate(pool, seed=2026, population="g2net")
    rng = np.random.default_rng(0)
    lost = {"with labels": 0, "without": 0}
    for _ in range(corpora):
        rows = rng.choice(pool, size, replace=False)
        source = ArrayCorpus.of(events.strain[rows], None)
        noise = fit_noise(config, source.strain)
        for name, labels in zip(lost, (events.labels[rows], np.full(size, np.nan)), strict=True):
            listing = replace(source.list_events(), truth={"label": labels})
            lost[name] += bool(choose_null(config, noise, listing, (source, listing), False).entry)
    print(f"of {corpora} corpora, these lost their Gaussian null: {lost}")


if __name__ == "__main__":
    if sys.argv[1] == "glitchy":
        glitchy(Path(sys.argv[2]))
    else:
        clean(*map(int, sys.argv[2:]))
